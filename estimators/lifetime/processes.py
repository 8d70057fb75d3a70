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
    """Unit `unit[j]` failed at age `time[j]`; unit i was watched from age 0 to `end[i]` > 0."""

    unit: Ints
    time: Floats
    end: Floats

    @property
    def robust(self) -> bool:
        return len(np.unique(self.unit)) >= UNITS_FOR_ROBUST_VARIANCE


@dataclass(frozen=True)
class Trend:
    statistic: float
    """Standard normal without a trend; positive when failures come faster with age."""

    @property
    def p_value(self) -> float:
        return float(2 * ndtr(-abs(self.statistic)))


def mean_count(fit: Fit, t: float | Floats) -> Quantity:
    x = np.log(t)[..., None] - fit.origin
    return Quantity(lambda theta: np.log(-fit.family.log_survival(x, theta)), LOG)


def observed_mean_count(histories: Histories, times: Floats) -> tuple[Floats, Floats]:
    """Nelson's estimate of failures per unit by each time, with Lawless and Nadeau's standard error."""
    order = np.argsort(histories.time)
    time, unit, units = histories.time[order], histories.unit[order], len(histories.end)
    share = 1 / (units - np.searchsorted(np.sort(histories.end), time))
    expected = np.r_[0.0, np.cumsum(share**2)]
    counts, errors = np.empty(len(times)), np.empty(len(times))
    for i, t in enumerate(times):
        seen = time <= t
        own = np.bincount(unit[seen], share[seen], units)
        due = expected[np.searchsorted(time, np.minimum(histories.end, t), side="right")]
        counts[i], errors[i] = own.sum(), np.linalg.norm(own - due)
    return counts, errors


def fit_process(histories: Histories, name: str) -> Fit | NoFit:
    """With enough units the covariance allows for some failing more often than others."""
    if not len(histories.time):
        return NO_FAILURES
    family, origin = PROCESSES[name], float(np.log(histories.time).mean())
    x, x_end = np.log(histories.time) - origin, np.log(histories.end) - origin

    def objective(candidates: Floats) -> Floats:
        z = candidates[:, :1] + (np.exp(candidates[:, 1:]) if family.size > 1 else 1) * np.r_[x, x_end]
        log_shape = candidates[:, 1:].sum(axis=1)
        return z[:, : len(x)].sum(axis=1) + len(x) * log_shape - np.exp(z[:, len(x) :]).sum(axis=1)

    start = np.array([np.log(len(x) / np.exp(x_end).sum()), 0.0])[: family.size]
    found = confirm(objective, climb(objective, start))
    if found.covariance is None:
        return NO_OPTIMUM
    covariance, log_likelihood = found.covariance, found.value - origin * len(x)
    if histories.robust:
        shape, due = np.exp(found.theta[1:].sum()), -family.log_survival(x_end, found.theta)
        level = np.bincount(histories.unit, minlength=len(due)) - due
        tilt = np.bincount(histories.unit, 1 + shape * x, len(due)) - due * shape * x_end
        influence = covariance @ np.array([level, tilt])[: family.size]
        covariance = influence @ influence.T
    return Fit(family, found.theta, origin, covariance, log_likelihood)


def laplace_trend(histories: Histories) -> Trend | None:
    """Without a trend each unit's failures are uniform over its own watch, whatever its rate."""
    end = histories.end[histories.unit]
    inside = histories.time < end  # a failure that ended the watch is not random within it
    if not inside.any():
        return None
    offsets = (histories.time - end / 2)[inside]
    variance = (end[inside] ** 2).sum() / 12
    if histories.robust:
        variance = (np.bincount(histories.unit[inside], offsets) ** 2).sum() or variance
    return Trend(float(offsets.sum() / np.sqrt(variance)))
