"""Claims and exposure by batch, calendar month and age: the cells that the forecast's model is fitted to.

A rate is a product of three factors, one for each of those axes. Laid end to end, in the order age, batch,
month, the three axes are the "margins".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints

_MONTH = 365.25 / 12
_FIRST_EDGES = (0, 1, 4, 8, 15, 22, 30, 45)  # days
_CELL_GROWTH = 1 / 18
# Relative to the largest cell. Anything smaller is left over from differences of running sums.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Counts:
    """Rows of claims, each placed in a cell."""

    mode: Ints
    batch: Ints
    month: Ints  # of failure
    cell: Ints  # of age
    claims: Floats


@dataclass(frozen=True, eq=False)
class Cells:
    """One product. The last two batches are the units with no production date, and the next to be built."""

    ages: Floats  # (cells,): the middles, in months
    batch_months: Ints  # (batches - 2,): ascending; the month of as_of is 0
    months: Ints  # past and then future, numbered likewise; a month under way appears as both
    month_of_year: int  # of month 0; January is 0
    exposure: Floats  # (covers, batches, past months, cells): ticks in service whose claims are on file
    cover: Ints  # (modes,): modes with the same terms share an exposure
    share: Floats  # (modes, cells): what is known of the rate, such as the part within the usage limit
    part_covered: Bools  # (modes, cells): cover ends at an unknown point of the tick, so `share` is a guess
    counts: Counts
    clustering: Floats  # (modes,): the mean number of claims that arrive with any one, itself included
    mixed: Bools  # (modes,): stands for causes of failure that were not told apart
    defective: Bools  # (modes,): stands for some batches of another mode, which wear out early
    stated_bursts: Bools  # (modes, past months)
    events: Bools  # likewise: the dates of the claims show a bulk, or a campaign on some batches

    @property
    def modes(self) -> int:
        return len(self.cover)

    @property
    def past(self) -> int:
        return self.exposure.shape[2]

    @cached_property
    def axes(self) -> tuple[slice, slice, slice]:
        """Where ages, batches and past months lie in the margins."""
        cells, batches = len(self.ages), self.exposure.shape[1]
        return (
            slice(0, cells),
            slice(cells, cells + batches),
            slice(cells + batches, cells + batches + self.past),
        )

    @cached_property
    def by_month(self) -> Floats:
        """(modes, past months): the claims, bursts included."""
        return counted((self.modes, self.past), (self.counts.mode, self.counts.month), self.counts.claims)

    def observed(self, bursts: Bools) -> Floats:
        """(modes, margins): the claims outside `bursts`."""
        counts = self.counts
        claims = counts.claims * ~bursts[counts.mode, counts.month] if bursts.any() else counts.claims
        sums = [
            counted((self.modes, axis.stop - axis.start), (counts.mode, place), claims)
            for axis, place in zip(self.axes[:2], (counts.cell, counts.batch), strict=True)
        ]
        return np.hstack([*sums, self.by_month * ~bursts])


@dataclass(frozen=True, eq=False)
class Expected:
    """Some modes' expected claims, summed over one axis at a time."""

    batch_age: Floats  # (modes, batches, cells)
    batch_month: Floats
    month_age: Floats

    @classmethod
    def of(cls, exposure: Floats, by_age: Floats, by_batch: Floats, by_month: Floats) -> "Expected":
        """`exposure` is (batches, months, cells), and the factors have a row for each mode."""
        batches, months, cells = exposure.shape
        over_months = (by_month @ exposure).transpose(1, 0, 2)
        over_ages = (by_age @ exposure.reshape(-1, cells).T).reshape(-1, batches, months)
        over_batches = (by_batch @ exposure.reshape(batches, -1)).reshape(-1, months, cells)
        return cls(
            over_months * by_batch[:, :, None] * by_age[:, None],
            over_ages * by_batch[:, :, None] * by_month[:, None],
            over_batches * by_month[:, :, None] * by_age[:, None],
        )

    @cached_property
    def margins(self) -> Floats:
        return np.hstack(
            [self.batch_age.sum(axis=1), self.batch_month.sum(axis=2), self.batch_month.sum(axis=1)]
        )

    def change(self, offsets: Floats) -> Floats:
        """Of the margins, for small changes in the logs of the factors: (modes or none, margins, draws)."""
        _, batches, cells = self.batch_age.shape
        age, batch, month = np.split(offsets, [cells, cells + batches], axis=-2)
        crossed = [
            self.batch_age.mT @ batch + self.month_age.mT @ month,
            self.batch_age @ age + self.batch_month @ month,
            self.month_age @ age + self.batch_month.mT @ batch,
        ]
        return self.margins[..., None] * offsets + np.concatenate(crossed, axis=1)

    def crossed(self, design: Floats) -> Floats:
        """(modes, columns, margins): `design`, of that shape, times each mode's information."""
        return np.ascontiguousarray(self.change(design.mT).mT)

    def moved(self, offset: Floats) -> Floats:
        """`change`, for one offset to the margins of all modes."""
        return self.change(offset[:, None])[..., 0]

    def information(self) -> Floats:
        """(margins, margins): the Poisson information of all modes about the logs of the factors."""
        _, batches, cells = self.batch_age.shape
        size = self.margins.shape[1]
        age, batch, month = slice(cells), slice(cells, cells + batches), slice(cells + batches, size)
        matrix = np.zeros((size, size))
        for rows, columns, block in (
            (batch, age, self.batch_age),
            (batch, month, self.batch_month),
            (month, age, self.month_age),
        ):
            matrix[rows, columns] = block.sum(axis=0)
        return matrix + matrix.T + np.diag(self.margins.sum(axis=0))


@dataclass(frozen=True, eq=False)
class ExpectedByAge:
    """`Expected`, of modes that differ only in their factors by age, as most rare modes do."""

    weighted: Floats  # (batches, months, cells): the exposure times the factors that the modes share
    by_age: Floats  # (modes, cells)

    @cached_property
    def margins(self) -> Floats:
        return self.by_age @ self._of_ages

    def crossed(self, design: Floats) -> Floats:
        """The columns must be the same for all modes, and of age alone."""
        modes, cells = self.by_age.shape
        scaled = self.by_age[:, None] * design[0, :, :cells]
        return (scaled.reshape(-1, cells) @ self._of_ages).reshape(modes, design.shape[1], -1)

    def moved(self, offset: Floats) -> Floats:
        batches, _, cells = self.weighted.shape
        age, batch, month = np.split(offset, [cells, cells + batches])
        batch_age, month_age = self._of_ages[:, cells : cells + batches], self._of_ages[:, cells + batches :]
        of_others = [
            np.diag(batch_age @ batch + month_age @ month),
            (month @ self.weighted).T + batch_age * age[:, None],
            np.tensordot(batch, self.weighted, 1).T + month_age * age[:, None],
        ]
        return self.margins * offset + self.by_age @ np.hstack(of_others)

    def information(self) -> Floats:
        batches, _, cells = self.weighted.shape
        total = self.by_age.sum(axis=0)
        by_age = (self._of_ages * total[:, None]).T[None, cells:]
        return Expected(by_age[:, :batches], (self.weighted @ total)[None], by_age[:, batches:]).information()

    @cached_property
    def _of_ages(self) -> Floats:
        """(cells, margins): what a factor of 1 at each age adds to the margins."""
        batches, months, _ = self.weighted.shape
        batch_age, month_age = (
            np.ones(months) @ self.weighted,
            np.tensordot(np.ones(batches), self.weighted, 1),
        )
        return np.hstack([np.diag(batch_age.sum(axis=0)), batch_age.T, month_age.T])


def age_edges(ages: int, monthly: bool) -> Ints:
    """Cells of about a month; finer at first, where rates change fast, and coarser after three years."""
    months = [0 if monthly else 2]
    while months[-1] * (1 if monthly else _MONTH) < ages:
        months.append(months[-1] + max(int(months[-1] * _CELL_GROWTH), 1))
    return np.array(months if monthly else [*_FIRST_EDGES, *np.ceil(np.array(months) * _MONTH).astype(int)])


def ticks_in_service(units: Floats, first_sale: int, times: Ints, edges: Ints) -> Floats:
    """(batches, spans, cells), for the spans of ticks from each of `times` up to the next.

    `units[b, i]` were sold at the tick `first_sale + i`. Ages from the last edge on do not count.
    """
    sold = units.cumsum(axis=1)
    # The second running sum adds up the ticks; past the last sale it grows in a straight line.
    running = np.concatenate([np.zeros((len(units), 1)), sold.cumsum(axis=1)], axis=1)
    places = times[:, None] - edges - first_sale
    at_edges = running[:, places.clip(0, units.shape[1])]
    at_edges += sold[:, -1, None, None] * np.maximum(places - units.shape[1], 0)
    by_span = at_edges[:, 1:] - at_edges[:, :-1]
    ticks = by_span[..., :-1] - by_span[..., 1:]
    return ticks * (ticks > _ROUNDING * running[:, -1, None, None])
