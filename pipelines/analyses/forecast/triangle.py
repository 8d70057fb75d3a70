"""One product's exposure, past and future, laid out by age cell, month and batch."""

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
from pipelines.analyses.batches import batches_of, column, since_report
from pipelines.analyses.forecast.schedule import Schedule, planned_by_age
from pipelines.exposure.population import Population


def triangle_of(
    population: Population, schedule: Schedule, edges: Ints, mode: Ints, modes: int, weight: Floats
) -> ExposureTriangle:
    """`weight` is what each of the population's claims rows counts for."""
    calendar, lag = schedule.calendar, population.lag
    batches = batches_of(population, calendar)
    by_age, length = batches.units_by_age.sum(axis=0), len(lag.recorded)

    month_ends = -calendar.ticks_to_end(-np.arange(schedule.past_months + 1))
    month_ends[-1] = length
    recorded = recorded_by_window(lag.delay.cdf_to(length), lag.recorded, month_ends.clip(-schedule.now))
    since = since_report() if len(lag.delay.cdf) > 1 else pl.col("truncation_time")
    month = calendar.months_ago(column(population.claims, since)).clip(max=schedule.past_months - 1)

    batch_exposure = exposure_on_file(batches.units_by_age, recorded.sum(axis=0), edges)
    batch_windows, batch_units = _windows(population, schedule, edges, batches.units_by_age)
    # An unlinked claim is of some batch, but not of the units that have no production date.
    placed = column(population.claims, "linked") | (batches.by == "sale")
    clustering, pairs = _repeats(population.claims, mode, modes)
    return ExposureTriangle(
        spans=schedule.spans,
        month_exposure=exposure_on_file(by_age, recorded, edges),
        month_counts=counted((modes, schedule.past_months), (mode, month), weight),
        batch_exposure=np.pad(batch_exposure, ((0, len(batch_units) - len(batch_exposure)), (0, 0))),
        batch_windows=batch_windows,
        batch_counts=counted((modes, len(batch_units)), (mode, batches.of_claim), weight * placed),
        batch_units=batch_units,
        clustering=clustering,
        pairs=pairs,
        timing=_timing_errors(population, schedule, edges, by_age),
    )


def _windows(
    population: Population, schedule: Schedule, edges: Ints, units_by_age: Floats
) -> tuple[Floats, Floats]:
    """Each batch's exposure to come and its units. Each month of planned sales is one more batch."""
    cdf, ahead = population.lag.delay.cdf, schedule.ticks_ahead
    steps, units = np.diff(cdf, prepend=0.0), units_by_age.sum(axis=1)
    monthly = _counted_months(exposure_to_come(units_by_age, 0, steps, ahead, edges), population, schedule)
    unreported = exposure_on_file(units_by_age, 1 - cdf, edges)
    windows = _as_windows(monthly, unreported, schedule)
    if plan := schedule.plans.get(population.product):
        planned, youngest = planned_by_age(plan, schedule.calendar)
        added = np.zeros((len(planned), *windows.shape[1:]))
        added[:, schedule.with_plan] = exposure_to_come(planned, youngest, steps, ahead, edges)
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


def _timing_errors(
    population: Population, schedule: Schedule, edges: Ints, by_age: Floats
) -> dict[str, tuple[Floats, Floats]]:
    """The errors of the estimated lag and sale delay move exposure between the past and the future."""
    errors, delay = {}, population.lag.delay
    for source, shifts in population.service.shifts.items():
        if source == f"lag:{population.lag.source}":
            steps = np.diff(delay.shifts_to(len(delay.cdf)), prepend=0.0)
            monthly = exposure_to_come(by_age, 0, steps, schedule.ticks_ahead, edges)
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
