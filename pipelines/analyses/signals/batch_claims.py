"""`batch_claims`: claims, their cost and their exposure, by month of production and age."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.age_cells import cell_of, counted, sums_by_cell
from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.forecast.to_come import with_total
from estimators.in_service import exposed_at_each_age
from pipelines.analyses.batches import (
    Batches,
    Calendar,
    column,
    modes_of,
    product_label,
    row_labels,
)
from pipelines.analyses.comparable import comparable_parts, exposure_by_time
from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.labels import ALL


@dataclass(frozen=True, eq=False)
class _Triangle:
    """Of one product, or of all: a row for each label, and a column for each cell."""

    product: str
    by: str
    labels: list[str]
    cells: Ints  # (2, cells): the month of production, and the month in service
    observed: Floats
    exposure: Floats
    expected: Floats
    cost: Floats


def batch_claims(fleet: Fleet, batches: list[Batches], calendar: Calendar) -> pl.DataFrame:
    parts = [_of_product(*each, fleet, calendar) for each in zip(fleet.products, batches, strict=True)]
    frames = [_rows(each, fleet, calendar) for each in parts]
    if len(parts) == 1 and parts[0].product != ALL:
        frames.insert(0, frames[0].with_columns(product=pl.lit(ALL, pl.Categorical)))
    elif len(parts) > 1:
        pooled, present = _pooled(parts)
        frames.insert(0, _rows(pooled, fleet, calendar).filter(present.ravel()))
    return pl.concat(frames, rechunk=False)


def _pooled(parts: list[_Triangle]) -> tuple[_Triangle, Bools]:
    """And which of its cells some product has."""
    labels = sorted({label for each in parts for label in each.labels})
    row_of = {label: row for row, label in enumerate(labels)}
    cells, place = np.unique(np.hstack([each.cells for each in parts]), axis=1, return_inverse=True)
    observed, ended, expected, cost = np.zeros((4, len(labels), cells.shape[1]))
    exposure, present = np.zeros(cells.shape[1]), np.zeros(observed.shape, dtype=bool)
    ends = np.cumsum([each.cells.shape[1] for each in parts])
    for part, own in zip(parts, np.split(place.ravel(), ends[:-1]), strict=True):
        at = np.ix_(np.array([row_of[label] for label in part.labels]), own)
        observed[at] += part.observed
        expected[at] += part.expected
        cost[at] += part.cost
        # A mode's pooled exposure is that of all products, as in the curves, less where its cover ended.
        exposure[own] += part.exposure[0]
        ended[at] += part.exposure[0] - part.exposure
        present[at] = True
    kinds = {each.by for each in parts}
    by = kinds.pop() if len(kinds) == 1 else "mixed"
    return _Triangle(ALL, by, labels, cells, observed, (exposure - ended).clip(0), expected, cost), present


def _rows(triangle: _Triangle, fleet: Fleet, calendar: Calendar) -> pl.DataFrame:
    (rows, cells), (made, served) = triangle.observed.shape, triangle.cells
    return pl.DataFrame(
        {
            "mode": pl.Series(triangle.labels, dtype=pl.Categorical).gather(
                np.repeat(np.arange(rows, dtype=np.uint32), cells)
            ),
            "production_month": pl.Series(np.tile(calendar.first_days(made).astype(np.int32), rows)).cast(
                pl.Date
            ),
            "months_in_service": np.tile(served.astype(np.int32), rows),
            "observed": triangle.observed.ravel(),
            "exposure": triangle.exposure.ravel(),
            "expected": triangle.expected.ravel(),
            "cost": triangle.cost.ravel(),
        }
    ).with_columns(
        pl.when(fleet.has_costs).then("cost"),
        product=pl.lit(triangle.product, pl.Categorical),
        batch_by=pl.lit(triangle.by, pl.Categorical),
    )


def _of_product(population: Population, batches: Batches, fleet: Fleet, calendar: Calendar) -> _Triangle:
    claims, limit = population.claims, population.terms.age_limit
    ticks = 1.0 if calendar.monthly else DAYS_PER_MONTH
    ages = fleet.axes.ages if limit is None else min(fleet.axes.ages, limit + 1)
    # A day or two left over at the limit join the last month.
    months = max(int(np.ceil(ages / ticks - 0.1)), 1)
    edges = np.append(np.ceil(np.arange(months) * ticks).astype(np.int64), ages)
    exposure = _exposure(population, None, batches, edges) / ticks
    modes, mode = modes_of(population)
    labels = row_labels(population, modes, fleet)
    places = (mode, batches.of_claim, cell_of(column(claims, "age"), edges))
    quantity, shape = population.column("quantity"), (len(modes), len(batches.units_by_age), months)
    counts = with_total(counted(shape, places, quantity))[: len(labels), :-1]
    expected = ratio(counts.sum(axis=1), exposure.sum(axis=0))[:, None] * exposure
    by_row = np.broadcast_to(exposure, counts.shape)
    if len(population.claims) and (population.mode_sets or not population.uniform):
        by_mode, by_row = np.zeros((len(modes), *exposure.shape)), by_row.copy()
        for part, weights in comparable_parts(population):
            rows = np.searchsorted(modes, modes_of(part)[0])
            comparable = _exposure(part, weights, batches, edges)
            own = counts[rows + 1] if len(labels) > 1 else counts
            by_mode[rows] = ratio(own.sum(axis=1), comparable.sum(axis=0))[:, None] * comparable
            if len(labels) > 1:
                by_row[rows + 1] = _exposure(part, None, batches, edges) / ticks
        expected = with_total(by_mode)[: len(labels)]
    batch, month = np.nonzero((exposure > 0) | (counts[0] > 0))

    def in_cells(values: Floats) -> Floats:
        return np.ascontiguousarray(values[:, batch, month])

    # The whole rectangles are large, so each goes before the next is made.
    counts, by_row, expected = map(in_cells, (counts, by_row, expected))
    cost = quantity * column(claims, pl.col("cost").fill_null(0.0))
    costs = in_cells(with_total(counted(shape, places, cost))[: len(labels)])
    cells = np.array([batches.months[batch], month])
    return _Triangle(
        product_label(population, fleet), batches.by, labels, cells, counts, by_row, expected, costs
    )


def _exposure(population: Population, weights: Floats | None, batches: Batches, edges: Ints) -> Floats:
    """(batches, cells), on file. With `usage_weights`, as if all units had the same usage limit."""
    recorded = population.lag.recorded
    if population.uniform:
        by_age = exposed_at_each_age(batches.units_by_age, recorded)
        return sums_by_cell(by_age[:, : (population.terms.age_limit or len(recorded)) + 1], edges)[:-1]
    weights = np.ones((len(population.cohorts), 1)) if weights is None else weights
    by_batch = [
        recorded[::-1] @ exposure_by_time(stays, weights, edges, 1 - len(recorded), 0)
        for stays in batches.stays(population)
    ]
    return np.array(by_batch)[:-1]
