"""Lays one product's part of the triangle out in the model's cells: rows by batch, period and age.

A row is a mode with a fit of its own, or all the modes with few claims that have the same cover.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.age_cells import cell_of, counted, middles
from estimators.arrays import Bools, Floats, Ints, narrow, ratio, totals
from estimators.bulks import in_bulk
from estimators.intervals import surprise
from estimators.rates.mode_mix import ModeMix
from estimators.rates.terms import Axes
from estimators.rates.usage_limit import Inside, Readings, share_inside
from estimators.timeline import Timeline
from estimators.triangle import NEXT_BATCH, NEXT_UNIT, SOLD, UNDATED_BATCH, Claims, Product, Triangle

_MONTH = 365.25 / 12
_FIRST_EDGES = (0, 1, 4, 8, 15, 22, 30, 45)  # days
_CELL_GROWTH = 1 / 18
# A mode has a row of its own from so many visits, or if its claims crowd into one batch or month so much.
_OWN_VISITS, _CROWDED, _MOST_ROWS = 60, 8.0, 200
# An age counts as observed once this share of the exposure that it will ever have is on file.
_OBSERVED_SHARE = 0.05


def age_edges(ages: int, monthly: bool) -> Ints:
    """Cells of about a month; finer at first, where rates change fast, and coarser after three years."""
    months = [0 if monthly else 2]
    while months[-1] * (1 if monthly else _MONTH) < ages:
        months.append(months[-1] + max(int(months[-1] * _CELL_GROWTH), 1))
    return np.array(months if monthly else [*_FIRST_EDGES, *np.ceil(np.array(months) * _MONTH).astype(int)])


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells that have exposure, ordered by batch, period and age. Each index is into its axis."""

    batch: Ints
    period: Ints
    age: Ints
    ticks: Floats  # (cohorts, cells). A cohort is the units with one usage limit under one cover.
    sizes: tuple[int, int, int]  # of the axes of age, batch and period

    @classmethod
    def of(cls, ticks: Floats) -> "Cells":
        """From (cohorts, batches, periods, ages)."""
        flat = np.flatnonzero(ticks.any(axis=0))
        batch, period, age = (narrow(each) for each in np.unravel_index(flat, ticks.shape[1:]))
        sizes = ticks.shape[3], ticks.shape[1], ticks.shape[2]
        return cls(batch, period, age, ticks.reshape(len(ticks), -1)[:, flat], sizes)

    def places(self, axis: int) -> Ints:
        return (self.age, self.batch, self.period)[axis]

    def of_claims(self, placed: "Placed") -> Ints:
        """The cell of each claim, or one past the last for a claim where there is no exposure."""
        ages, batches, periods = self.sizes
        cell = np.full((batches, periods + 1, ages), len(self.age))
        cell[self.batch, self.period, self.age] = np.arange(len(self.age))
        return cell[placed.batch, np.minimum(placed.period, periods), placed.age]

    def summed(self, values: Floats, *axes: int) -> Floats:
        """From (rows, cells) to (rows, *those axes)."""
        flat, shape = np.arange(len(values))[:, None], [len(values)]
        for axis in axes:
            flat = flat * self.sizes[axis] + self.places(axis)
            shape.append(self.sizes[axis])
        return totals(flat.ravel(), values.ravel(), int(np.prod(shape))).reshape(shape)

    def margins(self, values: Floats) -> Floats:
        """From (rows, cells) to (rows, margins)."""
        return np.hstack([self.summed(values, axis) for axis in range(3)])

    def at(self, logs: Floats) -> Floats:
        """From (rows, margins) to the sum of each cell's three, (rows, cells)."""
        ages, batches, _ = self.sizes
        by_age, by_batch, by_period = logs[:, :ages], logs[:, ages:], logs[:, ages + batches :]
        return by_age.take(self.age, 1) + by_batch.take(self.batch, 1) + by_period.take(self.period, 1)

    def crossed(self, values: Floats) -> Floats:
        """(rows, margins, margins): the sum over the cells that lie in both: the Poisson information."""
        size, starts = sum(self.sizes), np.cumsum([0, *self.sizes])
        found = np.zeros((len(values), size, size))
        for first, second in ((0, 1), (0, 2), (1, 2)):
            sums, at = (
                self.summed(values, first, second),
                [slice(*starts[n : n + 2]) for n in (first, second)],
            )
            found[:, at[0], at[1]], found[:, at[1], at[0]] = sums, sums.mT
        found[:, np.arange(size), np.arange(size)] = found.sum(axis=2) / 2
        return found


@dataclass(frozen=True, eq=False)
class Grid:
    """Where a product's units and claims lie on the model's axes."""

    timeline: Timeline
    edges: Ints  # of the cells of age, in ticks
    axes: Axes
    cohorts: Sequence[tuple[int, float]]  # the cover and the usage limit of each

    def batch_of(self, part: Triangle) -> Ints:
        """For each group. One whose month has no units counts as undated."""
        batches = np.append(self.axes.batches, [NEXT_BATCH, UNDATED_BATCH])
        place = np.searchsorted(batches, part.groups["batch"])
        return np.where(batches[place] == part.groups["batch"], place, len(batches) - 1)

    def cells(self, part: Triangle) -> tuple[Cells, Cells]:
        """The exposure of some of the product's units whose claims are on file, and that still to report."""
        part, timeline = part.rollup("batch"), self.timeline
        period, *shares = timeline.pieces
        batch, (ages, batches, periods) = self.batch_of(part), self.axes.sizes
        on_file, to_come = (np.zeros((len(self.cohorts), batches, n, ages)) for n in (timeline.past, periods))
        for units in part.units:
            ticks = units.ticks(part.size, timeline.cuts, self.edges)
            for found, share in zip((on_file, to_come), shares, strict=True):
                pieces = np.flatnonzero(share)
                if len(pieces):
                    within = slice(pieces[0], pieces[-1] + 1)
                    span = np.arange(period[pieces[0]], period[pieces[-1]] + 1)
                    sums = (span[:, None] == period[within]) * share[within] @ ticks[:, within]
                    found[
                        self.cohorts.index((units.cover, units.usage_limit)), batch, span[0] : span[-1] + 1
                    ] += sums
        return Cells.of(on_file), Cells.of(to_come)

    def on_file_by_age(self, part: Triangle, edges: Ints) -> Floats:
        """(cohorts, batches, cells between any `edges`): the exact ticks whose claims are on file."""
        part, share = part.rollup("batch"), self.timeline.on_file
        starts = np.flatnonzero(np.diff(share, prepend=-1))
        cuts = np.append(starts, len(share)) + self.timeline.bounds[0]
        found = np.zeros((len(self.cohorts), self.axes.sizes[1], len(edges) - 1))
        for units in part.units:
            own = found[self.cohorts.index((units.cover, units.usage_limit))]
            own[self.batch_of(part)] += share[starts] @ units.ticks(part.size, cuts, edges)
        return found


@dataclass(frozen=True, eq=False)
class Placed:
    """For each row of a product's claims: its indexes among the product's modes and on the model's axes."""

    mode: Ints  # the one under which it would be booked today
    batch: Ints
    period: Ints
    age: Ints


@dataclass(frozen=True, eq=False)
class Layout:
    product: Product
    grid: Grid
    mix: ModeMix
    row_of: Ints  # (modes,)
    split: Floats  # (modes, ages): the mode's share of its row
    shape: Floats  # (rows, ages): the log of the rate that the modes' powers of age give together
    units: Floats  # (batches,): sold
    on_file: Cells
    to_come: Mapping[int, Cells]  # by the status of the units
    counts: Floats  # (rows, cells on file)
    share: Floats  # (rows, cohorts, ages): of the ticks, what counts as exposure for the row
    widths: Floats  # (rows, ages): the ticks for which a unit can fail at that age
    inside: Inside | None  # under each row's highest usage limit
    in_bulk: Floats  # (rows, past periods): the claims that came in one delivery
    clustering: Floats  # (1 + rows,): claims per visit, of all rows together and of each
    unit_variance: Floats  # (1 + rows,): the relative variance of a sum, since some units claim more
    depletion: Floats  # (rows,): 1 where each claim leaves one unit fewer that can have it, 0 where none does

    @property
    def usage_unknown(self) -> bool:
        """Whether there is a usage limit, and nothing says how many units pass it."""
        return self.inside is None and any(limit < np.inf for _, limit in self.grid.cohorts)

    @property
    def axes(self) -> Axes:
        return self.grid.axes

    @property
    def rows(self) -> int:
        return len(self.counts)

    def exposure(self, cells: Cells) -> Floats:
        """(rows, cells), whether or not the units have failed."""
        return np.einsum("rkc,kc->rc", self.share.take(cells.age, axis=2), cells.ticks)

    @property
    def ahead(self) -> list[Cells]:
        """What the units sold, and the next one, have still to report."""
        return [cells for status, cells in self.to_come.items() if status in (SOLD, NEXT_UNIT)]

    @cached_property
    def observed_ages(self) -> Bools:
        """(rows, ages): those that enough units have reached."""
        seen, unseen = (each.summed(self.exposure(each), 0) for each in (self.on_file, self.to_come[SOLD]))
        return np.asarray((seen > 0) & (seen >= _OBSERVED_SHARE * (seen + unseen)))

    @cached_property
    def failed_shares(self) -> tuple[Floats, Floats]:
        """(rows, batches, ages): the share of the units that the claims on file have used up by the middle of
        that age, and the share of the exposure that is still to be reported."""
        cells = [self.on_file, *self.ahead]
        seen, *unseen = (each.summed(self.exposure(each), 1, 0) for each in cells)
        whole = seen + sum(unseen)
        failing = ratio(self.on_file.summed(self.counts, 1, 0), whole) * self.widths[:, None]
        return (failing.cumsum(axis=2) - failing / 2) * self.depletion[:, None, None], 1 - ratio(seen, whole)

    @cached_property
    def at_risk(self) -> Floats:
        """(rows, cells on file): the exposure of the units that can still have the mode."""
        cells = self.on_file
        return self.exposure(cells) * (1 - self.failed_shares[0][:, cells.batch, cells.age]).clip(0.02)

    def place(self, part: Triangle) -> Placed:
        return _placed(part, self.grid, self.mix)


def grid_of(part: Triangle, product: Product, edges: Ints, last_month: int) -> Grid:
    """`edges` are the fleet's, and failures count until the end of `last_month`."""
    calendar, sold = part.calendar, part.select(status=SOLD)
    oldest = max(int(each.stays.age.max()) for each in sold.units)
    first_sale = min(-oldest, int(part.claims.sold.min(initial=0)))
    timeline = Timeline.of(calendar, product.reporting, first_sale, part.now, last_month, part.claims.failed)
    ages = timeline.bounds[-1] - first_sale if product.age_limit is None else product.age_limit + 1
    edges = edges[: max(np.searchsorted(edges, ages), 1) + 1]
    by_batch = sold.rollup("batch")
    units = by_batch.units_by_group()
    dated = (by_batch.groups["batch"] < NEXT_BATCH) & (units > 0)
    middle = int(np.searchsorted(units[dated].cumsum(), units[dated].sum() / 2))
    axes = Axes(
        middles(edges) * 12 / calendar.ticks_per_year,
        by_batch.groups["batch"][dated],
        middle,
        timeline.months,
        timeline.lengths,
        timeline.past,
        calendar.as_of.month - 1,
        timeline.lag_change,
        timeline.shorter_lag,
    )
    return Grid(timeline, edges, axes, sorted({(each.cover, each.usage_limit) for each in part.units}))


def layout_of(part: Triangle, product: Product, grid: Grid, mix: ModeMix, named: Collection[int]) -> Layout:
    """The `named` modes get rows of their own, however few their claims."""
    claims, placed, sold = part.claims, _placed(part, grid, mix), part.select(status=SOLD)
    on_file, in_field = grid.cells(sold)
    others = {int(part.groups["status"][group]) for x in part.units for group in np.unique(x.group)} - {SOLD}
    to_come = {SOLD: in_field} | {each: grid.cells(part.select(status=each))[1] for each in others}
    units = counted((grid.axes.sizes[1],), (grid.batch_of(sold),), sold.units_by_group())

    row_of = _rows(part, placed, mix, [*named, *product.stops], grid.axes)
    rows, row, ages = int(row_of.max()) + 1, row_of[placed.mode], grid.axes.ages
    split, shape = np.ones((len(row_of), len(ages))), np.zeros((rows, len(ages)))
    for pooled in np.flatnonzero(np.bincount(row_of) > 1):
        rates = mix.rates(ages, row_of == pooled)
        split[row_of == pooled], shape[pooled] = (
            ratio(rates, rates.sum(axis=0)),
            np.log(rates.sum(axis=0) + 1e-300),
        )
    first_mode = mix.modes[np.unique(row_of, return_index=True)[1]]
    share, widths, inside = _shares(part, product, grid, first_mode, row, placed.age)

    # A claim past the age at which its mode stops, or with an estimated sale date, may have no exposure.
    counts = counted((rows, len(on_file.age) + 1), (row, on_file.of_claims(placed)), claims.count)[:, :-1]
    exposure = np.einsum("rkc,kc->rc", share.take(on_file.age, axis=2), on_file.ticks)
    counts *= exposure > 0

    bulk = claims.count * in_bulk(row, claims.failure_day, claims.report_day, claims.count)
    in_one = counted((rows, grid.axes.sizes[2]), (row, placed.period), bulk)[:, : grid.axes.past]
    clustering, unit_variance, once = _repeats(claims, placed, row_of, units)
    # Where more claims than units seem to have come, some units must have claimed twice.
    failing = (ratio(on_file.summed(counts, 0), on_file.summed(exposure, 0) + widths) * widths).sum(axis=1)
    depletion = once * np.clip((1.1 - failing) / 0.2, 0, 1)
    depletion *= ratio(totals(row_of, mix.share**2, rows), totals(row_of, mix.share, rows) ** 2)
    return Layout(
        *(product, grid, mix, row_of, split, shape, units, on_file, to_come, counts, share, widths, inside),
        *(in_one, clustering, unit_variance, depletion),
    )


def _placed(part: Triangle, grid: Grid, mix: ModeMix) -> Placed:
    claims, place = part.claims, narrow(np.zeros(len(part.modes), dtype=np.int64))
    place[mix.modes] = np.arange(len(mix.modes))
    age = cell_of(np.minimum(claims.failed - claims.sold, grid.edges[-1] - 1), grid.edges)
    batch = grid.batch_of(part)[claims.group]
    return Placed(place[part.successor[claims.mode]], batch, grid.timeline.period_of(claims.failed), age)


def _rows(part: Triangle, placed: Placed, mix: ModeMix, named: Sequence[int], axes: Axes) -> Ints:
    """For each of the product's modes."""
    claims, modes = part.claims, len(mix.modes)
    visits = totals(placed.mode, claims.count * _first_of_visit(claims, placed.mode), modes)
    crowding = np.zeros(modes)
    for place, size in ((placed.batch, axes.sizes[1]), (placed.period, axes.sizes[2])):
        seen = counted((modes, size), (placed.mode, place), claims.count) * ratio(visits, mix.claims)[:, None]
        mode, at = np.nonzero(seen > 3)
        due = visits[mode] * ratio(seen.sum(axis=0), visits.sum())[at]
        np.maximum.at(crowding, mode, surprise(seen[mode, at], due))
    merit = np.maximum(visits / _OWN_VISITS, crowding / _CROWDED)
    own = (merit >= 1) & (np.argsort(np.argsort(-merit, kind="stable")) < _MOST_ROWS) | np.isin(
        mix.modes, named
    )
    return np.unique(
        np.where(own, np.arange(modes), modes + part.cover_of_mode[mix.modes]), return_inverse=True
    )[1]


def _first_of_visit(claims: Claims, key: Ints) -> Bools:
    """False for a claim whose unit has an earlier row with the same key and the same tick of failure."""
    first, rows = np.ones(len(claims), dtype=bool), np.flatnonzero(claims.unit >= 0)
    rows = rows[np.lexsort((key[rows], claims.failed[rows], claims.unit[rows]))]
    first[rows[1:]] = np.any([np.diff(each[rows]) != 0 for each in (claims.unit, claims.failed, key)], axis=0)
    return first


def _shares(
    part: Triangle, product: Product, grid: Grid, modes: Ints, row: Ints, age: Ints
) -> tuple[Floats, Floats, Inside | None]:
    """`Layout.share`, `widths` and `inside`. `modes` has one of each row's modes."""
    claims, edges, rows = part.claims, grid.edges, len(modes)
    covers, limits = (np.array(each) for each in zip(*grid.cohorts, strict=True))
    cover = np.where(np.isin(part.cover_of_mode[modes], covers), part.cover_of_mode[modes], covers[0])
    stop_age, stop_usage = np.array([product.stops.get(mode, (np.inf, np.inf)) for mode in modes.tolist()]).T
    applies, limits = cover[:, None] == covers, np.minimum(limits, stop_usage[:, None])
    last = np.array([max(x.stays.last.max() for x in part.units if x.cover == each) for each in cover])
    covered, until_stop = (
        np.diff(np.minimum(edges, x[:, None] + 1)) for x in (last, np.minimum(last, stop_age))
    )
    # Failures have half a tick to happen in, in the tick of sale and in the month in which cover ends.
    half = 1 / (1 + ((edges[:-1] == 0) | ((edges[:-1] == last[:, None]) & part.calendar.monthly)))
    share = applies[..., None] * (ratio(until_stop, covered) * half)[:, None]

    distinct, cells, inside = np.unique(limits), len(edges) - 1, None
    if distinct[0] < np.inf:
        highest, read = np.where(applies, limits, 0).max(axis=1), np.flatnonzero(claims.rate >= 0)
        own = np.searchsorted(distinct, np.minimum(claims.usage_limit[read], highest[row[read]]))
        readings = Readings(row[read], own * cells + age[read], claims.rate[read], claims.count[read])
        inside = share_inside(
            readings, product.usage, distinct.repeat(cells), np.tile(middles(edges), len(distinct)), rows
        )
    if inside:
        each_row = np.arange(rows)[:, None]
        share = share * inside.share.reshape(rows, -1, cells)[each_row, np.searchsorted(distinct, limits)]
        at = each_row, np.searchsorted(distinct, highest)[:, None] * cells + np.arange(cells)
        inside = Inside(inside.share[at], inside.log_error[at], inside.survey_errors[at])
    return share, until_stop * half, inside


def _repeats(claims: Claims, placed: Placed, row_of: Ints, units: Floats) -> tuple[Floats, Floats, Floats]:
    """`Layout.clustering` and `unit_variance`, and how far each row's modes strike a unit only once."""
    rows, repeated = int(row_of.max()) + 1, np.flatnonzero(claims.unit >= 0)
    unit, row = claims.unit[repeated].astype(np.int64), row_of[placed.mode[repeated]]
    visit = np.unique(unit * 2**21 + claims.failed[repeated] + 2**20, return_inverse=True)[1]

    def pairs(owner: Ints, key: Ints) -> Floats:
        """By row: the ordered pairs of claims that have the same owner and key."""
        _, first, sizes = np.unique(owner * len(row_of) + key, return_index=True, return_counts=True)
        return totals(row[first], sizes * (sizes - 1.0), rows)

    def with_total(owner: Ints) -> Floats:
        return np.append(pairs(owner, 0 * row).sum(), pairs(owner, row))

    by_mode = counted((len(row_of), len(units)), (placed.mode, placed.batch), claims.count)
    by_row = counted((rows, len(units)), (row_of[placed.mode], placed.batch), claims.count)
    by_row = np.vstack([by_row.sum(axis=0), by_row])
    together, by_chance = with_total(visit), ratio(by_row * (by_row - 1).clip(0), units).sum(axis=1)
    # A few pairs that showed no excess are added, so that one repeat does not set a variance.
    variance = (with_total(unit) - together - by_chance).clip(0) / (by_chance + 5) / max(units.sum(), 1)
    again = pairs(unit, placed.mode[repeated]) - pairs(visit, placed.mode[repeated])
    same_mode = totals(row_of, ratio(by_mode * (by_mode - 1).clip(0), units).sum(axis=1), rows)
    return 1 + ratio(together, by_row.sum(axis=1)), variance, (1 - again / (same_mode + 2)).clip(0)
