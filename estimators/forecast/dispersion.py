"""Variation beyond Poisson's: between months, between batches, and between the units of a batch."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Floats, ratio

# Counts as so many pairs of claims that showed no excess, so that one repeat does not set the variance.
_PRIOR_PAIRS = 5.0


@dataclass(frozen=True, eq=False)
class Overdispersion:
    """Claims of each month or batch against the rates of all together. Arrays are (rows, groups)."""

    expected: Floats
    excess: Floats
    poisson: Floats  # the variance of `excess`, given that the rates come from the same claims

    @classmethod
    def of(cls, counts: Floats, exposure: Floats, rate: Floats) -> Self:
        """`exposure` is (groups, cells), and `rate` is (rows, cells)."""
        share = ratio(exposure, exposure.sum(axis=0))
        expected = rate @ exposure.T
        return cls(expected, counts - expected, rate @ (exposure * (1 - share)).T)

    def factor_variance(self, clustering: Floats) -> Floats:
        """Per row, the variance of a factor on all rates of a group, by the method of moments.

        Chance alone gives a positive estimate half the time, which would widen every interval. So the
        estimate is shrunk to 0 when it is within its standard error, and hardly at all when far above.
        """
        chance = self.poisson * clustering[:, None]
        weights = ratio(1.0, self.poisson + self.poisson.mean(axis=1, keepdims=True) + 1)
        surplus = np.maximum((weights * (self.excess**2 - chance)).sum(axis=1), 0)
        noise = (weights**2 * (2 * chance**2 + chance)).sum(axis=1)
        shrunk = np.maximum(surplus - ratio(noise, surplus), 0)
        return ratio(shrunk, (weights * self.poisson**2).sum(axis=1))


def unit_variance(pairs: Floats, batches: Overdispersion, units: Floats) -> Floats:
    """Per row, the variance of a unit's own factor, from the ordered pairs of claims that share a unit."""
    by_chance = ratio(batches.expected**2, units).sum(axis=1)
    return np.maximum(pairs - by_chance, 0) / (by_chance + _PRIOR_PAIRS)
