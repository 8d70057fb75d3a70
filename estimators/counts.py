"""Claims counted by row and by point of an axis: what the estimators of first failures take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Floats, Ints, totals
from estimators.claim_list import ClaimList
from estimators.places import Places, added_up


@dataclass(frozen=True, eq=False)
class Counts:
    """Each array has one entry for each of the places. A row is usually a failure mode."""

    places: Places
    claims: Floats  # with those that they stand in for
    squares: Floats  # the sum of the squared weights of the claims
    seen: Floats  # without those that they stand in for

    @classmethod
    def of(cls, listed: ClaimList, rows: int, points: int) -> Self:
        places, place = Places.of(listed.row, listed.point, rows, points)
        seen = totals(place, listed.quantity, len(places))
        if listed.weight is None:
            return cls(places, seen, seen, seen)
        claims, squares = (totals(place, listed.counted * each, len(places)) for each in (1, listed.weight))
        return cls(places, claims, squares, seen)

    @classmethod
    def from_dense(cls, claims: Floats, squares: Floats | None = None) -> Self:
        """From arrays of (rows, points)."""
        places = Places.where(claims)
        own = places.take(claims).astype(float)
        return cls(places, own, own if squares is None else places.take(squares), own)

    @classmethod
    def summed(cls, parts: Sequence[Self]) -> Self:
        """Of several counts with the same rows and points."""
        if len(parts) == 1:
            return parts[0]
        places, sums = added_up(
            [(each.places, np.array([each.claims, each.squares, each.seen])) for each in parts]
        )
        return cls(places, *sums)

    def of_rows(self, rows: slice) -> "Counts":
        """With those rows numbered from 0."""
        places, own = self.places.of_rows(rows)
        return Counts(places, self.claims[own], self.squares[own], self.seen[own])

    def of_points(self, points: slice) -> "Counts":
        """With those points numbered from 0."""
        row, point = self.places.row, self.places.point - points.start
        own = (point >= 0) & (point < (length := points.stop - points.start))
        places = Places(row[own], point[own], self.places.rows, length)
        return Counts(places, self.claims[own], self.squares[own], self.seen[own])

    def select(self, rows: Ints) -> "Counts":
        """With those rows, in that order. A row may be named several times."""
        starts, widths = self.places.starts[rows], np.diff(self.places.starts)[rows]
        own = np.arange(widths.sum()) + (starts - widths.cumsum() + widths).repeat(widths)
        places = Places(
            np.arange(len(rows)).repeat(widths), self.places.point[own], len(rows), self.places.points
        )
        return Counts(places, self.claims[own], self.squares[own], self.seen[own])
