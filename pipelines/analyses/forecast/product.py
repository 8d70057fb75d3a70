"""From one product's claims and units to its forecast for claims and cost."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.age_cells import cell_edges, cell_of, counted, middles
from estimators.arrays import Floats, Ints
from estimators.forecast.credibility import batch_credibility
from estimators.forecast.prediction import Forecast, Measure, predict
from estimators.forecast.projection import Experience, observed_cells, project
from estimators.forecast.usage_limit import Inside, Readings, share_inside
from pipelines.analyses.batches import column, modes_of, since_report
from pipelines.analyses.forecast.schedule import Schedule
from pipelines.analyses.forecast.triangle import triangle_of
from pipelines.exposure.population import Population
from pipelines.labels import UNSPECIFIED

_CELL_GROWTH, _CELLS_PER_LIMIT = 1 / 16, 80
# The reading of a younger unit is mostly its delivery, or rounding.
_READING_DAYS, _READING_MONTHS = 14, 2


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
    claims, limit = population.claims, population.terms.age_limit
    if limit is None:
        horizon = schedule.calendar.ticks_to_end(np.array(schedule.last_months[population.product]))
        limit = len(population.lag.recorded) + int(horizon)
    edges = cell_edges(limit + 1, _CELL_GROWTH, limit // _CELLS_PER_LIMIT)
    modes, mode = modes_of(population)
    cell = cell_of(column(claims, "age"), edges)
    weight = column(claims, pl.col("quantity") * (since_report() >= -schedule.now)).astype(float)
    triangle = triangle_of(population, schedule, edges, mode, len(modes), weight)
    exposure = triangle.batch_exposure.sum(axis=0)

    def by_cell(amounts: Floats) -> Floats:
        return counted((len(modes), len(exposure)), (mode, cell), amounts) * (exposure > 0)

    counts = by_cell(weight)
    once = np.bincount(mode[~column(claims, "first_of_mode")], minlength=len(modes)) == 0
    mixed = np.array(modes) == UNSPECIFIED
    past = Experience(middles(edges), np.diff(edges).astype(float), exposure, counts, once, mixed)
    observed = observed_cells(exposure, triangle.targets[-1])
    needs_usage = population.terms.usage_limit is not None and bool(triangle.targets[:, ~observed].any())
    inside = _inside(population, past, mode, cell, weight) if needs_usage else None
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
        float(population.units_by_age()[: limit + 1].sum()),
        float(counts.sum()),
        bool(exposure.any()),
        needs_usage and inside is None,
    )


def _inside(
    population: Population, past: Experience, mode: Ints, cell: Ints, weight: Floats
) -> Inside | None:
    youngest = _READING_MONTHS if population.axes.settings.monthly else _READING_DAYS
    rate = column(population.claims, pl.when(pl.col("age") >= youngest).then("rate").fill_null(-1.0))
    read = (rate >= 0) & (weight > 0)
    readings = Readings(mode[read], cell[read], rate[read], weight[read])
    limit = population.terms.usage_limit or np.inf
    return share_inside(readings, population.usage, limit, past.ages, len(past.counts))
