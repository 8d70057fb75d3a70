"""Confidence limits that respect a quantity's range."""

import numpy as np
from scipy import special

from estimators.arrays import Floats, ratio


def z_score(confidence: float) -> float:
    return float(special.ndtri(0.5 + confidence / 2))


def probability_limits(
    value: Floats, se: Floats, exposed: Floats, confidence: float
) -> tuple[Floats, Floats]:
    """Logit limits; at 0 and 1, where those collapse, the exact binomial bound on `exposed` units."""
    inner = (value > 0) & (value < 1 - 1e-9)
    centre = np.where(inner, value, 0.5)
    half = z_score(confidence) * se / (centre * (1 - centre))
    with np.errstate(divide="ignore"):
        all_fail = ((1 - confidence) / 2) ** (1 / exposed)
    at_one = np.clip(np.minimum(all_fail, 1 - z_score(confidence) * se), 0, 1)
    lower = np.where(inner, special.expit(special.logit(centre) - half), np.where(value > 0, at_one, 0.0))
    upper = np.where(
        inner, special.expit(special.logit(centre) + half), np.where(value > 0, 1.0, 1 - all_fail)
    )
    return np.minimum(lower, value), np.maximum(upper, value)


def mean_limits(value: Floats, se: Floats, confidence: float, signed: bool = False) -> tuple[Floats, Floats]:
    """Limits on the log scale, or symmetric ones for a sum whose terms have both signs."""
    half = z_score(confidence) * se
    if signed:
        return value - half, value + half
    factor = np.exp(np.minimum(ratio(half, value), 50))
    return value / factor, value * factor


def no_event_bound(exposed: Floats, confidence: float) -> Floats:
    """The exact Poisson upper limit of a rate when no event was seen."""
    return ratio(-np.log((1 - confidence) / 2), exposed)


def surprise(observed: Floats | float, expected: Floats | float) -> Floats:
    """The Poisson log likelihood ratio for a rate higher than expected."""
    observed = np.maximum(observed, expected)
    return special.xlogy(observed, ratio(observed, np.asarray(expected))) - observed + expected
