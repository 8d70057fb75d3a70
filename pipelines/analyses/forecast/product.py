"""From one product's claims and units to its forecast for claims and cost."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np
import polars as pl

from estimators.age_cells import cell_edges, cell_of, counted, middles
from estimators.arrays import Floats
from estimators.forecast.credibility import batch_credibility
from estimators.forecast.prediction import Forecast, Measure, pooled, predict
from estimators.forecast.projection import Experience, observed_cells, project
from estimators.forecast.usage_limit import Inside
from pipelines.analyses.batches import column, modes_of, since_report
from pipelines.analyses.comparable import comparable_parts, inside_limits
from pipelines.analyses.forecast.schedule import Schedule
from pipelines.analyses.forecast.triangle import triangle_of
from pipelines.exposure.claim_columns import only
from pipelines.exposure.population import Population
from pipelines.labels import UNSPECIFIED

_CELL_GROWTH, _CELLS_PER_LIMIT = 1 / 16, 80


@dataclass(frozen=True, eq=False)
class ProductForecast:
    population: Population
    modes: list[str]
    measures: dict[str, Forecast]  # "claims", and "cost" if there are costs
    units: float  # within the age limit
    claims_used: float
    exposed: bool  # whether any claim could be on file yet
    usage_unknown: bool  # the model had to do without the share of units within the usage limit


def product_forecast(
    population: Population, schedule: Schedule, usual_cost: tuple[float, float] | None
) -> ProductForecast:
    """`usual_cost` is the fleet's mean absolute cost and mean squared cost."""
    parts = [_part_forecast(*each, schedule, usual_cost) for each in comparable_parts(population)]
    if len(parts) == 1:
        return replace(parts[0], population=population)
    modes = sorted(mode for part in parts for mode in part.modes)
    places = [np.array([0, *(modes.index(mode) + 1 for mode in part.modes)]) for part in parts]
    return ProductForecast(
        population,
        modes,
        {
            name: pooled([part.measures[name] for part in parts], places, len(modes) + 1)
            for name in parts[0].measures
        },
        max(part.units for part in parts),
        sum(part.claims_used for part in parts),
        any(part.exposed for part in parts),
        any(part.usage_unknown for part in parts),
    )


def _part_forecast(
    population: Population, weights: Floats, schedule: Schedule, usual_cost: tuple[float, float] | None
) -> ProductForecast:
    limit, usage_limits = population.terms.age_limit, [each.usage_limit or inf for each in population.cohorts]
    if limit is None:
        horizon = schedule.calendar.ticks_to_end(np.array(schedule.last_months[population.product]))
        limit = len(population.lag.recorded) + int(horizon)
    if stop := population.stops.get(modes_of(population)[0][0]):
        limit = min(limit, stop.age or limit)
        usage_limits = sorted({min(each, stop.usage or inf) for each in usage_limits})
        population = replace(population, claims=only(population.claims, population.claims["age"] <= limit))
    claims = population.claims
    edges = cell_edges(limit + 1, _CELL_GROWTH, limit // _CELLS_PER_LIMIT)
    modes, mode = modes_of(population)
    cell = cell_of(column(claims, "age"), edges)
    weight = column(claims, pl.col("quantity") * (since_report() >= -schedule.now)).astype(float)
    triangle = triangle_of(population, weights, schedule, edges, mode, len(modes), weight)
    exposure = triangle.batch_exposure.sum(axis=0)

    def by_cell(amounts: Floats) -> Floats:
        return counted((len(modes), len(exposure)), (mode, cell), amounts) * (exposure > 0)

    counts = by_cell(weight)
    once = np.bincount(mode[~column(claims, "first_of_mode")], minlength=len(modes)) == 0
    mixed = np.array(modes) == UNSPECIFIED
    past = Experience(middles(edges), np.diff(edges).astype(float), exposure, counts, once, mixed)
    observed = observed_cells(exposure, triangle.targets[-1])
    needs_usage = usage_limits[0] < inf and bool(triangle.targets[:, ~observed].any())
    inside = inside_limits(population, usage_limits, edges, mode, len(modes), weight) if needs_usage else None
    if inside:
        # The exposure is counted as if under the highest limit, which is the last.
        inside = Inside(inside.share[:, -len(exposure) :], inside.log_error[:, -len(exposure) :])
    projection = project(past, triangle.targets, observed, inside)
    batches = batch_credibility(projection, triangle)

    measures = {"claims": Measure(counts, counts, counts, (1.0, 1.0))}
    if usual_cost:
        cost = column(claims, "cost")
        sums, squares, sizes = (by_cell(weight * amount) for amount in (cost, cost**2, np.abs(cost)))
        measures["cost"] = Measure(sums, squares, sizes, usual_cost)
    units = population.units_by_age().sum() + sum(schedule.plans.get(population.product, {}).values())
    confidence = population.axes.settings.analysis.confidence
    return ProductForecast(
        population,
        modes,
        {
            name: predict(past, projection, batches, triangle, each, units, confidence)
            for name, each in measures.items()
        },
        _units_in_cover(population, limit),
        float(counts.sum()),
        bool(exposure.any()),
        needs_usage and inside is None,
    )


def _units_in_cover(population: Population, limit: int) -> float:
    if population.uniform:
        return float(population.units_by_age()[: limit + 1].sum())
    return sum(float(each.by_time(np.array([0, limit + 1]), 0, 0).sum()) for each in population.stays())
