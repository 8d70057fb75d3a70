"""Fits simulated life tables that are hard to fit, and compares the optimum with lifelines and SurPyval.

    python -m benchmarks.hard_fits [--cases 500]

Every package's parameters are scored by one likelihood, written with scipy.stats, so no package's own
arithmetic or constant decides the comparison.
"""

import argparse
import contextlib
import io
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.fitting import Fit, NoFit, fit_life_table
from estimators.lifetime.life_table import LifeTable

SEED = 20_000
TOLERANCE = 1e-6
KINDS = ("99.9% censored", "heavy ties", "large counts", "extreme times", "wide intervals")
NAMES = ("weibull", "lognormal", "loglogistic", "exponential", "gamma", "weibull", "rayleigh")

# From parameters in the order in which this project lists them.
SCIPY = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "rayleigh": lambda rate: stats.weibull_min(2, scale=1 / rate),
    "weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda scale, shape: stats.fisk(shape, scale=scale),
    "gamma": lambda scale, shape: stats.gamma(shape, scale=scale),
}


@dataclass(frozen=True)
class Case:
    kind: str
    name: str
    table: LifeTable


def hard_case(number: int) -> Case:
    rng = np.random.default_rng([SEED, number])
    kind, name = KINDS[number % len(KINDS)], NAMES[number % len(NAMES)]
    scale = 10 ** (rng.choice([-6.0, 9.0]) if kind == "extreme times" else rng.uniform(-4, 7))
    shape = np.exp(rng.uniform(np.log(0.4), np.log(2 if kind == "wide intervals" else 8)))
    parameters = {
        "exponential": [1 / scale],
        "rayleigh": [1 / scale],
        "lognormal": [np.log(scale), 1 / shape],
    }
    truth = SCIPY[name](*parameters.get(name, [scale, shape]))
    if kind == "large counts":
        edges = np.r_[0, truth.ppf(np.sort(rng.uniform(0, rng.choice([0.01, 0.9]), 8))), np.inf]
        counts = rng.multinomial(int(10 ** rng.uniform(5, 7.5)), np.diff(truth.cdf(edges)))
        return Case(kind, name, LifeTable.from_intervals(edges[:-1], edges[1:], counts))
    units = int(rng.integers(2_000, 20_000) if kind == "99.9% censored" else rng.integers(8, 200))
    life = truth.rvs(units, random_state=rng)
    if kind == "wide intervals":
        lower, upper = life / 10 ** rng.uniform(0, 3, units), life * 10 ** rng.uniform(0, 3, units)
        lower, upper = (
            np.where(rng.random(units) < 0.1, 0, lower),
            np.where(rng.random(units) < 0.1, np.inf, upper),
        )
        return Case(kind, name, LifeTable.from_intervals(lower, upper))
    share = 0.001 if kind == "99.9% censored" else rng.uniform(0.3, 1)
    end = truth.ppf(share * rng.choice([0.6, 1.0, 1.0, 1.0], units))
    time = np.minimum(life, end)
    if kind == "heavy ties":
        step = truth.median() / rng.integers(1, 4)
        time = np.ceil(time / step) * step
    return Case(kind, name, LifeTable.from_events(time, life <= end))


@np.errstate(all="ignore")
def score(case: Case, parameters: list[float]) -> float:
    law, table = SCIPY[case.name](*parameters), case.table
    early = law.cdf(table.upper) < 0.5
    chance = np.where(
        early, law.cdf(table.upper) - law.cdf(table.lower), law.sf(table.lower) - law.sf(table.upper)
    )
    terms = np.where(np.isinf(table.upper), law.logsf(table.lower), np.log(chance))
    total = table.count @ np.where(table.exact, law.logpdf(table.lower), terms)
    return float(total) if np.isfinite(total) else -np.inf


def lifelines_fit(case: Case) -> list[float] | None:
    import lifelines

    fitters = {
        "exponential": lifelines.ExponentialFitter,
        "weibull": lifelines.WeibullFitter,
        "lognormal": lifelines.LogNormalFitter,
        "loglogistic": lifelines.LogLogisticFitter,
    }
    if case.name not in fitters:
        return None
    fitter, table = fitters[case.name](), case.table
    if table.has_risk_sets:
        fitter.fit(table.lower, table.exact, weights=table.count)
    else:
        fitter.fit_interval_censoring(table.lower, table.upper, weights=table.count)
    return list(1 / fitter.params_ if case.name == "exponential" else fitter.params_)


def surpyval_fit(case: Case) -> list[float] | None:
    import surpyval

    model, ours = {
        "exponential": (surpyval.Exponential, lambda rate: [rate]),
        "rayleigh": (surpyval.Rayleigh, lambda sigma: [1 / (sigma * np.sqrt(2))]),
        "weibull": (surpyval.Weibull, lambda *both: list(both)),
        "lognormal": (surpyval.LogNormal, lambda *both: list(both)),
        "loglogistic": (surpyval.LogLogistic, lambda *both: list(both)),
        "gamma": (surpyval.Gamma, lambda shape, rate: [1 / rate, shape]),
    }[case.name]
    table = case.table
    flags = np.select([table.exact, np.isinf(table.upper), table.lower == 0], [0, 1, -1], 2)
    times = np.column_stack(
        [np.where(flags == -1, table.upper, table.lower), np.where(flags == 1, table.lower, table.upper)]
    )
    return ours(
        *model.fit(x=times if (flags == 2).any() else times[:, 0], c=flags, n=table.count.astype(int)).params
    )


PEERS: dict[str, Callable[[Case], list[float] | None]] = {
    "lifelines": lifelines_fit,
    "SurPyval": surpyval_fit,
}


def verdicts(case: Case) -> list[str]:
    """How the case went. A verdict that starts with MISS is a failure."""
    fit = fit_life_table(case.table, FAMILIES[case.name])
    if isinstance(fit, NoFit):
        # These two are decided from the data alone, and provably have no optimum.
        proven = fit.code in ("no_failures", "single_failure_time")
        return [f"no optimum exists: {fit.code}" if proven else "MISS: no optimum found"]
    return ["fitted", *(_against(peer, case, fit) for peer in PEERS)]


def _against(peer: str, case: Case, fit: Fit) -> str:
    ours = score(case, list(fit.parameters.values()))
    if not np.isclose(ours, fit.log_likelihood, rtol=1e-11, atol=TOLERANCE):
        return "MISS: the reported log-likelihood is not that of the parameters"
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            theirs = PEERS[peer](case)
    except Exception:  # the peers raise errors of many kinds when they give up
        return f"{peer}: raised an error"
    if theirs is None:
        return f"{peer}: lacks the distribution"
    lead = ours - score(case, theirs)
    if lead < -TOLERANCE:
        return f"MISS: {peer} is higher"
    return f"{peer}: {'lower' if lead > TOLERANCE else 'equal'}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=500)
    tally: Counter[str] = Counter()
    for number in range(parser.parse_args().cases):
        case = hard_case(number)
        found = verdicts(case)
        tally.update(found)
        for verdict in found:
            if verdict.startswith("MISS"):
                print(f"case {number} ({case.kind}, {case.name}): {verdict}", flush=True)
    for verdict, count in sorted(tally.items()):
        print(f"{count:5}  {verdict}")
    sys.exit(any(verdict.startswith("MISS") for verdict in tally))


if __name__ == "__main__":
    main()
