"""Repeat failures of repairable units: the mean count, Poisson processes and a test for trend.

A power-law process has a Weibull's cumulative hazard as its mean, (t / scale)^shape; a homogeneous one has
an exponential's. So their fits are `Fit`s of those families.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from estimators.arrays import Floats, Ints
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.family import LOG
from estimators.lifetime.fitting import NO_FAILURES, NO_OPTIMUM, Fit, NoFit
from estimators.lifetime.optimise import climb, confirm
from estimators.lifetime.quantities import Quantity

PROCESSES = {"poisson": FAMILIES["exponential"], "power-law": FAMILIES["weibull"]}

# With fewer units that failed, the scatter between units is too rough a measure of the variance.
UNITS_FOR_ROBUST_VARIANCE = 20


@dataclass(frozen=True)
class Histories:
    """Unit `unit[j]` failed at age `time[j]`; unit i was watched from age `start[i]` to `end[i]`."""

    unit: Ints
    time: Floats
    end: Floats
    start: Floats | float = 0.0

    @property
    def entry(self) -> Floats:
        return np.broadcast_to(self.start, self.end.shape)

    @property
    def unwatched(self) -> tuple[Floats, Floats]:
        """The two ends of each span of age in which no unit was watched, before the last watch ends."""
        opens, closes = np.r_[0.0, np.sort(self.end)[:-1]], np.sort(self.entry)
        return opens[opens < closes], closes[opens < closes]

    @property
    def robust(self) -> bool:
        return len(np.unique(self.unit)) >= UNITS_FOR_ROBUST_VARIANCE


@dataclass(frozen=True)
class Trend:
    statistic: float
    """Standard normal without a trend; positive when failures come faster with age."""
    test: str = "Laplace"
    """Or "Lawless-Nadeau": the same score, with its variance taken from the scatter between units."""

    @property
    def p_value(self) -> float:
        return float(2 * ndtr(-abs(self.statistic)))


def mean_count(fit: Fit, t: float | Floats) -> Quantity:
    x = np.log(t)[..., None] - fit.origin
    return Quantity(lambda theta: np.log(-fit.family.log_survival(x, theta)), LOG)


def observed_mean_count(histories: Histories, times: Floats) -> tuple[Floats, Floats]:
    """Nelson's estimate of failures per unit by each time, with Lawless and Nadeau's standard error.

    It leaves out the ages at which no unit was watched.
    """
    order = np.argsort(histories.time)
    time, unit, units = histories.time[order], histories.unit[order], len(histories.end)
    share = 1 / (
        np.searchsorted(np.sort(histories.entry), time) - np.searchsorted(np.sort(histories.end), time)
    )
    expected = np.r_[0.0, np.cumsum(share**2)]
    counts, errors = np.empty(len(times)), np.empty(len(times))
    for i, t in enumerate(times):
        seen = time <= t
        own = np.bincount(unit[seen], share[seen], units)
        before, due = expected[
            np.searchsorted(time, np.minimum([histories.entry, histories.end], t), "right")
        ]
        counts[i], errors[i] = own.sum(), np.linalg.norm(own - (due - before))
    return counts, errors


def fit_process(histories: Histories, name: str) -> Fit | NoFit:
    """With enough units the covariance allows for some failing more often than others."""
    if not len(histories.time):
        return NO_FAILURES
    family, origin = PROCESSES[name], float(np.log(histories.time).mean())
    x, x_end = np.log(histories.time) - origin, np.log(histories.end) - origin
    late = histories.entry > 0
    x_entry = np.log(np.where(late, histories.entry, histories.end)) - origin

    def objective(candidates: Floats) -> Floats:
        level, log_shape = candidates[:, :1], candidates[:, 1:].sum(axis=1, keepdims=True)
        shape = np.exp(log_shape)
        due = np.exp(level + shape * x_end) * np.where(late, -np.expm1(shape * (x_entry - x_end)), 1)
        return (len(x) * (level + log_shape) + shape * x.sum())[:, 0] - due.sum(axis=1)

    watched = (histories.end - histories.entry).sum()
    start = np.array([np.log(len(x) / watched) + origin, 0.0])[: family.size]
    found = confirm(objective, climb(objective, start))
    if found.covariance is None:
        return NO_OPTIMUM
    covariance, log_likelihood = found.covariance, found.value - origin * len(x)
    if histories.robust:
        shape, due = np.exp(found.theta[1:].sum()), -family.log_survival(x_end, found.theta)
        missed = -family.log_survival(x_entry, found.theta) * late
        level = np.bincount(histories.unit, minlength=len(due)) - (due - missed)
        tilt = np.bincount(histories.unit, 1 + shape * x, len(due)) - shape * (due * x_end - missed * x_entry)
        influence = covariance @ np.array([level, tilt])[: family.size]
        covariance = influence @ influence.T
    return Fit(family, found.theta, origin, covariance, log_likelihood)


def laplace_trend(histories: Histories) -> Trend | None:
    """Without a trend each unit's failures are uniform over its own watch, whatever its rate."""
    start, end = histories.entry[histories.unit], histories.end[histories.unit]
    inside = histories.time < end  # a failure that ended the watch is not random within it
    if not inside.any():
        return None
    offsets = (histories.time - (start + end) / 2)[inside]
    if histories.robust and (scatter := np.linalg.norm(np.bincount(histories.unit[inside], offsets))):
        return Trend(float(offsets.sum() / scatter), "Lawless-Nadeau")
    return Trend(float(offsets.sum() / np.sqrt(((end - start)[inside] ** 2).sum() / 12)))
