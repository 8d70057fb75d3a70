"""One product's exposure, past and future, laid out by age cell, month and batch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from estimators.age_cells import counted, sums_by_cell
from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.forecast.triangle import ExposureTriangle
from estimators.forecast.windows import (
    exposure_from_delayed,
    exposure_on_file,
    exposure_to_come,
    recorded_by_window,
    without_rounding,
)
from estimators.stays import Stays
from pipelines.analyses.batches import Batches, batches_of, column, since_report
from pipelines.analyses.comparable import exposure_by_time
from pipelines.analyses.forecast.schedule import Schedule, planned_by_age
from pipelines.exposure.population import Population


@dataclass(frozen=True, eq=False)
class _SameEnd:
    """Exposure by age cell where all units stay until the last cell ends."""

    population: Population
    usage_weights: Floats
    schedule: Schedule
    edges: Ints
    batches: Batches

    def on_file(self, recorded: Floats) -> Floats:
        return exposure_on_file(self.batches.units_by_age.sum(axis=0), recorded, self.edges)

    def batches_on_file(self, recorded: Floats) -> Floats:
        return exposure_on_file(self.batches.units_by_age, recorded, self.edges)

    def to_come(self, lag_steps: Floats) -> Floats:
        by_age = self.batches.units_by_age.sum(axis=0)
        return exposure_to_come(by_age, 0, lag_steps, self.schedule.ticks_ahead, self.edges)

    def batches_to_come(self, lag_steps: Floats) -> Floats:
        return exposure_to_come(
            self.batches.units_by_age, 0, lag_steps, self.schedule.ticks_ahead, self.edges
        )

    def planned_to_come(self, planned: Floats, youngest: int, lag_steps: Floats) -> Floats:
        return exposure_to_come(planned, youngest, lag_steps, self.schedule.ticks_ahead, self.edges)


class _OwnEnds(_SameEnd):
    """The same where units differ in their terms or leave early, from their exposure at each tick."""

    def on_file(self, recorded: Floats) -> Floats:
        return recorded @ self._by_batch.sum(axis=0)[-self._ticks[0] :: -1]

    def batches_on_file(self, recorded: Floats) -> Floats:
        return recorded @ self._by_batch[:, -self._ticks[0] :: -1][:, : len(recorded)]

    def to_come(self, lag_steps: Floats) -> Floats:
        return self._reported(lag_steps) @ self._by_batch.sum(axis=0)

    def batches_to_come(self, lag_steps: Floats) -> Floats:
        return self._reported(lag_steps) @ self._by_batch

    def planned_to_come(self, planned: Floats, youngest: int, lag_steps: Floats) -> Floats:
        reported, stays = self._reported(lag_steps), self.population.planned_stays
        return np.array([reported @ self._by_time(stays(month, youngest)) for month in planned])

    @cached_property
    def _ticks(self) -> Ints:
        return np.arange(1 - len(self.population.lag.recorded), self.schedule.ticks_ahead.max() + 1)

    @cached_property
    def _by_batch(self) -> Floats:
        return np.array([self._by_time(stays) for stays in self.batches.stays(self.population)])

    def _by_time(self, stays: list[Stays]) -> Floats:
        return exposure_by_time(stays, self.usage_weights, self.edges, self._ticks[0], self._ticks[-1])

    def _reported(self, lag_steps: Floats) -> Floats:
        """(..., windows, ticks): the chance that a failure at each tick is reported in each window."""
        cdf = np.insert(lag_steps.cumsum(axis=-1), 0, 0.0, axis=-1)
        by_then = cdf.take(self.schedule.ticks_ahead[:, None] - self._ticks + 1, axis=-1, mode="clip")
        return np.diff(by_then, axis=-2)


def triangle_of(
    population: Population,
    usage_weights: Floats,
    schedule: Schedule,
    edges: Ints,
    mode: Ints,
    modes: int,
    weight: Floats,
) -> ExposureTriangle:
    """`weight` is what each of the population's claims rows counts for."""
    calendar, lag = schedule.calendar, population.lag
    batches = batches_of(population, calendar)
    length = len(lag.recorded)
    exposure = (_SameEnd if population.uniform else _OwnEnds)(
        population, usage_weights, schedule, edges, batches
    )

    month_ends = -calendar.ticks_to_end(-np.arange(schedule.past_months + 1))
    month_ends[-1] = length
    recorded = recorded_by_window(lag.delay.cdf_to(length), lag.recorded, month_ends.clip(-schedule.now))
    since = since_report() if len(lag.delay.cdf) > 1 else pl.col("truncation_time")
    month = calendar.months_ago(column(population.claims, since)).clip(max=schedule.past_months - 1)

    batch_exposure = exposure.batches_on_file(recorded.sum(axis=0))
    batch_windows, batch_units = _windows(exposure)
    # An unlinked claim is of some batch, but not of the units that have no production date.
    placed = column(population.claims, "linked") | (batches.by == "sale")
    clustering, pairs = _repeats(population.claims, mode, modes)
    return ExposureTriangle(
        spans=schedule.spans,
        month_exposure=exposure.on_file(recorded),
        month_counts=counted((modes, schedule.past_months), (mode, month), weight),
        batch_exposure=np.pad(batch_exposure, ((0, len(batch_units) - len(batch_exposure)), (0, 0))),
        batch_windows=batch_windows,
        batch_counts=counted((modes, len(batch_units)), (mode, batches.of_claim), weight * placed),
        batch_units=batch_units,
        clustering=clustering,
        pairs=pairs,
        timing=_timing_errors(exposure),
    )


def _windows(exposure: _SameEnd) -> tuple[Floats, Floats]:
    """Each batch's exposure to come and its units. Each month of planned sales is one more batch."""
    population, schedule = exposure.population, exposure.schedule
    cdf, units = population.lag.delay.cdf, exposure.batches.units_by_age.sum(axis=1)
    steps = np.diff(cdf, prepend=0.0)
    monthly = _counted_months(exposure.batches_to_come(steps), population, schedule)
    windows = _as_windows(monthly, exposure.batches_on_file(1 - cdf), schedule)
    if plan := schedule.plans.get(population.product):
        planned, youngest = planned_by_age(plan, schedule.calendar)
        added = np.zeros((len(planned), *windows.shape[1:]))
        added[:, schedule.with_plan] = exposure.planned_to_come(planned, youngest, steps)
        added[:, schedule.with_plan] *= (schedule.months <= schedule.last_months[population.product])[:, None]
        windows, units = np.concatenate([windows, added]), np.append(units, planned.sum(axis=1))
    return np.ascontiguousarray(without_rounding(windows, units.sum())), units


def _counted_months(monthly: Floats, population: Population, schedule: Schedule) -> Floats:
    share = (schedule.months <= schedule.last_months[population.product]).astype(float)
    if schedule.now < 0:
        share[0] = schedule.calendar.month_left
    return monthly * share[:, None]


def _as_windows(monthly: Floats, unreported: Floats, schedule: Schedule) -> Floats:
    # A horizon can end before every incurred claim is reported.
    unreported = np.minimum(unreported, np.maximum(monthly.sum(axis=1), 0))
    return np.concatenate([monthly, unreported[:, None], *([monthly] if schedule.plans else [])], axis=1)


def _timing_errors(exposure: _SameEnd) -> dict[str, tuple[Floats, Floats]]:
    """The errors of the estimated lag and sale delay move exposure between the past and the future."""
    population, schedule, edges = exposure.population, exposure.schedule, exposure.edges
    errors, delay = {}, population.lag.delay
    for source, shifts in population.service.shifts.items():
        if source == f"lag:{population.lag.source}":
            steps = np.diff(delay.shifts_to(len(delay.cdf)), prepend=0.0)
            monthly = exposure.to_come(steps)
        else:
            # Exposure at an age counts the units that have passed it, so its steps are units.
            delayed = -np.diff(shifts, append=0.0)
            monthly = exposure_from_delayed(delayed, 0, schedule.ticks_ahead, edges)
        monthly = _counted_months(monthly, population, schedule)
        errors[source] = sums_by_cell(shifts, edges), _as_windows(monthly, 0 * monthly[:, 0], schedule)
    return errors


def _repeats(claims: pl.DataFrame, mode: Ints, modes: int) -> tuple[Floats, Floats]:
    """For all modes together and for each: claims per visit, and pairs of a unit's claims from two visits."""
    total = counted((modes,), (mode,), column(claims, "quantity").astype(float))
    # A unit's claims are adjacent and in order of failure.
    repeats = column(claims, "repeats")
    new_unit, day = column(claims, "first")[repeats], column(claims, "truncation_time")[repeats]
    new_visit = new_unit | (np.diff(day, prepend=-1) != 0)

    def pairs(starts: Bools) -> Floats:
        group = np.cumsum(starts)
        keys, sizes = np.unique(group * modes + mode[repeats], return_counts=True)
        of_any = np.bincount(group)
        return np.append(of_any @ (of_any - 1), counted((modes,), (keys % modes,), sizes * (sizes - 1.0)))

    together = pairs(new_visit)
    return 1 + ratio(together, np.append(total.sum(), total)), pairs(new_unit) - together
