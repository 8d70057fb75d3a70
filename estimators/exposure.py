"""Exposure: how many units would have their claim in the data, had they failed at each point of an axis."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.noise import CovarianceTable, Noise, Spread, TimingNoise, bundled, independent
from estimators.places import Places

# The share of a variance that removals on file may explain. Beyond it, what is left is mostly sampling error.
MOST_EXPLAINED = 0.9
# A table of covariances pays with a row for every so many of its entries, or with so many sources of error.
_ENTRIES_PER_ROW, _MANY_SOURCES, _MOST_TABULATED_POINTS = 3000, 8, 2500
_Kind = Literal["survey", "timing", "removals"]


@dataclass(frozen=True, eq=False)
class Exposure:
    """It keeps what it works out for its variances, which can be megabytes. `replace` gives a light copy."""

    units: Floats  # (strata,)
    by_stratum: Floats  # (strata, points)
    noise: tuple[Noise, ...] = ()
    removals: tuple[Floats, ...] = ()
    """Independent draws, as (draws, points), of how the exposure follows the chance removals of this fleet.

    The estimators' variances count that chance. Since the removals are on file, it is taken out again.
    """
    used_often: bool = False  # changes only the speed: its covariances are then tabulated for any rows
    _spreads: dict[tuple[_Kind, bool], list[Spread]] = field(default_factory=dict, init=False, repr=False)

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

    def variances(self, weights: Floats, ends: Ints) -> tuple[Floats, Floats]:
        """Of the running sums of `weights * total`: that due to the survey, and that due to the timing."""
        places = Places.where(weights)
        return self.variances_at(places, places.take(weights), ends)

    def variances_at(self, places: Places, weights: Floats, ends: Ints) -> tuple[Floats, Floats]:
        """The same, as (rows, ends), with one weight for each of the places."""
        return self._variance("survey", places, weights, ends), self._variance(
            "timing", places, weights, ends
        )

    def removal_variance(self, places: Places, weights: Floats, ends: Ints) -> Floats:
        """(rows, ends): what the removals on file take off the variance of those running sums."""
        return self._variance("removals", places, weights, ends)

    def covariance(self, weights: Floats) -> Floats:
        """(rows, k, k), of the sums of `weights * total`, with weights as (rows, k, points)."""
        errors = [*self._errors("survey", len(weights)), *self._errors("timing", len(weights))]
        match errors:
            case [CovarianceTable() as survey, CovarianceTable() as timing]:
                errors = [survey + timing]
        return _covariance(errors, weights)

    def removal_covariance(self, weights: Floats) -> Floats:
        """(rows, k, k): what the removals on file take off the covariance of those sums."""
        return _covariance(self._errors("removals", len(weights)), weights)

    def point_variance(self, points: Ints) -> Floats:
        """The survey's variance of each stratum's exposure at some points, and in a last row the total's."""
        none = np.zeros((len(self.units) + 1, len(points)))
        return sum((noise.point_variance(points) for noise in self._independent["survey"]), start=none)

    @cached_property
    def _independent(self) -> dict[_Kind, list[Noise]]:
        return {
            "survey": independent(each for each in self.noise if each.is_survey),
            "timing": independent(each for each in self.noise if not each.is_survey),
            "removals": [TimingNoise("removals", shifts) for shifts in self.removals],
        }

    def _variance(self, kind: _Kind, places: Places, weights: Floats, ends: Ints) -> Floats:
        parts = (each.variance(places, weights, ends) for each in self._errors(kind, places.rows))
        return sum(parts, start=np.zeros((places.rows, len(ends))))

    def _errors(self, kind: _Kind, rows: int) -> list[Spread]:
        """The independent errors of one kind, in the form that is quickest for so many rows."""
        noises = self._independent[kind]
        many, costly = len(noises) >= _MANY_SOURCES, any(each.costly for each in noises)
        repaid = self.used_often or rows * _ENTRIES_PER_ROW >= len(self.total) ** 2
        # Surveys on the age scale cost next to nothing to tabulate.
        pays = repaid if costly else many and (repaid or kind == "survey")
        key = kind, pays and len(self.total) <= _MOST_TABULATED_POINTS
        if key not in self._spreads:
            if key[1]:
                self._spreads[key] = [CovarianceTable(noises, len(self.total))]
            elif many:  # their draws are made when they are used, since all would take gigabytes
                self._spreads[key] = [*(noises if kind == "survey" else bundled(noises))]
            else:
                self._spreads[key] = [each.ready() for each in noises]
        return self._spreads[key]


def _covariance(errors: list[Spread], weights: Floats) -> Floats:
    rows, count, _ = weights.shape
    return sum((each.covariance(weights) for each in errors), start=np.zeros((rows, count, count)))


def pooled(parts: Iterable[Exposure]) -> Exposure:
    """The exposure of several populations that share their strata and their axis.

    The parts are taken one at a time, so they need not all be in memory.
    """
    total = next(remaining := iter(parts))
    for part in remaining:
        units, by_stratum = total.units + part.units, total.by_stratum + part.by_stratum
        total = Exposure(units, by_stratum, total.noise + part.noise, total.removals + part.removals)
    # Only an exposure that is used often should go on holding what is worked out for its variances.
    return total if total.used_often else replace(total)
