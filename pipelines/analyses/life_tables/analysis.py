"""Runs what `warranty fit` was asked for and gathers the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats
from estimators.lifetime import processes
from estimators.lifetime.combined import competing_risks
from estimators.lifetime.compound import Pair
from estimators.lifetime.cox import fit_cox
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.family import LOG, Family
from estimators.lifetime.fitting import Fit, NoFit, fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.nonparametric import step_curve
from estimators.lifetime.systems import Block, Bounded, system_cdf
from estimators.lifetime.three_parameter import IRREGULAR_SHAPE, WEIBULL_3P
from estimators.lifetime.wald import linked_estimate
from pipelines.analyses.life_tables import model_checks
from pipelines.analyses.life_tables.covariates import Design, read_design
from pipelines.analyses.life_tables.estimates import (
    Estimates,
    Result,
    chi_square_interval,
    estimate_entry,
    no_fit_entry,
    one_sided_bounds,
)
from pipelines.analyses.life_tables.lives import read_histories, read_life_table
from pipelines.analyses.life_tables.repeats import repeat_failures
from pipelines.analyses.life_tables.request import Request
from pipelines.analyses.life_tables.sheet import Sheet
from pipelines.errors import InputError

FEW_FAILURES = 5
# Likelihood-ratio limits take thousands of passes over the rows, and with this many equal Wald's.
MOST_PROFILED_ROWS = 20_000
COX = NoFit("cox", "Cox's model compares units and leaves their life open")


@dataclass(frozen=True, eq=False)
class Lives:
    """The lives of one mode, or of any, and their fits from the best to the worst. Cox's model has none."""

    mode: str | None
    table: LifeTable
    fits: dict[Family, Fit | NoFit]

    @property
    def best(self) -> Fit | NoFit:
        return next(iter(self.fits.values()), COX)


@dataclass(frozen=True, eq=False)
class Repeats:
    histories: processes.Histories
    best: Fit | NoFit


@dataclass(frozen=True, eq=False)
class Analysis:
    request: Request
    result: Result
    parts: Sequence[Lives | Repeats]
    """The data and fits behind the result, one for each mode."""

    @property
    def distribution(self) -> Distribution:
        lives = []
        for part in self.parts:
            if isinstance(part.best, NoFit):
                raise InputError(
                    f"{self.request.place}: there is no fitted distribution: {part.best.reason}."
                )
            lives.append(part.best.distribution)
        return lives[0] if len(lives) == 1 else competing_risks(lives)


def analyse(request: Request) -> Analysis:
    sheet = Sheet(request)
    result, parts = (_repeats if request.distribution in processes.PROCESSES else _lives)(request, sheet)
    if sheet.unused:
        sheet.notes.append(f"Columns not used: {', '.join(sheet.unused)}.")
    head = {"distribution": request.distribution, "confidence": request.confidence, "columns": sheet.roles}
    notes = [*dict.fromkeys(sheet.notes), *result.get("notes", [])]
    return Analysis(request, head | result | {"notes": notes}, parts)


def ranked_fits(
    table: LifeTable, families: Sequence[Family], baseline: Floats | None = None
) -> dict[Family, Fit | NoFit]:
    fits = {family: fit_life_table(table, family, baseline) for family in families}
    return dict(sorted(fits.items(), key=lambda pair: pair[1].aic if isinstance(pair[1], Fit) else np.inf))


def _repeats(request: Request, sheet: Sheet) -> tuple[Result, Sequence[Lives | Repeats]]:
    histories = read_histories(sheet)
    fit = processes.fit_process(histories, request.distribution)
    return repeat_failures(request, histories, fit), [Repeats(histories, fit)]


def _lives(request: Request, sheet: Sheet) -> tuple[Result, Sequence[Lives | Repeats]]:
    design = read_design(sheet, request)
    modes: list[str | None] = [*dict.fromkeys(request.modes)] or [None]
    tables = {mode: read_life_table(sheet, design.matrix, mode) for mode in modes}
    last = max(max(table.lower.max(), table.upper[table.failed].max(initial=0)) for table in tables.values())
    request = replace(request, times=request.times or (float(last) or 1.0,))
    model, families = (_cox, ()) if request.distribution == "cox" else (_distribution, request.families)
    parts = [
        Lives(mode, table, ranked_fits(table, families, design.baseline)) for mode, table in tables.items()
    ]
    results = [
        {"mode": part.mode, "units": round(part.table.units), "failures": round(part.table.failures)}
        | model(request, part, design)
        for part in parts
    ]
    return results[0] if len(results) == 1 else _competing(request, results), parts


def _distribution(request: Request, lives: Lives, design: Design) -> Result:
    table, ranked = lives.table, list(lives.fits.items())
    family, fit = ranked[0]
    stated = request.stated_distribution() if request.against else None
    result: Result = {"distribution": family.name, "notes": _cautions(table, fit)}
    if isinstance(fit, Fit):
        estimates = Estimates(
            fit if len(table.count) <= MOST_PROFILED_ROWS else replace(fit, objective=None),
            request.confidence,
        )
        result |= estimates.model() | estimates.life(request.shares, request.times)
        if request.shape:
            result["parameters"]["shape"] = request.shape
        if family is WEIBULL_3P:
            # No unit fails before the location, so its limits end at the first failure.
            limits, first = result["intervals"]["location"], table.upper[table.failed].min()
            limits |= {kind: np.minimum(limits[kind], first) for kind in limits.keys() - {"estimate", "se"}}
        if design.terms:
            result |= {"given": design.given, "effects": estimates.effects(design.terms)}
        elif interval := chi_square_interval(table, family, request.confidence):
            result["intervals"][next(iter(family.links))] |= interval
    else:
        result |= no_fit_entry(fit)
    if len(ranked) > 1:
        result["ranking"] = [
            {"distribution": each.name, "aic": other.aic if isinstance(other, Fit) else None}
            for each, other in ranked
        ]
    if design.terms:
        return result
    if isinstance(fit, NoFit) or table.failures < FEW_FAILURES:
        result["bounds"] = one_sided_bounds(table, family, request.times, request.confidence)
    if curve := step_curve(table):
        result["nonparametric"] = model_checks.curve_entry(curve)
        if isinstance(fit, Fit):
            result["ks"] = model_checks.fitted_ks(fit, table, curve, request.bootstrap)
            result["probability_plot"] = model_checks.probability_plot(fit, table, curve)
        if stated:
            result["ks_against"] = model_checks.stated_ks(stated, table, curve)
    elif table.failures:
        result["notes"].append("Turnbull's estimate did not settle, so the fit was not checked against it.")
    return result


def _cautions(table: LifeTable, fit: Fit | NoFit) -> list[str]:
    if isinstance(fit, NoFit):
        return []
    cautions = {
        f"Failures: only {table.failures:.0f}. The estimates are rough and their limits approximate; "
        "a Weibull --shape known from experience helps.": table.failures < FEW_FAILURES,
        "This likelihood can have several maxima, and grows without bound if a component narrows onto one "
        "time. This is the highest maximum found apart from such spikes.": isinstance(fit.family, Pair),
        f"At a shape of {IRREGULAR_SHAPE} or below, the usual theory fails for a Weibull with a location. "
        "Take the limits as rough.": fit.family is WEIBULL_3P and fit.parameters["shape"] <= IRREGULAR_SHAPE,
        f"With over {MOST_PROFILED_ROWS:,} distinct rows only Wald limits are computed.": len(table.count)
        > MOST_PROFILED_ROWS,
    }
    return [caution for caution, applies in cautions.items() if applies]


def _competing(request: Request, modes: list[Result]) -> Result:
    """Each mode's own fit, and the unit that fails by the first of them."""
    result: Result = {"converged": all(mode["converged"] for mode in modes), "modes": modes}
    if not result["converged"]:
        return no_fit_entry(NoFit("mode_without_fit", "one of the modes has no fit")) | result
    result["parameters"] = {mode["mode"]: mode["parameters"] for mode in modes}
    result |= {key: sum(mode[key] for mode in modes) for key in ("log_likelihood", "aic")}
    if request.distribution != "cox":
        parts = {
            mode["mode"]: Bounded(
                *np.array([[at["cdf"]["estimate"], *at["cdf"]["wald"]] for at in mode["at"]]).T
            )
            for mode in modes
        }
        unit = system_cdf(Block(len(parts), tuple(parts)), parts)
        result["series"] = [
            {"time": t, "cdf": {"estimate": cdf, "wald": [lower, upper]}}
            for t, cdf, lower, upper in zip(request.times, unit.cdf, unit.lower, unit.upper, strict=True)
        ]
    return result


def _cox(request: Request, lives: Lives, design: Design) -> Result:
    if not lives.table.has_risk_sets:
        raise InputError(
            f"{request.place}: Cox's model needs exact or right-censored times, not truncated above. "
            "For proportional hazards on other rows use --distribution weibull."
        )
    fit = fit_cox(lives.table)
    if isinstance(fit, NoFit):
        return no_fit_entry(fit)
    effects = [
        {
            "term": term,
            "coefficient": value,
            "se": se,
            "hazard_ratio": estimate_entry(linked_estimate(value, se, LOG, request.confidence)),
        }
        for term, value, se in zip(
            design.terms, fit.coefficients, np.sqrt(np.diag(fit.covariance)), strict=True
        )
    ]
    return {
        "converged": True,
        "parameters": dict(zip(design.terms, fit.coefficients, strict=True)),
        "log_likelihood": fit.log_likelihood,
        "aic": 2 * (len(effects) - fit.log_likelihood),
        "effects": effects,
        "notes": ["The likelihood is Cox's partial one: its AIC does not compare with a distribution's."],
    }
