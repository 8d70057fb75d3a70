"""Exposure where units leave at different ages: as their cover ends, or as they are taken out of service."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.removals import PastRemovals

# Bounds the memory: a block has so many rows, each as long as the age axis.
_AGES_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Leaving:
    """Hazards per tick of leaving service."""

    unrecorded: float = 0.0
    recorded: Floats = field(default_factory=lambda: np.zeros(1))  # by age; the last goes on for ever
    past: PastRemovals | None = None  # None if no removal is on file

    @property
    def happens(self) -> bool:
        return bool(self.unrecorded or self.recorded.any())


@dataclass(frozen=True, eq=False)
class Stays:
    """Counts of units that are alike in their age now and in their end.

    Units are exposed whether or not they have failed. One that was written off counts on, with the chance
    that it would not have been removed since.
    """

    age: Ints  # negative for units not yet sold
    last: Ints  # the last age at which they can claim
    removed: Bools  # their removal is on file, so they were in service until `last`
    units: Floats
    leaving: Leaving
    written_off: Ints | None = None  # the age at which a failure ended them, or any age from `last` on

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of parts that have the same `leaving`, one part after another."""
        names = ["age", "last", "removed", "units"] + ["written_off"] * (parts[0].written_off is not None)
        columns: dict[str, Any] = {name: np.concatenate([getattr(x, name) for x in parts]) for name in names}
        return replace(parts[0], **columns)

    def where(self, kept: Bools) -> Self:
        columns = {name: getattr(self, name)[kept] for name in ("age", "last", "removed", "units")}
        written_off = None if self.written_off is None else self.written_off[kept]
        return replace(self, **columns, written_off=written_off)

    def in_cover(self, ages: int) -> tuple[Ints, Floats]:
        """The distinct ages now, and for each the units expected in service and in cover at every age."""
        now, row = np.unique(self.age, return_inverse=True)
        t, staying, past = np.arange(ages), self.units * ~self.removed, self.leaving.past

        def lasting(units: Floats, last: Ints = self.last) -> Floats:
            ending = totals(row * ages + np.minimum(last, ages - 1), units, len(now) * ages)
            return ending.reshape(-1, ages)[:, ::-1].cumsum(axis=1)[:, ::-1]

        if past and self.written_off is not None and (ended := self.written_off < self.last).any():
            failed = np.minimum(self.written_off, self.last)
            # Divided by the chance of staying until its failure, a unit counts as 1 at that age.
            weight = ratio(staying * ended, past.chance(self.age, failed))
            since = np.maximum(lasting(weight) - lasting(weight, failed), 0) * past.chance(now[:, None], t)
            covered = lasting(staying, failed) + since
        else:
            covered = lasting(staying)
        covered = covered * np.exp(-self.leaving.unrecorded * t)
        if self.leaving.recorded.any() and (now < ages - 2).any():
            # Up to now, removals are known unit by unit. Only those to come are a matter of chance.
            spent = np.append(0.0, self.leaving.recorded.take(t, mode="clip").cumsum())
            covered *= np.exp(np.minimum(spent.take(now + 1, mode="clip")[:, None] - spent[:-1], 0))
        return now, covered + lasting(self.units * self.removed) if self.removed.any() else covered

    def by_time(self, edges: Ints, first: int, last: int) -> Floats:
        """(ticks, cells): the exposure in each cell of age at the ticks from `first` to `last`. Now is 0."""
        cells, ticks = len(edges) - 1, last - first + 1
        cell, exposure = np.repeat(np.arange(cells), np.diff(edges)), np.zeros((ticks + 2) * cells)
        for now, covered in self._blocks(len(cell), last):
            ages = np.arange(covered.shape[1])
            # Times outside the span fall into a spare row at either end.
            tick = (ages - now[:, None] - first).clip(-1, ticks) + 1
            exposure += totals((tick * cells + cell[ages]).ravel(), covered.ravel(), len(exposure))
        return exposure.reshape(-1, cells)[1:-1]

    def on_file(self, recorded: Floats, group_of_age: Ints, groups: int, ages: int) -> Floats:
        """(groups, ages): so far. A failure x ticks ago is on file with chance `recorded[x]`."""
        exposed, chance = np.zeros((groups, ages)), np.append(recorded, 0.0)
        for now, covered in self._blocks(ages, 0):
            covered *= chance[np.maximum(now[:, None] - np.arange(covered.shape[1]), -1)]
            present, group = np.unique(group_of_age[now], return_inverse=True)
            exposed[present, : covered.shape[1]] += (np.arange(len(present))[:, None] == group) @ covered
        return exposed

    def _blocks(self, ages: int, ticks_ahead: int) -> Iterator[tuple[Ints, Floats]]:
        for youngest in np.unique(self.age // _AGES_AT_ONCE) * _AGES_AT_ONCE:
            block = self.where((self.age >= youngest) & (self.age < youngest + _AGES_AT_ONCE))
            if (reach := min(ages, int(block.age.max()) + ticks_ahead + 1)) > 0:
                yield block.in_cover(reach)
