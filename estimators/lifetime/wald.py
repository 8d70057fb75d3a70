"""Standard errors and limits by the delta method."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from estimators.arrays import Floats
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


def normal_score(confidence: float) -> float:
    return float(ndtri((1 + confidence) / 2))


@np.errstate(all="ignore")
def linked_estimate(linked: Any, linked_se: Any, link: Link, confidence: float) -> Estimate:
    margin = normal_score(confidence) * linked_se
    return Estimate(
        link.back(linked),
        link.slope(linked) * linked_se,
        link.back(linked - margin),
        link.back(linked + margin),
    )


@np.errstate(all="ignore")
def linked_error(quantity: Quantity, theta: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The quantity and its standard error, on the link's scale."""
    variances, directions = np.linalg.eigh(covariance)
    steps = directions * np.sqrt(np.maximum(variances, 0)) * DIFFERENCE
    values = quantity.linked(theta[:, None] + np.hstack([np.zeros((len(theta), 1)), steps, -steps]))
    slopes = (values[..., 1 : len(theta) + 1] - values[..., len(theta) + 1 :]) / (2 * DIFFERENCE)
    return values[..., 0], np.sqrt((slopes**2).sum(axis=-1))


def wald(fit: Fit, quantity: Quantity, confidence: float) -> Estimate:
    return linked_estimate(*linked_error(quantity, fit.theta, fit.covariance), quantity.link, confidence)


def symmetric_limits(estimate: Estimate, confidence: float) -> tuple[float, float]:
    """The textbook interval, estimate plus or minus z standard errors, which can leave the range."""
    margin = normal_score(confidence) * float(estimate.se)
    return float(estimate.value) - margin, float(estimate.value) + margin
