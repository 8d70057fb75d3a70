"""Arrays of rows by points that are mostly empty, such as the claims of thousands of parts by day of age.

Only the places that hold something are listed, and an array of values has one entry for each of them. So
the work grows with the claims, and not with the rows times the points.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from estimators.arrays import Floats, Ints, blocks, running_products, totals

# Working arrays of this many numbers stay in the processor's cache.
_NUMBERS_AT_ONCE = 250_000
# With more than this share of its places filled, an array is quicker to work on whole.
_CROWDED_SHARE = 0.12


@dataclass(frozen=True, eq=False)
class Places:
    """Distinct places in an array of `rows` by `points`, sorted by row and then by point."""

    row: Ints
    point: Ints
    rows: int
    points: int
    starts: Ints = field(init=False)  # (rows + 1,): the places of row r are starts[r]:starts[r + 1]

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", np.searchsorted(self.row, np.arange(self.rows + 1)))

    @classmethod
    def of(cls, row: Ints, point: Ints, rows: int, points: int) -> tuple[Self, Ints]:
        """The places that some entries occupy, and for each entry the number of its place."""
        flat = row * np.int64(points) + point
        if rows * points <= 16 * len(flat):  # then marking them is quicker than sorting them
            number = np.zeros(rows * points, dtype=np.int64)
            number[flat] = 1
            occupied = np.flatnonzero(number)
            number[occupied] = np.arange(len(occupied))
            place = number.take(flat)
        else:
            occupied, place = np.unique(flat, return_inverse=True)
        return cls(*np.divmod(occupied, max(points, 1)), rows, points), place

    @classmethod
    def covering(cls, row: Ints, point: Ints, rows: int, points: int) -> tuple[Self, Ints]:
        """As `of`, but simply all places if there are fewer of them than entries."""
        if rows * points > len(row):
            return cls.of(row, point, rows, points)
        return cls(*np.divmod(np.arange(rows * points), points), rows, points), row * np.int64(points) + point

    @classmethod
    def where(cls, dense: np.ndarray) -> Self:
        """The places at which an array of (rows, points) is not 0."""
        rows, points = dense.shape
        return cls(*np.divmod(np.flatnonzero(dense != 0), max(points, 1)), rows, points)

    def __len__(self) -> int:
        return len(self.row)

    def take(self, dense: Floats) -> Floats:
        """The values of an array of (rows, points) at these places."""
        return dense[self.row, self.point]

    def dense(self, values: Floats) -> Floats:
        """The values as an array of (rows, points), with 0 elsewhere."""
        dense = np.zeros((self.rows, self.points))
        dense[self.row, self.point] = values
        return dense

    def matrix(self, values: Floats) -> Any:
        """The values as a matrix of (rows, points), sparse or dense, whichever is quicker to multiply."""
        if self._crowded:
            return self.dense(values)
        return csr_array((values, self.point, self.starts), (self.rows, self.points))

    @property
    def _crowded(self) -> bool:
        return len(self) > _CROWDED_SHARE * self.rows * self.points

    def of_rows(self, rows: slice) -> tuple["Places", slice]:
        """The places in some rows, which are numbered from 0 there, and where their values are."""
        own = slice(self.starts[rows.start], self.starts[rows.stop])
        if rows.stop - rows.start == self.rows:
            return self, own
        return Places(self.row[own] - rows.start, self.point[own], rows.stop - rows.start, self.points), own

    def in_blocks(self, numbers_per_row: int) -> Iterator[tuple[slice, "Places", slice]]:
        """Each block's rows, places and values, for work that needs so many numbers for each row."""
        for rows in blocks(self.rows, max(_NUMBERS_AT_ONCE // max(numbers_per_row, 1), 1)):
            yield rows, *self.of_rows(rows)

    def sums(self, values: Floats) -> Floats:
        """(rows,): the sum of each row."""
        return _sums_between(values, self.starts)

    def so_far(self, values: Floats) -> Floats:
        """For each place, the sum of its row up to and including it."""
        if self._crowded:
            return self.take(self.dense(values).cumsum(axis=1))
        sums, widths = np.empty(len(values)), np.diff(self.starts)
        # Rows of about the same width are padded to an array, so that no row's rounding reaches another.
        narrowest, widest = 0, int(widths.max(initial=0))
        while narrowest < widest:
            rows = np.flatnonzero(widths > narrowest)
            width = min(max(8 * narrowest, 8, _NUMBERS_AT_ONCE // 16 // len(rows)), widest)
            rows = rows[widths[rows] <= width]
            filled = np.arange(width) < widths[rows, None]
            own = (self.starts[rows, None] + np.arange(width))[filled]
            padded = np.zeros(filled.shape)
            padded[filled] = values[own]
            sums[own], narrowest = padded.cumsum(axis=1)[filled], width
        return sums

    def running_sums(self, values: Floats, ends: Ints) -> Floats:
        """(rows, ends): the sum of each row over the points before each of the ascending ends."""
        steps = len(ends) + 1
        by_step = _sums_between(values, self._step_starts(ends))
        return by_step.reshape(self.rows, steps)[:, :-1].cumsum(axis=1)

    def running_squares(self, values: Floats, basis: Floats, ends: Ints) -> Floats:
        """(rows, ends): the squared length of the running sum of `values * basis[point]`.

        `basis` is (points, k).
        """
        squares, steps = np.empty((self.rows, len(ends))), len(ends) + 1
        for rows, places, own in self.in_blocks(steps * basis.shape[1] // 2):
            if places._crowded:
                sums = running_products(places.dense(values[own]), basis.T, ends)
                squares[rows] = np.einsum("rke,rke->re", sums, sums)
                continue
            starts = places._step_starts(ends)
            by_step = csr_array((values[own], places.point, starts), (places.rows * steps, self.points))
            sums = (by_step @ basis).reshape(places.rows, steps, -1)[:, :-1]
            for step in range(1, len(ends)):
                sums[:, step] += sums[:, step - 1]
            squares[rows] = np.vecdot(sums, sums)
        return squares

    def _step_starts(self, ends: Ints) -> Ints:
        """Where the places of each row's steps start. A step leads up to an end, or past all of them."""
        steps, step = len(ends) + 1, np.searchsorted(ends, np.arange(self.points), side="right")
        sizes = np.bincount(self.row * steps + step.take(self.point), minlength=self.rows * steps)
        return np.append(0, sizes.cumsum())


def _sums_between(values: Floats, starts: Ints) -> Floats:
    """The sum from each of the ascending starts to the next. The last is the number of values."""
    sums, filled = np.zeros(len(starts) - 1), np.flatnonzero(starts[1:] > starts[:-1])
    sums[filled] = np.add.reduceat(values, starts[filled])
    return sums


def added_up(parts: Sequence[tuple[Places, Floats]]) -> tuple[Places, Floats]:
    """The sum of several arrays with the same rows and points. The values of each are (kinds, places)."""
    if len(parts) == 1:
        return parts[0]
    row, point = (np.concatenate([getattr(each, name) for each, _ in parts]) for name in ("row", "point"))
    places, place = Places.of(row, point, parts[0][0].rows, parts[0][0].points)
    values = np.hstack([values for _, values in parts])
    return places, np.array([totals(place, each, len(places)) for each in values])
