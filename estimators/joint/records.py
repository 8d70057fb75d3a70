"""What the joint model is fitted to: claims one by one, and each mode's exposure by age and usage class."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.age_cells import MEAN_AGE_ZERO
from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.in_service import InService
from estimators.joint.usage import FleetUsage, age_at
from estimators.missing_readings import stand_ins

Coverage = Sequence[tuple[InService, float | None]]
"""The units that could claim for a mode, in parts that each have one usage limit."""


@dataclass(frozen=True, eq=False)
class Claims:
    mode: Ints
    age: Ints  # ticks
    usage: Floats  # NaN: no reading
    quantity: Floats  # so many alike, each on a unit of its own
    first_of_mode: Bools
    unit: Ints  # the same for the claims of one unit; -1 if its unit has no other
    cost: Floats | None = None

    @cached_property
    def time(self) -> Floats:
        return np.maximum(self.age, MEAN_AGE_ZERO)

    @cached_property
    def has_reading(self) -> Bools:
        return ~np.isnan(self.usage)

    def weights(self, counted: Bools, modes: int) -> Floats:
        """Claims with a reading stand in for their mode's others of similar age, where there are any."""
        if self.has_reading.all():
            return counted.astype(float)
        weights, estimable = stand_ins(self.mode, self.age, self.quantity * counted, self.has_reading, modes)
        return np.where(estimable[self.mode], weights, 1.0) * counted

    def repeat_products(self, amounts: Floats, modes: int) -> Floats:
        """By mode, the sum of the products of amounts over all ordered pairs of claims on one unit."""
        repeats, owner, mode = self._owners
        own = amounts[repeats]
        squared_sums = totals(mode, totals(owner, own, len(mode)) ** 2, modes)
        return squared_sums - totals(self.mode[repeats], own**2, modes)

    @cached_property
    def _owners(self) -> tuple[Ints, Ints, Ints]:
        repeats, modes = np.flatnonzero(self.unit >= 0), int(self.mode.max(initial=0)) + 1
        keys, owner = np.unique(self.unit[repeats] * modes + self.mode[repeats], return_inverse=True)
        return repeats, owner, keys % modes


class ClassExposure:
    """Of several coverages: the units exposed at each age, were they all used like one class.

    Time is continuous here: the tick of age `t` runs from `t - 0.5` to `t + 0.5`, and the first from 0.
    """

    def __init__(self, coverages: Sequence[Coverage], usage: FleetUsage) -> None:
        self.usage = usage
        self.ticks = max(len(service.total) for parts in coverages for service, _ in parts)
        limits = [list(dict.fromkeys(limit for _, limit in parts)) for parts in coverages]
        shape = len(coverages), max(map(len, limits))
        self._exposed, self._limits = np.zeros((*shape, self.ticks + 1)), np.full(shape, np.inf)
        shifts: dict[str, dict[int, Floats]] = defaultdict(dict)
        for index, parts in enumerate(coverages):
            for service, limit in parts:
                slot, ticks = limits[index].index(limit), len(service.total)
                self._exposed[index, slot, :ticks] += service.total
                self._limits[index, slot] = limit or np.inf
                for source, shift in service.shifts.items():
                    padded = np.pad(shift, ((0, 0), (0, self.ticks + 1 - ticks)))
                    shifts[source][index] = shifts[source].get(index, 0.0) + padded
        self._shifts = shifts
        self._last_age = usage.age_at_usage(self._limits)
        self._before = self._exposed.cumsum(axis=-1) - self._exposed
        self.units = np.array([sum(service.units.sum() for service, _ in parts) for parts in coverages])

    def between(self, coverage: Ints, ages: Floats, youngest: float = 0.0) -> Floats:
        """The mean exposure between neighbouring ages, as (rows, edges, classes). One coverage a row."""
        integral = np.zeros(ages.shape)
        for slot in range(self._limits.shape[1]):
            last = np.minimum(self._last_age[coverage, slot], self.ticks)[:, None]
            position = np.minimum(np.maximum(ages, youngest), last) + 0.5
            tick = position.astype(np.int64)
            place = tick + ((coverage * self._limits.shape[1] + slot) * (self.ticks + 1))[:, None, None]
            integral += self._before.take(place) + self._exposed.take(place) * (position - tick)
        return ratio(np.maximum(np.diff(integral, axis=1), 0), np.diff(ages, axis=1))

    def ages_at(self, log_scale: Floats, beta: Floats) -> Floats:
        """(rows, points, classes): when each class reaches points of the rows' own scales."""
        beta = beta[:, None, None]
        reading = np.exp(log_scale)[:, :, None] * np.exp(-beta * self.usage.log_rates)
        return age_at(reading, beta, self.usage.decline)

    def reach(self, coverage: Ints, beta: Floats, share: float) -> Floats:
        """The logarithm of the last point of each row's scale at which this share of the exposure is left."""
        # Claims may be on file only from some date on, and then exposure rises before it falls.
        envelope = np.maximum.accumulate(self._exposed[..., ::-1], axis=-1)[..., ::-1]
        wanted, slots = share * envelope[coverage, :, 0].sum(axis=1), np.arange(envelope.shape[1])[:, None]
        low, width = np.full(len(beta), -4.0), np.log(self.ticks) + 12
        for _ in range(16):
            width /= 2
            ages = self.ages_at((low + width)[:, None], beta)
            tick = np.minimum(ages + 0.5, self.ticks).astype(np.int64)
            left = envelope[coverage[:, None, None], slots, tick] * (ages <= self._last_age[coverage])
            low += width * (left.sum(axis=1) @ self.usage.shares >= wanted)
        return low

    def timing_errors(self, coverage: Ints, ages: Floats) -> dict[str, Floats]:
        """By source, (rows, points, draws): the relative errors of the exposure at ages (rows, points)."""
        tick, errors = np.minimum(ages + 0.5, self.ticks).astype(np.int64), {}
        for source, shifts in self._shifts.items():
            errors[source] = np.zeros((*ages.shape, len(next(iter(shifts.values())))))
            for index, shift in shifts.items():
                rows = coverage == index
                errors[source][rows] = ratio(shift, self._exposed[index].sum(axis=0)).T[tick[rows]]
        return errors
