"""`batch_claims`: claims and exposure by production month and month of age."""

import numpy as np
import polars as pl

from estimators.age_cells import cell_of, counted, sums_by_cell
from estimators.arrays import ratio
from estimators.forecast.layout import with_total
from estimators.in_service import exposed_at_each_age
from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.labels import ALL
from pipelines.results.outlook.batches import Batches
from pipelines.results.outlook.calendar import Calendar
from pipelines.results.outlook.rows import column, modes_of, product_label, row_labels

_CELL = ["production_month", "months_in_service"]


def batch_claims(fleet: Fleet, batches: list[Batches], calendar: Calendar) -> pl.DataFrame:
    parts = [_of_product(*each, fleet, calendar) for each in zip(fleet.products, batches, strict=True)]
    products = pl.concat(parts)
    if len(fleet.whole_groups()) == 1:
        return products
    # A mode's pooled exposure is that of all products, as in the curves.
    exposure = products.filter(mode=ALL).group_by(_CELL).agg(pl.col("exposure").sum())
    counts = products.group_by("mode", *_CELL).agg(pl.col("observed", "expected").sum())
    kinds = {each.by for each in batches}
    pooled = counts.join(exposure, _CELL).with_columns(
        product=pl.lit(ALL), batch_by=pl.lit(kinds.pop() if len(kinds) == 1 else "mixed")
    )
    return pl.concat([pooled.select(products.columns).sort("mode", *_CELL), products])


def _of_product(population: Population, batches: Batches, fleet: Fleet, calendar: Calendar) -> pl.DataFrame:
    claims, limit = population.claims, population.terms.age_limit
    ticks = 1.0 if calendar.monthly else DAYS_PER_MONTH
    ages = fleet.axes.ages if limit is None else min(fleet.axes.ages, limit + 1)
    # A day or two left over at the limit join the last month.
    months = max(int(np.ceil(ages / ticks - 0.1)), 1)
    edges = np.append(np.ceil(np.arange(months) * ticks).astype(np.int64), ages)
    by_age = exposed_at_each_age(batches.units_by_age, population.lag.recorded)
    exposure = sums_by_cell(by_age, edges)[:-1] / ticks
    modes, mode = modes_of(population)
    labels = row_labels(population, modes, fleet)
    places = (mode, batches.of_claim, cell_of(column(claims, "age"), edges))
    counts = counted((len(modes), len(by_age), months), places, column(claims, "quantity").astype(float))
    counts = with_total(counts)[: len(labels), :-1]
    expected = ratio(counts.sum(axis=1), exposure.sum(axis=0))[:, None] * exposure
    batch, month = np.nonzero((exposure > 0) | (counts[0] > 0))
    return pl.DataFrame(
        {
            "mode": pl.Series(labels).gather(np.repeat(np.arange(len(labels)), len(batch))),
            "production_month": np.tile(calendar.first_days(batches.months)[batch], len(labels)),
            "months_in_service": np.tile(month.astype(np.int32), len(labels)),
            "observed": counts[:, batch, month].ravel().astype(np.int64),
            "exposure": np.tile(exposure[batch, month], len(labels)),
            "expected": expected[:, batch, month].ravel(),
        }
    ).with_columns(product=pl.lit(product_label(population, fleet)), batch_by=pl.lit(batches.by))
