"""Standard errors and limits by the delta method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.intervals import z_score
from estimators.lifetime.family import Link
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


class WaldBatch:
    """`wald` for many fits of one family at the cost of one. The last axis of a result runs over the fits."""

    def __init__(self, fits: Sequence[Fit], confidence: float) -> None:
        probes = _probes(np.array([fit.theta for fit in fits]), np.array([fit.covariance for fit in fits]))
        origins: Any = np.repeat([fit.origin for fit in fits], probes.shape[-1])
        self._all, self._probes = replace(fits[0], origin=origins), np.hstack(list(probes))
        self._fits, self._confidence = len(fits), confidence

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
