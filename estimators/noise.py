"""The sampling error of an exposure D, from a survey or from estimated lags and sale delays."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from estimators.arrays import Floats, Ints, runs
from estimators.places import Places

_DRAWS_AT_ONCE, _POINTS_AT_ONCE, _FEW_PARTS, _NOISES_IN_A_BUNDLE = 500, 128, 4, 12


class Spread(Protocol):
    """Gives the variances of weighted sums of an exposure."""

    def variance(self, places: Places, weights: Floats, ends: Ints) -> Floats:
        """(rows, ends), of the running sums of `weights * D`, with one weight for each of the places."""

    def covariance(self, weights: Floats) -> Floats:
        """(rows, k, k), of the whole sums whose weights are (rows, k, points)."""


class Noise(ABC):
    """Independent draws, one standard deviation each. Noises with one `source` share their draws."""

    source: str
    is_survey: bool
    costly = False  # its variances take a product with hundreds of draws

    @abstractmethod
    def draws(self) -> Floats:
        """(points, draws): what each draw adds to the exposure at each point."""

    def effects(self, weights: Any) -> Floats:
        """(rows, draws): what each draw adds to `weights @ D`, for a dense or sparse (rows, points)."""
        return weights @ self.draws()

    def factors(self) -> tuple[Floats, Floats]:
        """Two arrays of (points, k). The covariance of points s <= t is `first[s] @ second[t]`."""
        draws = self.draws()
        return draws, draws

    @property
    def likeness(self) -> Hashable:
        """Noises of one source that agree in this add up to one of their own kind, by `summed`."""
        return id(self)

    @classmethod
    def summed(cls, parts: Sequence[Self]) -> Self:
        raise NotImplementedError

    def ready(self) -> Spread:
        """The same error with its draws worked out, to be used several times."""
        return _Drawn(self.factors()[0])

    def variance(self, places: Places, weights: Floats, ends: Ints) -> Floats:
        return self.ready().variance(places, weights, ends)

    def covariance(self, weights: Floats) -> Floats:
        return self.ready().covariance(weights)

    def point_effects(self, points: Ints) -> Floats:
        """Of a survey, (draws, strata + 1, points): on each stratum's exposure, and then on the total."""
        raise NotImplementedError

    def point_variance(self, points: Ints) -> Floats:
        """Of a survey, (strata + 1, points)."""
        effects = self.point_effects(points)
        return np.einsum("dsp,dsp->sp", effects, effects)


@dataclass(frozen=True, eq=False)
class TimingNoise(Noise):
    """The error of an estimated lag or sale delay."""

    source: str
    shifts: Floats  # (draws, points)
    share: Floats | float = 1.0  # (points,): the part of the shifts that applies, as inside a usage limit
    is_survey = False

    def draws(self) -> Floats:
        return np.multiply(self.shifts.T, np.reshape(self.share, (-1, 1)), order="C")


class _Shared(Noise):
    """The sum of noises that have one source."""

    def __init__(self, parts: Sequence[Noise]) -> None:
        self.source, self.is_survey, self._parts = parts[0].source, parts[0].is_survey, parts
        self.costly = self.is_survey

    def draws(self) -> Floats:
        return _sum(part.draws() for part in self._parts)

    def ready(self) -> Spread:
        drawn = _Drawn(self.draws())
        # On the age scale, a few parts have their effects on whole sums without any product with the draws.
        quick = self.is_survey and len(self._parts) <= _FEW_PARTS and not self._parts[0].costly
        return replace(drawn, parts=self._parts) if quick else drawn

    def point_effects(self, points: Ints) -> Floats:
        return _sum(part.point_effects(points) for part in self._parts)


class _Bundle(Noise):
    def __init__(self, parts: Sequence[Noise]) -> None:
        self.source, self.is_survey, self._parts = "several", parts[0].is_survey, parts

    def draws(self) -> Floats:
        return np.hstack([part.draws() for part in self._parts])


@dataclass(frozen=True, eq=False)
class _Drawn:
    draws: Floats  # (points, draws)
    parts: Sequence[Noise] = ()  # whose draws add up to those, if their effects are quicker to work out

    def variance(self, places: Places, weights: Floats, ends: Ints) -> Floats:
        return places.running_squares(weights, self.draws, ends)

    def covariance(self, weights: Floats) -> Floats:
        flat = weights.reshape(-1, len(self.draws))
        effects = _sum(each.effects(flat) for each in self.parts) if self.parts else flat @ self.draws
        effects = effects.reshape(*weights.shape[:2], -1)
        return effects @ effects.transpose(0, 2, 1)


class CovarianceTable:
    """Independent noises as one table of points by points, whose use costs the same however many they are."""

    def __init__(self, noises: Sequence[Noise], points: int) -> None:
        table, waiting = np.zeros((points, points)), list[tuple[Floats, Floats]]()
        for number, noise in enumerate(noises, 1):
            waiting.append(noise.factors())
            if number == len(noises) or sum(first.shape[1] for first, _ in waiting) >= _DRAWS_AT_ONCE:
                first = _side_by_side([each for each, _ in waiting])
                alike = all(each is other for each, other in waiting)  # which halves the work
                table += first @ (first if alike else _side_by_side([each for _, each in waiting])).T
                waiting = []
        # Each point's variance, and above it twice its covariances with the earlier points.
        table *= 2 * np.tri(points, dtype=np.int8).T - np.eye(points, dtype=np.int8)
        self._triangle = table

    def __add__(self, other: Self) -> Self:
        both = copy(self)
        both._triangle = self._triangle + other._triangle
        return both

    def variance(self, places: Places, weights: Floats, ends: Ints) -> Floats:
        earlier = np.empty(len(places))
        for _, block, own in places.in_blocks(places.points):
            earlier[own] = block.take(block.matrix(weights[own]) @ self._triangle)
        return np.maximum(places.running_sums(weights * earlier, ends), 0)

    def covariance(self, weights: Floats) -> Floats:
        flat = weights.reshape(-1, len(self._triangle))
        earlier = np.empty(flat.shape)
        for points in runs(len(self._triangle), _POINTS_AT_ONCE):  # which passes over the zeros below
            earlier[:, points] = flat[:, : points.stop] @ self._triangle[: points.stop, points]
        return symmetric_products(weights, earlier.reshape(weights.shape))


def independent(noises: Iterable[Noise]) -> list[Noise]:
    """One for each source."""
    alike, sources = defaultdict(list), defaultdict(list)
    for noise in noises:
        alike[noise.source, noise.likeness].append(noise)
    for (source, _), parts in alike.items():
        sources[source].append(parts[0] if len(parts) == 1 else type(parts[0]).summed(parts))
    return [parts[0] if len(parts) == 1 else _Shared(parts) for parts in sources.values()]


def bundled(noises: Sequence[Noise]) -> list[Noise]:
    """Independent noises of few draws each, as fewer that have the draws of several."""
    return [_Bundle(noises[some]) for some in runs(len(noises), _NOISES_IN_A_BUNDLE)]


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
            own = noise.effects(weights.reshape(-1, weights.shape[2])).reshape(*weights.shape[:2], -1)
            effects = np.zeros((rows, size, own.shape[-1])) if effects is None else effects
            effects[:, entries] += own
        assert effects is not None
        covariance += effects @ effects.transpose(0, 2, 1)
    return covariance


def symmetric_products(later: Floats, earlier: Floats) -> Floats:
    """(rows, k, k), from two arrays of (rows, k, points): the mean of their products either way round."""
    products = later @ earlier.transpose(0, 2, 1)
    return (products + products.transpose(0, 2, 1)) / 2


def _side_by_side(arrays: list[Floats]) -> Floats:
    return arrays[0] if len(arrays) == 1 else np.hstack(arrays)


def _sum(terms: Iterator[Floats]) -> Floats:
    return sum(terms, start=next(terms))
