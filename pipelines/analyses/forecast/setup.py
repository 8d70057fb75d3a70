"""Lays one product's records out in the model's cells, as they were known at the start of a schedule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from estimators.age_cells import cell_of, counted, middles
from estimators.arrays import Bools, Floats, Ints, narrow, ratio
from estimators.bulks import in_bulk
from estimators.changing_lag import LagHistory
from estimators.forecast.campaigns import Dates, campaign_months
from estimators.forecast.cells import Cells, Counts
from estimators.forecast.usage_limit import Inside, Readings, share_inside
from pipelines.analyses.forecast.covers import Cover
from pipelines.analyses.forecast.records import Claims, Records
from pipelines.analyses.forecast.schedule import Schedule
from pipelines.analyses.forecast.timeline import Timeline, timeline_of
from pipelines.config.forecast import Forecast
from pipelines.labels import UNSPECIFIED, folded
from pipelines.months import month_start

# An age counts as observed once this share of the exposure that it will ever have is on file.
_OBSERVED_SHARE = 0.05
# Where more units than this seem to have failed, some must have failed twice.
_MOST_FAILED = 0.9
_ALIKE_WEIGHTS = 0.04
_BULK_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Mixes:
    """Units under a lower usage limit claim less, by how much depends on the mode. So each cover's cohorts
    are weighted by age, once for each group of modes that need about the same weights."""

    covers: list[Cover]
    weights: list[Floats]  # for each cover: (groups, cohorts, cells)

    def exposure(self, of_cover: Callable[[Cover], Floats]) -> Floats:
        """(groups of all covers, batches, spans, cells)."""
        parts = zip(self.covers, self.weights, strict=True)
        return np.concatenate(
            [
                np.einsum("gkc,kbsc->gbsc", weights, of_cover(cover))
                if weights.shape[1] > 1
                else of_cover(cover)
                for cover, weights in parts
            ]
        )


@dataclass(frozen=True, eq=False)
class Setup:
    records: Records
    timeline: Timeline
    edges: Ints  # of the age cells
    batches: Ints  # those of `records.batches` that had sold a unit, and the undated one
    units: Floats  # of each of those
    cells: Cells  # its counts have a row for each of `claims`
    mixes: Mixes  # its groups are the covers of `cells`
    to_come: Floats  # (covers, batches, periods from the first open one, cells)
    observed: Bools  # (covers, cells): ages that enough units have reached
    inside: Inside | None  # under each mode's highest usage limit
    once: Bools  # (modes,): each claim leaves one unit fewer that can have it

    @property
    def claims(self) -> Claims:
        """Those that had been reported."""
        return self.records.claims.where(self.records.claims.reported <= self.timeline.now)

    @property
    def usage_unknown(self) -> bool:
        """There is a usage limit, and nothing says when units pass it."""
        return self.inside is None and any(each.usage_limits[0] < inf for each in self.records.covers)


def setup_of(records: Records, schedule: Schedule, edges: Ints, lag: LagHistory, settings: Forecast) -> Setup:
    by_age, modes = records.batches.units_by_age[:, -schedule.last_sale :], len(records.modes)
    batches = np.append(np.flatnonzero(by_age[:-1].any(axis=1)), len(by_age) - 1)
    claims = records.claims.where(records.claims.reported <= schedule.now)
    oldest = np.flatnonzero(by_age.any(axis=0)).max(initial=0)
    first_sale = int(min(schedule.last_sale - oldest, claims.sold.min(initial=0)))
    last_month = schedule.last_failure(records.population.product, records.age_limit)
    timeline = timeline_of(schedule.calendar, schedule.now, first_sale, last_month, lag, records.opened)

    cell = cell_of(claims.failed - claims.sold, edges)
    mixes, cover, inside = _usage_limits(records, claims, cell, edges)
    ticks = mixes.exposure(
        lambda each: each.of_sold(batches, first_sale, schedule.last_sale, timeline.cuts, edges)
    )
    # The next batch to be built has no exposure yet.
    exposure, to_come = (np.pad(each, ((0, 0), (0, 1), (0, 0), (0, 0))) for each in timeline.split(ticks))
    # Units with no production date may be on either side of a defect, so they teach nothing about it.
    exposure[cover[[each.mode for each in records.defects]], len(batches) - 1] = 0
    seen, unseen = exposure.sum(axis=(1, 2)), to_come.sum(axis=(1, 2))
    observed = (seen > 0) & (seen >= _OBSERVED_SHARE * (seen + unseen))

    batch, month = np.searchsorted(batches, claims.batch), timeline.period_of(claims.failed)
    # A stray beyond the age at which claims stop, or with an estimated sale date, may have no exposure.
    placed = exposure[cover[claims.mode], batch, month, cell] > 0
    quantity = claims.quantity if placed.all() else claims.quantity * placed
    counts = Counts(claims.mode, narrow(batch), narrow(month), narrow(cell), quantity)

    # A mode that strikes a unit only once uses up the fleet, so its model is one of the hazard.
    failing = ratio(counted((modes, len(edges) - 1), (claims.mode, cell), counts.claims), seen[cover])
    failing *= np.diff(edges) * observed[cover]
    once = records.once & (failing.sum(axis=1) < _MOST_FAILED)
    share = (1 - once[:, None] * (failing.cumsum(axis=1) - failing / 2)) * (inside.share if inside else 1.0)
    # Failures have half a tick to happen in, in the tick of sale and in the month in which cover ends.
    limits = np.array([each.population.terms.age_limit or -1 for each in records.covers])[records.cover, None]
    part_covered = (edges[:-1] == limits) & (edges[1:] == limits + 1) & schedule.calendar.monthly
    share /= 1 + (part_covered | (edges[:-1] == 0))

    defective = np.arange(modes) >= len(records.named_modes)
    cells = Cells(
        ages=middles(edges) * 12 / timeline.ticks_per_year,
        batch_months=records.batches.months[batches[:-1]],
        months=timeline.months,
        month_of_year=schedule.calendar.as_of.month - 1,
        exposure=exposure,
        cover=cover,
        share=share,
        part_covered=part_covered,
        counts=counts,
        clustering=records.clustering[1:],
        mixed=np.array(records.modes) == UNSPECIFIED,
        defective=defective,
        stated_bursts=_stated_bursts(records, timeline, settings),
        events=_bulk_months(claims, month, (modes, timeline.past)),
    )
    bounds = timeline.bounds[: timeline.past + 1]
    by_sale = records.batches.units_by_age[batches, : 1 - bounds[0]]
    by_sale = np.pad(by_sale, ((0, 1), (0, 1 - bounds[0] - by_sale.shape[1])))[:, ::-1]
    dates = Dates(claims.failed, claims.sold, bounds, timeline.recorded[::-1], by_sale)
    cells = replace(cells, events=cells.events | campaign_months(cells, dates))
    units = by_age[batches].sum(axis=1)
    return Setup(records, timeline, edges, batches, units, cells, mixes, to_come, observed, inside, once)


def _usage_limits(
    records: Records, claims: Claims, cell: Ints, edges: Ints
) -> tuple[Mixes, Ints, Inside | None]:
    limits, ages, modes = (
        np.unique([x for each in records.covers for x in each.usage_limits]),
        middles(edges),
        len(records.modes),
    )
    highest = np.array([each.usage_limits[-1] for each in records.covers])[records.cover]
    inside = None
    if limits[0] < inf:
        read = np.flatnonzero(claims.has_rate)
        own = np.searchsorted(limits, np.minimum(claims.usage_limit[read], highest[claims.mode[read]]))
        readings = Readings(
            claims.mode[read], own * len(ages) + cell[read], claims.rate[read], claims.quantity[read]
        )
        inside = share_inside(
            readings, records.population.usage, limits.repeat(len(ages)), np.tile(ages, len(limits)), modes
        )
    shares = (
        inside.share.reshape(modes, len(limits), -1) if inside else np.ones((modes, len(limits), len(ages)))
    )

    weights: list[Floats] = []
    group = np.zeros(modes, dtype=np.int64)
    for index, cover in enumerate(records.covers):
        members = records.cover == index
        relative = shares[members][:, np.searchsorted(limits, cover.usage_limits)]
        relative = relative / relative[:, -1:]
        _, alike = np.unique(np.rint(relative[:, 0].mean(axis=1) / _ALIKE_WEIGHTS), return_inverse=True)
        group[members] = alike + sum(map(len, weights))
        weights.append(np.array([relative[alike == each].mean(axis=0) for each in range(alike.max() + 1)]))
    if inside:
        at = (
            np.arange(modes)[:, None],
            np.searchsorted(limits, highest)[:, None] * len(ages) + np.arange(len(ages)),
        )
        inside = Inside(inside.share[at], inside.log_error[at], inside.survey_errors[at])
    return Mixes(records.covers, weights), group, inside


def _bulk_months(claims: Claims, month: Ints, shape: tuple[int, int]) -> Bools:
    bulk = in_bulk(claims.mode, claims.failure_day, claims.report_day, claims.quantity)
    if not bulk.any():
        return np.zeros(shape, dtype=bool)
    part, whole = (counted(shape, (claims.mode, month), claims.quantity * each) for each in (bulk, 1))
    months = part > _BULK_SHARE * whole
    # A history that was loaded on one day is no burst.
    return months & (2 * months.sum(axis=1) < (whole > 0).sum(axis=1))[:, None]


def _stated_bursts(records: Records, timeline: Timeline, settings: Forecast) -> Bools:
    days = timeline.calendar.first_days(timeline.months[: timeline.past])
    stated = np.zeros((len(records.modes), len(days)), dtype=bool)
    for burst in settings.bursts:
        if burst.product is None or folded(burst.product) == folded(records.population.product):
            modes = np.array(
                [burst.mode is None or folded(burst.mode) == folded(mode) for mode in records.modes]
            )
            first, last = (
                np.datetime64(month_start(each))
                for each in (burst.first_month, burst.last_month or burst.first_month)
            )
            stated |= modes[:, None] & (days >= first) & (days <= last)
    return stated
