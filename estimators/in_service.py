"""Exposure from sales dates alone: units at each age, seen through the reporting lag."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft

from estimators.arrays import Floats
from estimators.exposure import Exposure
from estimators.noise import TimingNoise


@dataclass(frozen=True, eq=False)
class InService:
    """H of the methods page: exposure on the age scale before any usage limit."""

    units: Floats  # (strata,)
    by_stratum: Floats  # (strata, ages)
    shifts: Mapping[str, Floats] = field(default_factory=dict)  # source -> (draws, ages)
    removals: tuple[Floats, ...] = ()  # see `Exposure`

    @cached_property
    def total(self) -> Floats:
        return self.by_stratum.sum(axis=0)

    @property
    def with_total(self) -> Floats:
        return np.vstack([self.by_stratum, self.total])

    def exposure(self) -> Exposure:
        noise = tuple(TimingNoise(source, shifts) for source, shifts in self.shifts.items())
        return Exposure(self.units, self.by_stratum, noise, self.removals)


def combined(parts: Sequence[InService]) -> InService:
    """Of several sets of units that share their strata and their sources of error."""
    if len(parts) == 1:
        return parts[0]
    return InService(
        np.sum([part.units for part in parts], axis=0),
        np.sum([part.by_stratum for part in parts], axis=0),
        {source: np.sum([part.shifts[source] for part in parts], axis=0) for source in parts[0].shifts},
        tuple(np.sum(same, axis=0) for same in zip(*(part.removals for part in parts), strict=True)),
    )


def exposed_at_each_age(units_by_age: Floats, recorded: Floats) -> Floats:
    """`sum_a units[k, a] * recorded[a - t]`; `recorded[x]`: chance that a failure x ticks ago is on file."""
    exposed = np.zeros(units_by_age.shape)
    for stratum, units in enumerate(units_by_age):
        ages = np.flatnonzero(units)
        if len(ages):
            # Direct sums over the stratum's short span keep zeros exact, which an FFT would not.
            oldest = ages[-1]
            sums = np.convolve(units[ages[0] : oldest + 1][::-1], recorded[: oldest + 1])
            exposed[stratum, : oldest + 1] = sums[oldest::-1]
    return exposed


def convolve(first: Floats, second: Floats) -> Floats:
    """`sum_i first[..., i] * second[..., n - i]`, as long as the longer input."""
    length = max(first.shape[-1], second.shape[-1])
    size = fft.next_fast_len(first.shape[-1] + second.shape[-1], real=True)
    return fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[..., :length]


def correlate(first: Floats, second: Floats) -> Floats:
    """`sum_i first[..., n + i] * second[..., i]`, as long as the first input."""
    return convolve(first[..., ::-1], second[..., : first.shape[-1]])[..., ::-1]
