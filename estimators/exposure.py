"""Exposure: how many units would have their claim in the data, had they failed at each point of an axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Ints, ratio, running_products
from estimators.noise import Noise, SurveyNoise, independent_surveys, joint_timing, summed_squares

# The share of a variance that removals on file may explain. Beyond it, what is left is mostly sampling error.
MOST_EXPLAINED = 0.9


@dataclass(frozen=True, eq=False)
class Exposure:
    units: Floats  # (strata,)
    by_stratum: Floats  # (strata, points)
    noise: tuple[Noise, ...] = ()
    removals: tuple[Floats, ...] = ()
    """Independent draws, as (draws, points), of how the exposure follows the chance removals of this fleet.

    The estimators' variances count that chance. Since the removals are on file, it is taken out again.
    """

    @cached_property
    def total(self) -> Floats:
        return self.by_stratum.sum(axis=0)

    @cached_property
    def inverse(self) -> Floats:
        """1 / total, and 0 where nothing is exposed."""
        return ratio(1.0, self.total)

    @property
    def survival(self) -> Floats:
        """Pr(censoring time >= t) in each stratum. It is not kept: each product would have one."""
        return np.minimum(ratio(self.by_stratum, self.units[:, None]), 1.0)

    @cached_property
    def reach(self) -> int:
        """The number of points up to the last one with exposure."""
        exposed = np.flatnonzero(self.total)
        return int(exposed[-1]) + 1 if len(exposed) else 0

    @cached_property
    def _surveys(self) -> list[SurveyNoise]:
        return independent_surveys(self.noise)

    def variances(self, weights: Floats, ends: Ints) -> tuple[Floats, Floats]:
        """Of the running sums of `weights * total`: that due to the survey, and that due to the timing."""
        none = np.zeros((len(weights), len(ends)))
        survey, timing = (
            sum((noise.variance(weights, ends) for noise in kind), start=none)
            for kind in (self._surveys, joint_timing(self.noise))
        )
        return survey, timing

    def removal_variance(self, weights: Floats, ends: Ints) -> Floats | float:
        """Of the running sums of `weights * total`: what the removals on file take off their variance."""
        return sum((summed_squares(running_products(each, weights, ends)) for each in self.removals), 0.0)

    def removal_covariance(self, weights: Floats) -> Floats:
        """(rows, k, k): the same for the whole sums, with weights as (rows, k, points)."""
        none = np.zeros((*weights.shape[:2], weights.shape[1]))
        return sum((each @ each.mT for each in (weights @ shifts.T for shifts in self.removals)), none)

    def covariance(self, weights: Floats) -> Floats:
        """(rows, k, k), of the sums of `weights * total`, with weights as (rows, k, points)."""
        none = np.zeros((*weights.shape[:2], weights.shape[1]))
        return sum((each.covariance(weights) for each in (*self._surveys, *joint_timing(self.noise))), none)

    def point_variance(self, points: Ints) -> Floats:
        """The survey's variance of each stratum's exposure at some points, and in a last row the total's."""
        none = np.zeros((len(self.units) + 1, len(points)))
        return sum((noise.point_variance(points) for noise in self._surveys), start=none)


def pooled(parts: Sequence[Exposure]) -> Exposure:
    """The exposure of several populations that share their strata and their axis."""
    if len(parts) == 1:
        return parts[0]
    return Exposure(
        np.sum([part.units for part in parts], axis=0),
        sum((part.by_stratum for part in parts[1:]), start=parts[0].by_stratum),
        tuple(noise for part in parts for noise in part.noise),
        tuple(shifts for part in parts for shifts in part.removals),
    )
