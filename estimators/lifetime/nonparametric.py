"""The life table's own curve, with no model: Kaplan-Meier where risk sets are known, else Turnbull."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from estimators.arrays import Floats, Ints
from estimators.lifetime.life_table import LifeTable

TURNBULL_STEPS = 5000


@dataclass(frozen=True)
class StepCurve:
    """F rises to `cdf` somewhere in (start, time], and is level between those intervals."""

    method: str
    start: Floats
    time: Floats
    cdf: Floats
    se: Floats

    @property
    def before(self) -> Floats:
        return np.r_[0.0, self.cdf][:-1]


def kaplan_meier(table: LifeTable) -> StepCurve:
    """With Greenwood's standard error."""
    times, position = np.unique(table.lower[table.exact], return_inverse=True)
    failures, at_risk = np.bincount(position, table.count[table.exact]), table.at_risk(times, table.count)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_survival = np.cumsum(np.log1p(-np.minimum(failures / at_risk, 1)))
        se = np.exp(log_survival) * np.sqrt(np.cumsum(failures / (at_risk * (at_risk - failures))))
    return StepCurve("kaplan-meier", times, times, -np.expm1(log_survival), se)


def _spread(first: Ints, stop: Ints, weights: Floats, size: int) -> Floats:
    """For each cell, the sum of the weights whose range [first, stop) holds it."""
    return np.cumsum(np.bincount(first, weights, size + 1) - np.bincount(stop, weights, size + 1))[:size]


def _convex_minorant_step(cdf: Floats, first: Ints, stop: Ints, count: Floats) -> Floats:
    """A diagonal Newton step kept monotone (Wellner and Zhan, 1997). Self-consistency alone crawls."""
    chance, size = cdf[stop] - cdf[first], len(cdf)
    slope = np.bincount(stop, count / chance, size) - np.bincount(first, count / chance, size)
    bend = np.bincount(stop, count / chance**2, size) + np.bincount(first, count / chance**2, size)
    inner = isotonic_regression(cdf[1:-1] + slope[1:-1] / bend[1:-1], weights=bend[1:-1]).x
    move = np.r_[0.0, np.clip(inner, 0, 1), 1.0] - cdf
    for length in 0.5 ** np.arange(8):
        trial = cdf + length * move
        changed = trial[stop] - trial[first]
        if changed.min() > 0 and count @ np.log(changed / chance) > 0:
            return trial
    return cdf


def turnbull(table: LifeTable) -> StepCurve | None:
    """The nonparametric maximum-likelihood curve; None if the iteration does not settle.

    With truncation it is conditional on a life inside the range that the data could show. A unit withdrawn
    within an interval counts as censored at its middle.
    """
    lower = np.where(table.withdrawn, (table.lower + table.upper) / 2, table.lower)
    upper = np.where(table.withdrawn, np.inf, table.upper)
    opens = np.where(table.exact, np.nextafter(lower, 0), lower)
    # Mass can lie only where an opening end is followed directly by a closing one.
    lefts = np.unique(np.r_[opens, table.truncated_above[np.isfinite(table.truncated_above)]])
    rights = np.unique(np.r_[upper, table.truncated_below[table.truncated_below > 0]])
    ends = np.unique(rights[np.searchsorted(rights, lefts[lefts < rights[-1]], side="right")])
    starts, size = lefts[np.searchsorted(lefts, ends) - 1], len(ends)
    first, stop, window_first, window_stop = (
        np.searchsorted(ends, edge, side="right")
        for edge in (opens, upper, table.truncated_below, table.truncated_above)
    )
    cdf, truncated = np.linspace(0, 1, size + 1), table.truncated.any()
    for _ in range(TURNBULL_STEPS):
        if size > 1 and not truncated:
            cdf = _convex_minorant_step(cdf, first, stop, table.count)
        seen = _spread(first, stop, table.count / (cdf[stop] - cdf[first]), size)
        possible = _spread(
            window_first, window_stop, table.count / (cdf[window_stop] - cdf[window_first]), size
        )
        growth = np.divide(seen, possible, out=np.zeros(size), where=possible > 0)
        mass = np.diff(cdf) * growth
        cdf = np.r_[0.0, np.cumsum(mass)] / mass.sum()
        if growth.max() < 1 + 1e-7:
            shown = np.isfinite(ends) & (mass > 1e-9 * mass[np.isfinite(ends)].sum())
            starts = np.where(starts == np.nextafter(ends, 0), ends, starts)
            return StepCurve(
                "turnbull", starts[shown], ends[shown], cdf[1:][shown], np.full(shown.sum(), np.nan)
            )
    return None


def step_curve(table: LifeTable) -> StepCurve | None:
    if table.failures == 0:
        return None
    return kaplan_meier(table) if table.has_risk_sets else turnbull(table)
