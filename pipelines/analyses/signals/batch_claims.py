"""`batch_claims`: claims, their cost and their exposure, by month of production and age."""

import numpy as np
import polars as pl

from estimators.age_cells import cell_of, counted, sums_by_cell
from estimators.arrays import Floats, Ints, ratio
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

_CELL = ["production_month", "months_in_service"]


def batch_claims(fleet: Fleet, batches: list[Batches], calendar: Calendar) -> pl.DataFrame:
    parts = [_of_product(*each, fleet, calendar) for each in zip(fleet.products, batches, strict=True)]
    products = pl.concat(parts)
    if len(fleet.whole_groups()) == 1:
        return products
    # A mode's pooled exposure is that of all products, as in the curves.
    exposure = products.filter(mode=ALL).group_by(_CELL).agg(pl.col("exposure").sum())
    ended = products.join(products.filter(mode=ALL), ["product", *_CELL], suffix="_of_any").group_by(
        "mode", *_CELL
    )
    ended_cover = ended.agg(ended=(pl.col("exposure_of_any") - pl.col("exposure")).sum())
    counts = products.group_by("mode", *_CELL).agg(
        pl.col("observed", "expected").sum(), pl.when(fleet.has_costs).then(pl.col("cost").sum())
    )
    kinds = {each.by for each in batches}
    pooled = (
        counts.join(exposure, _CELL)
        .join(ended_cover, ["mode", *_CELL])
        .with_columns(
            exposure=(pl.col("exposure") - pl.col("ended")).clip(0),
            product=pl.lit(ALL),
            batch_by=pl.lit(kinds.pop() if len(kinds) == 1 else "mixed"),
        )
    )
    return pl.concat([pooled.select(products.columns).sort("mode", *_CELL), products])


def _of_product(population: Population, batches: Batches, fleet: Fleet, calendar: Calendar) -> pl.DataFrame:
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
    counts, costs = (
        with_total(counted(shape, places, amounts))[: len(labels), :-1]
        for amounts in (quantity, quantity * column(claims, pl.col("cost").fill_null(0.0)))
    )
    expected = ratio(counts.sum(axis=1), exposure.sum(axis=0))[:, None] * exposure
    by_row = np.repeat(exposure[None], len(labels), axis=0)
    if len(population.claims) and (population.mode_sets or not population.uniform):
        by_mode = np.zeros((len(modes), *exposure.shape))
        for part, weights in comparable_parts(population):
            rows = np.array([modes.index(each) for each in modes_of(part)[0]])
            comparable = _exposure(part, weights, batches, edges)
            own = counts[rows + 1] if len(labels) > 1 else counts
            by_mode[rows] = ratio(own.sum(axis=1), comparable.sum(axis=0))[:, None] * comparable
            if len(labels) > 1:
                by_row[rows + 1] = _exposure(part, None, batches, edges) / ticks
        expected = with_total(by_mode)[: len(labels)]
    batch, month = np.nonzero((exposure > 0) | (counts[0] > 0))
    return pl.DataFrame(
        {
            "mode": pl.Series(labels).gather(np.repeat(np.arange(len(labels)), len(batch))),
            "production_month": np.tile(calendar.first_days(batches.months)[batch], len(labels)),
            "months_in_service": np.tile(month.astype(np.int32), len(labels)),
            "observed": counts[:, batch, month].ravel().astype(np.int64),
            "exposure": by_row[:, batch, month].ravel(),
            "expected": expected[:, batch, month].ravel(),
            "cost": costs[:, batch, month].ravel(),
        }
    ).with_columns(
        pl.when(fleet.has_costs).then("cost"),
        product=pl.lit(product_label(population, fleet)),
        batch_by=pl.lit(batches.by),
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
