"""With one stratum per censoring time, warranty data are an ordinary life table."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from estimators.claim_list import ClaimList
from estimators.exposure import Exposure
from estimators.in_service import InService
from estimators.lifetime import quantities
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.fitting import Fit, fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.wald import WaldBatch, wald
from estimators.lifetime.warranty.counts import Cells, ClaimCounts
from estimators.lifetime.warranty.fits import fit_claims, searched_fit, with_exposure_error
from estimators.lifetime.warranty.newton import maximise
from estimators.lifetime.warranty.processes import fit_processes
from estimators.lifetime.warranty.segments import segment_effects
from estimators.survey_exposure import age_exposure, usage_exposure
from estimators.usage import UsageRates

WEIBULL = FAMILIES["weibull"]
EDGES = np.arange(1.0, 25)
LAST_CELLS = np.array([5, 11, 17, 23])


def known_censoring(life, rng):
    """The same units as claims against exposure, and as the ends of their intervals."""
    stratum = rng.integers(len(LAST_CELLS), size=len(life))
    end, units = EDGES[LAST_CELLS][stratum], np.bincount(stratum).astype(float)
    exposure = Exposure(units, units[:, None] * (np.arange(len(EDGES)) <= LAST_CELLS[:, None]))
    seen, upper = life <= end, np.ceil(life)
    counts = np.bincount(upper[seen].astype(int) - 1, minlength=len(EDGES))[None] * 1.0
    silent = np.bincount(stratum, ~seen)[None]
    data = ClaimCounts(Cells(exposure, slice(0, len(EDGES)), EDGES), counts, counts, silent)
    return data, np.where(seen, upper - 1, end), np.where(seen, upper, np.inf)


def expected_claims(exposure, edges, law):
    """The claims that a distribution gives on average."""
    mass = np.diff(law.cdf(edges), prepend=0)
    counts = (mass * exposure.total)[None]
    silent = (exposure.units - exposure.by_stratum @ mass)[None]
    return ClaimCounts(Cells(exposure, slice(0, len(edges)), edges), counts, counts, silent)


def limits(fit, quantity, argument):
    estimate = wald(fit, quantity(fit, argument), 0.95)
    return [estimate.value, estimate.lower, estimate.upper]


@pytest.mark.parametrize(
    "name", ["exponential", "rayleigh", "weibull", "lognormal", "loglogistic", "gamma", "weibull-lfp"]
)
def test_known_censoring_gives_the_life_table_fit(name):
    rng = np.random.default_rng(1)
    life = np.where(rng.random(900) < 0.6, 9 * rng.weibull(1.5, 900), 1e9)
    data, lower, upper = known_censoring(life, rng)
    (fit,) = fit_claims(data, FAMILIES[name])
    peer = fit_life_table(LifeTable.from_intervals(lower, upper), FAMILIES[name])
    assert fit.log_likelihood == pytest.approx(peer.log_likelihood, abs=1e-7)
    for parameter in fit.parameters:
        assert limits(fit, quantities.parameter, parameter) == pytest.approx(
            limits(peer, quantities.parameter, parameter), rel=1e-4
        )


@pytest.mark.parametrize("seed", range(12))
def test_newton_finds_the_maximum_of_the_written_out_likelihood(seed):
    rng = np.random.default_rng(seed)
    edges, units = np.arange(0.5, 200) * 10 ** rng.uniform(-4, 6), np.round(10 ** rng.uniform(3, 7, 5))
    survival = np.sort(rng.random((5, 200)) ** 3)[:, ::-1]
    shape, share = np.exp(rng.uniform(-1, 2)), 10 ** rng.uniform(-2.5, -0.01)
    law = stats.weibull_min(shape, scale=edges[-1] / (-np.log1p(-share)) ** (1 / shape))
    chances = survival * np.diff(law.cdf(edges), prepend=0)
    drawn = rng.multinomial(units.astype(int), np.column_stack([chances, 1 - chances.sum(axis=1)])) * 1.0
    counts, silent = drawn[:, :-1].sum(axis=0), drawn[:, -1]
    cells = Cells(Exposure(units, units[:, None] * survival), slice(0, 200), edges)
    data = ClaimCounts(cells, counts[None], counts[None], silent[None])

    def written_out(logs):
        mass = np.diff(stats.weibull_min.cdf(edges, np.exp(logs[1]), scale=np.exp(logs[0])), prepend=0)
        return counts[counts > 0] @ np.log(mass[counts > 0]) + silent @ np.log1p(-survival @ mass)

    assert maximise([data], WEIBULL).found.all()
    (fit,) = fit_claims(data, WEIBULL)
    ours = np.log(list(fit.parameters.values()))
    assert fit.log_likelihood == pytest.approx(written_out(ours), rel=1e-10)
    best = optimize.minimize(lambda logs: -written_out(logs), ours + 0.01, method="Nelder-Mead")
    assert fit.log_likelihood > -best.fun - 1e-6
    assert searched_fit(data, 0, WEIBULL).parameters == pytest.approx(fit.parameters, rel=1e-4)


# On the usage scale the error is spread over the strata approximately, which errs high where most units fail.
@pytest.mark.parametrize(
    ("scale", "life", "excess"), [("age", 90, 0.05), ("usage", 250, 0.05), ("usage", 90, 0.2)]
)
def test_the_surveys_variance_matches_a_jackknife_over_respondents(scale, life, excess):
    rates, ages = np.random.default_rng(2).lognormal(0, 0.5, 60), np.arange(100)
    by_stratum = 1e5 * np.clip((np.array([[60], [100], [160]]) - ages) / 50, 0, 1)
    service, usage_edges = InService(np.full(3, 1e5), by_stratum), np.linspace(0, 80, 101)

    def exposure(rates):
        usage = UsageRates.surveyed("survey", rates)
        if scale == "age":
            return age_exposure(service, usage, 80)
        return usage_exposure(service, usage, 80, usage_edges)

    edges = ages + 0.5 if scale == "age" else usage_edges[1:]
    data = expected_claims(exposure(rates), edges, stats.weibull_min(2, scale=life))
    (known,) = fit_claims(data, WEIBULL)
    assert known.parameters == pytest.approx({"scale": life, "shape": 2}, rel=1e-7)
    refits = [
        fit_claims(replace(data, cells=replace(data.cells, exposure=exposure(np.delete(rates, j)))), WEIBULL)
        for j in range(len(rates))
    ]
    jackknife = np.cov([fit.theta for (fit,) in refits], rowvar=False, bias=True) * (len(rates) - 1)
    added = with_exposure_error(data, {0: known})[0].covariance - known.covariance
    assert 0.95 < (added / jackknife).min() <= (added / jackknife).max() < 1 + excess
    assert (np.diag(added) > 10 * np.diag(known.covariance)).all()


@pytest.mark.parametrize(
    ("claims", "silent", "code"),
    [
        ({}, 100, "no_failures"),
        ({3: 1}, 99, "too_few_claims"),
        ({0: 40}, 60, "too_few_claims"),
        ({3: 50, 4: 50}, 0, "no_optimum"),
    ],
)
def test_no_false_optimum(claims, silent, code):
    counts = np.bincount(np.array(list(claims), dtype=int), list(claims.values()), len(EDGES))[None] * 1.0
    cells = Cells(Exposure(np.array([100.0]), np.full((1, len(EDGES)), 100.0)), slice(0, len(EDGES)), EDGES)
    for name in ("weibull", "lognormal", "loglogistic"):
        (fit,) = fit_claims(ClaimCounts(cells, counts, counts, np.array([[silent * 1.0]])), FAMILIES[name])
        assert not isinstance(fit, Fit)
        assert fit.code == code


@pytest.mark.parametrize("name", ["lognormal", "gamma"])
def test_a_batch_of_limits_equals_one_fit_at_a_time(name):
    rng, times = np.random.default_rng(3), np.array([2.0, 30.0])
    fits = [fit_claims(known_censoring(s * rng.weibull(2, 300), rng)[0], FAMILIES[name])[0] for s in (9, 40)]
    for quantity, argument in ((quantities.quantile, 0.1), (quantities.cdf, times)):
        batch = WaldBatch(fits, 0.95).of(quantity, argument)
        each = np.stack([limits(fit, quantity, argument) for fit in fits], axis=-1)
        assert np.array([batch.value, batch.lower, batch.upper]) == pytest.approx(each, rel=1e-9)


def test_segment_effects_are_the_life_tables_accelerated_life():
    rng = np.random.default_rng(4)
    lives = [14 * rng.weibull(2, 300), 20 * rng.weibull(2, 500), np.full(900, 1e9)]
    parts, lower, upper = zip(*(known_censoring(life, rng) for life in lives), strict=True)
    table = LifeTable.from_intervals(
        np.concatenate(lower[:2]), np.concatenate(upper[:2]), covariates=np.repeat([1, 0], [300, 500])
    )
    peer, effects = fit_life_table(table, WEIBULL), segment_effects(parts, 0.95)
    assert effects.reference.tolist() == [1]
    for ours, quantity in (
        (effects.life_ratio, quantities.life_ratio),
        (effects.hazard_ratio, quantities.hazard_ratio),
    ):
        found = [ours.value[0, 0], ours.lower[0, 0], ours.upper[0, 0]]
        assert found == pytest.approx(limits(peer, quantity, 0), rel=1e-5)
        assert np.isnan(ours.value[0, 2])


def test_processes_match_a_dense_poisson_regression_with_errors_over_units():
    rng, units = np.random.default_rng(5), 400

    def means(logs):
        return np.diff((EDGES / np.exp(logs[0])) ** np.exp(logs[1]), prepend=0)

    counts = rng.poisson(rng.gamma(1, 1, (units, 1)) * means(np.log([15, 1.7])))
    unit, cell = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(EDGES))
    zeros, ones = np.zeros(len(unit), dtype=int), np.ones(len(unit))
    repeats = np.flatnonzero(counts.sum(axis=1)[unit] > 1)
    claims = ClaimList(zeros, cell, zeros, ones, repeats, unit[repeats])
    exposure = Exposure(np.array([units * 1.0]), np.full((1, len(EDGES)), units * 1.0))
    found = fit_processes(Cells(exposure, slice(0, len(EDGES)), EDGES), [claims], 1, 0.95)

    def scores(logs):
        return (counts / means(logs) - 1) @ optimize.approx_fprime(logs, means, 1e-7)

    logs = optimize.fsolve(lambda logs: scores(logs).sum(axis=0), np.log([15, 1.7]), xtol=1e-7, epsfcn=1e-8)
    slopes = optimize.approx_fprime(logs, means, 1e-7)
    influence = scores(logs) @ np.linalg.inv(units * slopes.T @ (slopes / means(logs)[:, None]))
    errors, totals = np.linalg.norm(influence, axis=0), counts.sum(axis=1)
    assert np.r_[found.scale.value, found.shape.value] == pytest.approx(np.exp(logs), rel=1e-5)
    assert np.r_[found.scale.se, found.shape.se] == pytest.approx(np.exp(logs) * errors, rel=1e-4)
    assert found.trend == pytest.approx(logs[1] / errors[1], rel=1e-4)
    assert np.r_[found.rate.value, found.rate.se] * EDGES[-1] == pytest.approx(
        [totals.mean(), stats.sem(totals, ddof=0)]
    )
