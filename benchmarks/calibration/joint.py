"""Bias and coverage of the joint curves and of the prices of other terms, against a simulated truth."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from benchmarks.calibration import joint_fleets as fleets
from benchmarks.calibration.joint_fleets import Design, estimated
from benchmarks.calibration.runs import repeat
from benchmarks.markdown import table

TERMS = (24, 48, 60)  # months, and as many thousand miles
_AT_LIMITS = 1096, 36_000


@dataclass(frozen=True)
class Case:
    design: Design
    runs: int
    analysis: dict[str, Any] = field(default_factory=dict)
    points: tuple[float, float] = _AT_LIMITS  # days and miles


LIVES = {
    "Weibull": Case(Design(fleets.WEIBULL), 189),
    "lognormal": Case(Design(fleets.LOGNORMAL), 189),
    "gamma, and gamma usage rates": Case(Design(fleets.GAMMA, rates="gamma"), 189),
    "bathtub": Case(Design(fleets.BATHTUB), 189),
    "one of each, and frail units": Case(Design(fleets.MIXED, frailty=0.3), 189),
}
_VISITS = {"service_interval_usage": 10_000, "service_interval_months": 12}
USAGE = {
    "slows by 15% a year, estimated": Case(Design(fleets.MIXED, decline=0.15), 48),
    "slows by 15% a year, stated": Case(
        Design(fleets.MIXED, decline=0.15), 48, {"usage_decline_per_year": 0.15}
    ),
    "service visits, 18 months of sales": Case(
        Design(fleets.MIXED, years=1.5, service=(10_000, 1)), 48, _VISITS, (420, 14_000)
    ),
    "service visits, 10 months of sales": Case(
        Design(fleets.MIXED, years=0.85, rates="gamma", service=(10_000, 1)), 48, _VISITS, (240, 8000)
    ),
}


def _run(case: Case, prices: bool, seed: int) -> dict[str, Any]:
    """Each reading is an estimate and its limits."""
    results = estimated(
        case.design,
        seed,
        analysis=case.analysis,
        pricing={"age_limits_months": list(TERMS), "usage_limits": [1000 * each for each in TERMS]},
    )
    found: dict[str, Any] = {}
    for scale, t in zip(("age", "usage"), case.points, strict=True):
        rows = results.curves.filter(mode="(all)", scale=scale, t=t)
        found[scale] = rows.filter(estimator="joint").select("cdf", "lower", "upper").row(0)
        found[f"moment {scale}"] = rows.filter(estimator="moment").select("cdf", "lower", "upper").row(0)
    for months in TERMS if prices else ():
        row = results.term_prices.filter(mode="(all)", age_limit_months=months, usage_limit=1000 * months)
        found[f"{months}"] = row.select(pl.col("^cost_per_unit.*$")).row(0)
    scales = results.mode_scales
    truth = scales["mode"].replace_strict({part.name: float(part.beta) for part in case.design.parts})
    found["beta held"] = ((scales["beta_lower"] <= truth) & (truth <= scales["beta_upper"])).mean()
    return found


def _cells(runs: list[dict[str, Any]], name: str, truth: float) -> Iterator[str]:
    value, lower, upper = np.array([run[name] for run in runs]).T
    bias, spread = value.mean() / truth - 1, value.std() / truth
    yield f"{bias:+.1%}"
    yield f"{spread:.1%}"
    yield f"{np.mean((lower <= truth) & (truth <= upper)):.1%}"


def _curve_rows(label: str, case: Case, runs: list[dict[str, Any]]) -> Iterator[list[str]]:
    for scale, t, unit in zip(("age", "usage"), case.points, ("days", "miles"), strict=True):
        truth = case.design.true_cdf(scale, t)
        moment = next(_cells(runs, f"moment {scale}", truth))
        yield [label if scale == "age" else "", f"{t:,} {unit}", *_cells(runs, scale, truth), moment]


def study(share: float) -> str:
    lives, usage = (
        {
            label: repeat(label, partial(_run, case, cases is LIVES), case.runs, share)
            for label, case in cases.items()
        }
        for cases in (LIVES, USAGE)
    )
    header = ["curve at", "bias", "standard deviation", "coverage", "bias of the moment curve"]
    prices = [
        [label if months == TERMS[0] else "", f"{months}/{months}", *_cells(runs, f"{months}", truth)]
        for label, runs in lives.items()
        for months in TERMS
        for truth in [LIVES[label].design.true_cost(months, 1000 * months)]
    ]
    held = np.mean([run["beta held"] for runs in lives.values() for run in runs])
    return "\n\n".join(
        [
            table(
                ["lives", *header],
                (row for label in lives for row in _curve_rows(label, LIVES[label], lives[label])),
            ),
            f"The limits of `beta` held the true value for {held:.1%} of the modes.",
            table(["lives", "months / thousand miles", "bias of the cost", *header[2:4]], prices),
            table(
                ["usage", *header],
                (row for label in usage for row in _curve_rows(label, USAGE[label], usage[label])),
            ),
        ]
    )
