"""Exposure: how many units would have their claim in the data, had they failed at each point of an axis."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Literal

import numpy as np

from estimators.arrays import Floats, Ints

NoiseKind = Literal["survey", "timing"]


@dataclass(frozen=True, eq=False)
class Noise:
    """Sampling error of an exposure D, from a survey or from estimated lags and sale delays.

    `effects(weights, ends)` has shape (draws, rows, ends). Its squares, summed over draws, are the
    variance of `sum(weights[row, :end] * D[:end])`. Noises with one `source` share their draws.
    """

    source: str
    kind: NoiseKind
    effects: Callable[[Floats, Ints], Floats]
    # The same for each stratum's exposure at single points, then the total's: (draws, strata + 1, points).
    at_points: Callable[[Ints], Floats] | None = None
    # A quicker way to the summed squares of the effects, for a noise that shares its source with no other.
    variance: Callable[[Floats, Ints], Floats] | None = None


@dataclass(frozen=True, eq=False)
class Exposure:
    units: Floats  # (strata,)
    by_stratum: Floats  # (strata, points)
    noise: tuple[Noise, ...] = ()

    @cached_property
    def total(self) -> Floats:
        return self.by_stratum.sum(axis=0)

    @cached_property
    def inverse(self) -> Floats:
        """1 / total, and 0 where nothing is exposed."""
        return ratio(1.0, self.total)

    @cached_property
    def survival(self) -> Floats:
        """Pr(censoring time >= t) in each stratum."""
        return np.minimum(ratio(self.by_stratum, self.units[:, None]), 1.0)

    @cached_property
    def reach(self) -> int:
        """The number of points up to the last one with exposure."""
        exposed = np.flatnonzero(self.total)
        return int(exposed[-1]) + 1 if len(exposed) else 0

    def variance(self, weights: Floats, ends: Ints, kind: NoiseKind) -> Floats:
        """Variance of the running sums of `weights * total` that is due to one kind of noise."""
        sources, terms = Counter(map(_source, self.noise)), []
        variance = np.zeros((len(weights), len(ends)))
        for noise in self.noise:
            if noise.kind == kind and noise.variance and sources[noise.source] == 1:
                variance += noise.variance(weights, ends)
            elif noise.kind == kind:
                terms.append((noise, weights))
        return variance + sum(map(_summed_squares, effects_by_source(terms, ends)))

    def point_variance(self, points: Ints) -> Floats:
        """The survey's variance of each stratum's exposure at some points, and in a last row the total's."""
        variance = np.zeros((len(self.units) + 1, len(points)))
        for _, shared in groupby(sorted(self.noise, key=_source), key=_source):
            if effects := [noise.at_points(points) for noise in shared if noise.at_points]:
                variance += _summed_squares(sum(effects[1:], start=effects[0]))
        return variance


def _summed_squares(effects: Floats) -> Floats:
    return np.einsum("dre,dre->re", effects, effects)


def _source(noise: Noise) -> str:
    return noise.source


def effects_by_source(terms: Iterable[tuple[Noise, Floats]], ends: Ints) -> Iterable[Floats]:
    """Effects add within a source before they are squared; sources are independent."""
    ordered = sorted(terms, key=lambda term: term[0].source)
    for _, shared in groupby(ordered, key=lambda term: term[0].source):
        effects = (noise.effects(weights, ends) for noise, weights in shared)
        yield sum(effects, start=next(effects))


def shift_noise(source: str, shifts: Floats) -> Noise:
    """Noise given as independent shifts of the exposure, one standard deviation each."""
    return Noise(source, "timing", lambda weights, ends: running_products(shifts, weights, ends))


def pooled(parts: Sequence[Exposure]) -> Exposure:
    """The exposure of several populations that share their strata and their axis."""
    if len(parts) == 1:
        return parts[0]
    return Exposure(
        np.sum([part.units for part in parts], axis=0),
        sum((part.by_stratum for part in parts[1:]), start=parts[0].by_stratum),
        tuple(noise for part in parts for noise in part.noise),
    )


def running_sums(values: Floats, ends: Ints) -> Floats:
    """`values[..., :end].sum(-1)` for each end."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums[..., ends]


def running_products(left: Floats, right: Floats, ends: Ints) -> Floats:
    """`left[:, :end] @ right[:, :end].T` for each of the ascending ends, as (left, right, ends)."""
    products = np.empty((len(ends), len(left), len(right)))
    start = 0
    for index, end in enumerate(ends):
        np.matmul(left[:, start:end], right[:, start:end].T, out=products[index])
        if index:
            products[index] += products[index - 1]
        start = end
    return products.transpose(1, 2, 0)


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """top / bottom, and 0 where the bottom is not positive."""
    shape = np.broadcast_shapes(np.shape(top), bottom.shape)
    return np.divide(top, bottom, out=np.zeros(shape), where=bottom > 0)
