"""The ratio of two groups' claim rates at the same ages, by the likelihood given each age's total."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Floats, ratio
from estimators.intervals import z_score

_REACH = 12.0  # of the log ratio
WORTHWHILE, _POWER = 0.5, 0.8


@dataclass(frozen=True)
class RateRatio:
    observed: float  # after, at the ages that both groups have reached
    expected: float
    earlier: float
    ratio: float
    lower: float
    upper: float


def compare(counts: Floats, exposure: Floats, dispersion: float, confidence: float) -> RateRatio:
    """Arrays are (before and after, strata). The limits invert the score test, so few claims will do."""
    shared = (exposure > 0).all(axis=0)
    (before, after), odds = counts[:, shared], np.log(exposure[1, shared] / exposure[0, shared])
    observed, expected, total = float(after.sum()), float(before @ np.exp(odds)), before + after
    if not total.any():
        return RateRatio(0.0, 0.0, 0.0, np.nan, np.nan, np.nan)

    def z(log_ratio: float) -> float:
        chance = special.expit(odds + log_ratio)
        variance = dispersion * total @ (chance * special.expit(-odds - log_ratio))
        return float((observed - total @ chance) / np.sqrt(variance))

    def solved(level: float) -> float:
        from scipy.optimize import brentq  # slow to import, and most runs have no fix

        if z(-_REACH) <= level or z(_REACH) >= level:
            return 0.0 if z(-_REACH) <= level else np.inf
        return float(np.exp(brentq(lambda x: z(x) - level, -_REACH, _REACH)))

    limit = z_score(confidence)
    return RateRatio(observed, expected, float(before.sum()), solved(0), solved(limit), solved(-limit))


def can_tell(earlier: Floats, due: Floats, dispersion: float, confidence: float) -> np.ndarray:
    """Whether a halved rate would show four times in five, given the claims due without it on either side."""
    both = earlier + WORTHWHILE * due
    without, halved = ratio(due, earlier + due), ratio(WORTHWHILE * due, both)
    margin = z_score(confidence) * np.sqrt(without * (1 - without))
    margin += special.ndtri(_POWER) * np.sqrt(halved * (1 - halved))
    return np.asarray(np.sqrt(both / dispersion) * (without - halved) > margin)
