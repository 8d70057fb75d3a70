"""The sampling error of an exposure D, from a survey or from estimated lags and sale delays."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, running_products


class Noise(ABC):
    """Independent draws, one standard deviation each. Noises with one `source` share their draws."""

    source: str

    @abstractmethod
    def effects(self, weights: Floats, ends: Ints) -> Floats:
        """(draws, rows, ends): what each draw adds to `sum(weights[row, :end] * D[:end])`."""

    def variance(self, weights: Floats, ends: Ints) -> Floats:
        return summed_squares(self.effects(weights, ends))

    def covariance(self, weights: Floats) -> Floats:
        """(rows, k, k), of the whole sums whose weights are (rows, k, points)."""
        effects = whole_effects(self, weights)
        return effects @ effects.transpose(0, 2, 1)


class SurveyNoise(Noise):
    """Each respondent is a draw."""

    @abstractmethod
    def point_effects(self, points: Ints) -> Floats:
        """(draws, strata + 1, points): on each stratum's exposure at some points, and then on the total's."""

    def point_variance(self, points: Ints) -> Floats:
        return summed_squares(self.point_effects(points))


@dataclass(frozen=True, eq=False)
class TimingNoise(Noise):
    source: str
    shifts: Floats  # (draws, points)

    def effects(self, weights: Floats, ends: Ints) -> Floats:
        return running_products(self.shifts, weights, ends)


class _SharedSurvey(SurveyNoise):
    def __init__(self, parts: Sequence[SurveyNoise]) -> None:
        self.source, self._parts = parts[0].source, parts

    def effects(self, weights: Floats, ends: Ints) -> Floats:
        return _sum(part.effects(weights, ends) for part in self._parts)

    def point_effects(self, points: Ints) -> Floats:
        return _sum(part.point_effects(points) for part in self._parts)


def independent_surveys(noises: Iterable[Noise]) -> list[SurveyNoise]:
    """One for each source."""
    sources = defaultdict(list)
    for noise in noises:
        if isinstance(noise, SurveyNoise):
            sources[noise.source].append(noise)
    return [parts[0] if len(parts) == 1 else _SharedSurvey(parts) for parts in sources.values()]


def joint_timing(noises: Iterable[Noise]) -> list[TimingNoise]:
    """One that has the draws of all sources, or none."""
    sources = defaultdict(list)
    for noise in noises:
        if isinstance(noise, TimingNoise):
            sources[noise.source].append(noise.shifts)
    shifts = [_sum(iter(parts)) for parts in sources.values()]
    return [TimingNoise("all", shifts[0] if len(shifts) == 1 else np.vstack(shifts))] if shifts else []


def joint_covariance(terms: Iterable[tuple[Noise, Sequence[int], Floats]], rows: int, size: int) -> Floats:
    """(rows, size, size), of sums over several exposures.

    A term gives one exposure's noise, which of the sums it enters, and its weights (rows, sums, points).
    """
    sources = defaultdict(list)
    for term in terms:
        sources[term[0].source].append(term)
    covariance = np.zeros((rows, size, size))
    for shared in sources.values():
        effects = None
        for noise, entries, weights in shared:
            own = whole_effects(noise, weights)
            effects = np.zeros((rows, size, own.shape[-1])) if effects is None else effects
            effects[:, entries] += own
        assert effects is not None
        covariance += effects @ effects.transpose(0, 2, 1)
    return covariance


def whole_effects(noise: Noise, weights: Floats) -> Floats:
    """(rows, k, draws), for weights as (rows, k, points)."""
    rows, count, points = weights.shape
    return noise.effects(weights.reshape(-1, points), np.array([points]))[:, :, 0].T.reshape(rows, count, -1)


def summed_squares(effects: Floats) -> Floats:
    return np.einsum("dre,dre->re", effects, effects)


def _sum(terms: Iterator[Floats]) -> Floats:
    return sum(terms, start=next(terms))
