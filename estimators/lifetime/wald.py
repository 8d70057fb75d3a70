"""Standard errors and limits by the delta method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.intervals import z_score
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.family import Family, Link
from estimators.lifetime.fitting import Fit
from estimators.lifetime.quantities import Quantity

# In standard errors: small enough for any bend, large enough for rounding.
DIFFERENCE = 1e-4


@dataclass(frozen=True)
class Estimate:
    """Numbers or arrays. The limits are symmetric on the link's scale, so they stay in range."""

    value: Any
    se: Any
    lower: Any
    upper: Any


@np.errstate(all="ignore")
def linked_estimate(linked: Any, linked_se: Any, link: Link, confidence: float) -> Estimate:
    margin = z_score(confidence) * linked_se
    return Estimate(
        link.back(linked),
        link.slope(linked) * linked_se,
        link.back(linked - margin),
        link.back(linked + margin),
    )


def _probes(theta: Floats, covariance: Floats) -> Floats:
    """For each fit, its `theta` and a step either way along each principal axis: (fits, entries, probes)."""
    variances, directions = np.linalg.eigh(covariance)
    steps = directions * np.sqrt(np.maximum(variances, 0))[..., None, :] * DIFFERENCE
    return theta[..., None] + np.concatenate([np.zeros_like(steps[..., :1]), steps, -steps], axis=-1)


def _value_and_error(probed: Floats) -> tuple[Floats, Floats]:
    size = probed.shape[-1] // 2
    slopes = (probed[..., 1 : size + 1] - probed[..., size + 1 :]) / (2 * DIFFERENCE)
    return probed[..., 0], np.sqrt(np.einsum("...i,...i->...", slopes, slopes))


@np.errstate(all="ignore")
def linked_error(quantity: Quantity, theta: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The quantity and its standard error, on the link's scale."""
    return _value_and_error(quantity.linked(_probes(theta, covariance)))


def wald(fit: Fit, quantity: Quantity, confidence: float) -> Estimate:
    return linked_estimate(*linked_error(quantity, fit.theta, fit.covariance), quantity.link, confidence)


def extremes(
    fit: Fit, function: Callable[[Distribution], Floats], confidence: float
) -> tuple[Floats, Floats, Floats]:
    """Positive figures of the fitted life, and their limits, where they may jump or be infinite.

    The limits are the extremes on the ellipse whose radius is the normal quantile. It is tried along its
    axes, and then wherever those say that a figure changes fastest.
    """
    variances, directions = np.linalg.eigh(fit.covariance)
    axes = directions * np.sqrt(np.maximum(variances, 0)) * z_score(confidence)

    def both_ways(way: Floats) -> Floats:
        return np.array(
            [function(replace(fit, theta=fit.theta + axes @ each).distribution) for each in (way, -way)]
        )

    value, ways = function(fit.distribution), list(np.eye(len(axes)))
    found = [both_ways(way) for way in ways]
    with np.errstate(divide="ignore", invalid="ignore"):
        changes = np.nan_to_num(np.log(np.array(found) / value)).clip(-3, 3)
    for slope in (changes[:, 0] - changes[:, 1]).reshape(len(axes), -1).T:
        if (length := np.linalg.norm(slope)) > 0 and np.abs(np.array(ways) @ slope).max() < 0.99 * length:
            ways.append(slope / length)
            found.append(both_ways(ways[-1]))
    tried = np.concatenate([[value], *found])
    return value, tried.min(axis=0), tried.max(axis=0)


@dataclass(frozen=True, eq=False)
class FitBatch:
    """Many fits of one family, with no covariates. The first axis of each array runs over the fits."""

    family: Family
    theta: Floats
    origin: Floats
    covariance: Floats
    log_likelihood: Floats

    @property
    def aic(self) -> Floats:
        return 2 * (self.family.size - self.log_likelihood)

    def fit(self, index: int) -> Fit:
        origin, value = float(self.origin[index]), float(self.log_likelihood[index])
        return Fit(self.family, self.theta[index], origin, self.covariance[index], value)


class WaldBatch:
    """`wald` for many fits of one family at the cost of one. The last axis of a result runs over the fits."""

    def __init__(self, fits: Sequence[Fit] | FitBatch, confidence: float) -> None:
        theta, covariance, origin = (
            getattr(fits, name) if isinstance(fits, FitBatch) else np.array([getattr(x, name) for x in fits])
            for name in ("theta", "covariance", "origin")
        )
        probes, first = _probes(theta, covariance), fits.fit(0) if isinstance(fits, FitBatch) else fits[0]
        origins: Any = np.repeat(origin, probes.shape[-1])
        self._all = replace(first, origin=origins)
        self._probes = probes.transpose(1, 0, 2).reshape(theta.shape[1], -1)
        self._fits, self._confidence = len(theta), confidence

    @np.errstate(all="ignore")
    def of(self, quantity: Callable[[Fit, Any], Quantity], argument: Any) -> Estimate:
        chosen = quantity(self._all, argument)
        values = chosen.linked(self._probes)
        probed = values.reshape(*values.shape[:-1], self._fits, -1)
        return linked_estimate(*_value_and_error(probed), chosen.link, self._confidence)


def symmetric_limits(estimate: Estimate, confidence: float) -> tuple[float, float]:
    """The textbook interval, estimate plus or minus z standard errors, which can leave the range."""
    margin = z_score(confidence) * float(estimate.se)
    return float(estimate.value) - margin, float(estimate.value) + margin
