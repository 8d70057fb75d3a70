"""What one product still has to report, laid out for the targets of a schedule."""

from collections.abc import Iterator

import numpy as np

from estimators.age_cells import counted, sums_by_cell
from estimators.arrays import Floats, ratio, totals
from estimators.bulks import on_bulk_days
from estimators.forecast.bursts import arrived_in_bulk, unreported_in_burst
from estimators.forecast.scatter import month_scatter
from estimators.forecast.to_come import (
    BurstTail,
    Future,
    Layer,
    OffsetError,
    future_factors,
    with_total,
)
from pipelines.analyses.forecast.model import FleetModel, ProductModel
from pipelines.analyses.forecast.schedule import Plan, Schedule, Targets, planned_sales
from pipelines.analyses.forecast.setup import Setup

_LAG_DRAWS = 3
# Counts as so many pairs of claims that showed no excess, so that one repeat does not set the variance.
_PRIOR_PAIRS = 5.0


def future_of(model: ProductModel, fleet: FleetModel, targets: Targets) -> Future:
    setup, clustering = model.setup, model.setup.records.clustering
    layers = list(_layers(setup, fleet.schedule, targets))
    scatter = month_scatter(model.fit)
    scatter[0] = max(scatter[0], fleet.future_scatter)
    claims = setup.cells.by_month.sum(axis=1)
    return Future(
        layers=layers,
        years=setup.timeline.years,
        share=_unfailed(model),
        errors=dict(_errors(setup, fleet)),
        month_scatter=scatter,
        bursts=_burst_tail(model, layers[0]),
        chance=targets.chance,
        together=max(float(ratio(clustering[0] * claims.sum(), clustering[1:] @ claims)), 1.0),
        unit_scatter=_unit_scatter(setup),
    )


def _layers(setup: Setup, schedule: Schedule, targets: Targets) -> Iterator[Layer]:
    timeline, calendar, product = setup.timeline, schedule.calendar, setup.records.population.product
    ends = calendar.ticks_to_end(schedule.months)
    monthly = timeline.reported_in(ends) * (schedule.months <= schedule.last_months[product])
    whole = monthly.sum(axis=1, keepdims=True)

    def weights(rows: int, **values: Floats | float) -> Floats:
        matrix = np.zeros((rows, targets.count))
        for name, each in values.items():
            if name in targets.places:
                matrix[:, targets.places[name]] = each
        return matrix

    def planned(plan: Plan, **values: Floats | float) -> Layer:
        units = planned_sales(plan, calendar)
        ticks = setup.mixes.exposure(lambda cover: cover.of_planned(units, timeline.cuts, setup.edges))
        return Layer(timeline.split(ticks)[1], weights(len(monthly), **values))

    incurred = (np.arange(timeline.first_open, len(timeline.months)) < timeline.past)[:, None]
    by_month = weights(
        len(monthly),
        months=monthly,
        cumulative=monthly.cumsum(axis=1),
        with_plan=monthly,
        reserve=whole,
        unreported=whole * incurred,
        discounted=monthly @ targets.discounts[:, None],
    )
    if "batches" not in targets.places:
        yield Layer(setup.to_come, by_month)
        return
    dated = np.pad(setup.cells.batch_months[:, None] == targets.batch_months, ((0, 2), (0, 0)))
    yield Layer(setup.to_come, by_month, weights(len(dated), batches=dated))
    yield planned({1: targets.next_units[product]}, next_unit=1.0)
    if plan := schedule.plans.get(product):
        yield planned(plan, with_plan=monthly)
    first = max(int(calendar.ticks_to_end(np.array(-1))) + 1, setup.records.first_sale)
    if (selling := setup.records.batches.units_by_age[setup.batches, : 1 - first].any(axis=1)).any():
        batches = setup.batches[selling.argmax() :]
        ticks = setup.mixes.exposure(
            lambda cover: cover.of_sold(batches, first, 0, timeline.cuts, setup.edges)
        )
        new = np.pad(timeline.split(ticks)[1], ((0, 0), (0, 1), (0, 0), (0, 0)))
        yield Layer(new, weights(len(monthly), new_sales=whole))


def _unfailed(model: ProductModel) -> Floats:
    """Beyond the observed ages, the model's own hazard says how fast the fleet is used up."""
    setup, share = model.setup, model.setup.cells.share
    hazard = future_factors(model.fit, share)[0] * np.diff(setup.edges)
    spent = (
        hazard
        * setup.once[:, None]
        * ~setup.observed[setup.cells.cover]
        * (setup.to_come.sum(axis=(1, 2)) > 0)[setup.cells.cover]
    )
    spent /= np.maximum(ratio(share, setup.inside.share) if setup.inside else share, 0.1)
    return (
        share
        * np.exp(spent - spent.cumsum(axis=1))
        * np.where(spent > 1e-9, ratio(-np.expm1(-spent), spent), 1)
    )


def _errors(setup: Setup, fleet: FleetModel) -> Iterator[tuple[str, OffsetError]]:
    timeline, population = setup.timeline, setup.records.population
    ages, _, past = setup.cells.axes

    if fleet.scatter:
        shocks = np.eye(fleet.past)[None, -timeline.past :] * np.sqrt(fleet.future_scatter)
        yield "shocks", OffsetError(past, shocks, 0 * shocks, in_fit=True)
    if inside := setup.inside:
        yield (
            "usage power",
            OffsetError(ages, inside.log_error[..., None], inside.log_error[..., None], by_mode=True),
        )
        source = population.usage.source if population.usage else f"readings:{population.product!r}"
        yield source, OffsetError(ages, inside.survey_errors, inside.survey_errors)
    if len(shifts := timeline.lag.shifts(len(timeline.recorded))):
        # Seen by month, the lag's many errors move in few ways.
        by_month, recorded = timeline.past_means(shifts), timeline.past_means(timeline.recorded)
        _, sizes, ways = np.linalg.svd(by_month, full_matrices=False)
        ways = (ways * sizes[:, None] * np.where(ways.sum(axis=1, keepdims=True) < 0, -1, 1))[:_LAG_DRAWS]
        ways = np.pad(ways, ((0, _LAG_DRAWS - len(ways)), (0, 0)))
        moves = ratio(ways, recorded).clip(-1, 1), -ratio(ways, 1 - recorded).clip(-1, 1)
        yield f"lag:{population.lag.source}", OffsetError(past, moves[0].T[None], moves[1].T[None])
    for source, shifts in population.service.shifts.items():
        if source.startswith("sale delay"):
            # What a unit has not served yet at an age, it still has to.
            moved = sums_by_cell(shifts, setup.edges)
            on_file = ratio(moved, sums_by_cell(population.service.total, setup.edges)).clip(-1, 1)
            seen, unseen = (
                each.sum(axis=(1, 2)).max(axis=0) for each in (setup.cells.exposure, setup.to_come)
            )
            yield (
                source,
                OffsetError(ages, on_file.T[None], -ratio(on_file * seen, unseen).clip(-1, 1).T[None]),
            )


def _burst_tail(model: ProductModel, field: Layer) -> BurstTail:
    setup, timeline, fit = model.setup, model.setup.timeline, model.fit
    claims, counts, modes = setup.claims, setup.cells.counts, setup.cells.modes
    tail = BurstTail(np.zeros((modes, field.by_month.shape[1])), *np.zeros((3, modes)))
    period_at = timeline.period_of(timeline.now - np.arange(len(timeline.recorded)))
    for mode in np.flatnonzero(fit.bursts[:, timeline.first_open :].any(axis=1)):
        months = fit.bursts[mode] & (np.arange(timeline.past) >= timeline.first_open)
        own = (claims.mode == mode) & months[counts.month]
        quantity, cost, seen = claims.quantity[own], claims.cost[own], setup.cells.by_month[mode]
        if not quantity.sum():
            continue
        open_ended = claims.quantity * (claims.mode == mode)
        rows = np.flatnonzero(open_ended)
        if timeline.calendar.monthly:
            complete = on_bulk_days(claims.report_day[rows], open_ended[rows])
        else:
            failed, reported = (timeline.now - each[rows] for each in (claims.failed, claims.reported))
            complete = arrived_in_bulk(failed, reported, open_ended[rows], timeline.lag)
        open_ended[rows[complete]] = 0
        seen = seen - totals(counts.month[rows], counts.claims[rows] * complete, len(seen))
        found = unreported_in_burst(
            timeline.now - claims.failed[own],
            open_ended[own],
            np.flatnonzero(months[period_at]),
            timeline.recorded,
            timeline.lag.shifts(len(timeline.recorded)),
            365.25 / timeline.ticks_per_year,
        )
        # The usual claims of those months are in the forecast already.
        excess = totals(period_at, found.by_tick, len(timeline.months))
        excess[: timeline.past] *= ratio(seen - fit.usual[mode], seen).clip(0)
        tail.claims[mode] = excess[timeline.first_open :] @ field.by_month
        if field.by_batch is not None:
            by_batch = totals(counts.batch[own], quantity, len(field.by_batch))
            tail.claims[mode] += excess.sum() * by_batch / quantity.sum() @ field.by_batch
        usual = min(fit.usual[mode] @ months, quantity.sum() / 2)
        level = model.prices.level[mode] if model.prices else 0.0
        mean = quantity @ cost / quantity.sum()
        tail.cost[mode] = np.clip(
            (quantity @ cost - usual * level) / (quantity.sum() - usual), min(0, 2 * mean), max(0, 2 * mean)
        )
        tail.square[mode], tail.relative_variance[mode] = (
            quantity @ cost**2 / quantity.sum(),
            found.relative_variance,
        )
    return tail


def _unit_scatter(setup: Setup) -> Floats:
    """The variance of a unit's own factor, from the pairs of claims that share a unit, over the units."""
    records, units = setup.records, setup.records.batches.units_by_age.sum(axis=1)
    claims = records.claims
    by_batch = with_total(
        counted((len(records.modes), len(units)), (claims.mode, claims.batch), claims.quantity)
    )
    by_chance = ratio(by_batch**2, units).sum(axis=1)
    return np.maximum(records.pairs - by_chance, 0) / (by_chance + _PRIOR_PAIRS) / max(setup.units.sum(), 1)
