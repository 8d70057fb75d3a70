"""Claims placed on an axis: one by one, and counted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Entries:
    """Claims placed in the rows of a group: each counts in the row of its mode, and in row 0, any mode."""

    claim: Ints  # index into the sample's claims
    row: Ints
    point: Ints
    quantity: Floats
    weight: Floats  # above 1 for a claim that also stands in for those with no reading
    estimable: Bools  # per row: false if it has claims and none has a reading

    def take(self, chosen: Ints) -> "Entries":
        claim, row, point = self.claim[chosen], self.row[chosen], self.point[chosen]
        return Entries(claim, row, point, self.quantity[chosen], self.weight[chosen], self.estimable)


@dataclass(frozen=True, eq=False)
class Tally:
    counts: Floats  # (rows, points), reweighted
    squares: Floats  # the sums of squared weights
    seen: Floats  # not reweighted
    claimants: Floats  # (rows, strata)
    estimable: Bools


def added(parts: Sequence[tuple[Tally, list[int]]], rows: int) -> Tally:
    """Each tally comes with the rows that its own rows go to."""

    def total(name: str) -> Floats:
        sums = np.zeros((rows, getattr(parts[0][0], name).shape[1]))
        for tally, places in parts:
            sums[places] += getattr(tally, name)
        return sums

    counts = total("counts")
    unweighted = all(tally.squares is tally.counts for tally, _ in parts)
    squares, seen = (counts, counts) if unweighted else (total("squares"), total("seen"))
    return Tally(counts, squares, seen, total("claimants"), np.ones(rows, dtype=bool))
