"""Single claims, for the estimates in which a unit's claims go together."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ClaimList:
    """Each claim counts in one row. The claims of a unit in one row are all in one list."""

    row: Ints
    point: Ints
    stratum: Ints
    quantity: Floats  # so many alike
    repeats: Ints  # the positions of the claims whose unit has others
    unit: Ints  # for each of `repeats`
    weight: Floats | None = None  # above 1 for a claim that also stands in for others
    cost: Floats | None = None

    @property
    def counted(self) -> Floats:
        return self.quantity if self.weight is None else self.quantity * self.weight

    def places(self, points: int) -> Ints:
        """In a flat array of rows by points."""
        return self.row * points + self.point

    def where(self, kept: Bools) -> "ClaimList":
        if kept.all():
            return self
        row, point, stratum = self.row[kept], self.point[kept], self.stratum[kept]
        weight, cost = (None if each is None else each[kept] for each in (self.weight, self.cost))
        stays = kept[self.repeats]
        repeats = kept.cumsum()[self.repeats[stays]] - 1
        return ClaimList(row, point, stratum, self.quantity[kept], repeats, self.unit[stays], weight, cost)

    def of_rows(self, rows: slice) -> "ClaimList":
        """With those rows numbered from 0."""
        if not rows.start and self.row.max(initial=0) < rows.stop:
            return self
        own = self.where((self.row >= rows.start) & (self.row < rows.stop))
        return replace(own, row=own.row - rows.start)

    def by_unit(self) -> tuple[Ints, Ints]:
        """The repeats, with those of one unit and row adjacent and in order along the axis, and for each
        how many of these come before it."""
        row, point = self.row[self.repeats], self.point[self.repeats]
        owner = self.unit * (row.max(initial=0) + 1) + row
        order = np.argsort(owner * (point.max(initial=0) + 1) + point, kind="stable")
        index = np.arange(len(order))
        starts = np.maximum.accumulate(index * (np.diff(owner[order], prepend=-1) != 0))
        return self.repeats[order], index - starts
