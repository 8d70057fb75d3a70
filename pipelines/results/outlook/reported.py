"""`reported_claims`: what happened, in the form in which the view `forecast_accuracy` scores forecasts."""

import numpy as np
import polars as pl

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints
from estimators.forecast.layout import with_total
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.labels import ALL
from pipelines.results.outlook.calendar import Calendar
from pipelines.results.outlook.rows import column, modes_of, product_label, row_labels, since_report


def reported_claims(fleet: Fleet, calendar: Calendar) -> pl.DataFrame:
    """By month of sale too, because a forecast covers only the units sold before it was made."""
    months_ago = [
        np.array(
            [calendar.months_ago(column(each.claims, ticks)) for ticks in ("in_service", since_report())]
        )
        for each in fleet.products
    ]
    # Only the months that occur get a place, so that one stray date costs no memory.
    occurs = np.bincount(np.concatenate(months_ago, axis=None)) > 0
    first_days, place = calendar.first_days(-np.flatnonzero(occurs)), occurs.cumsum() - 1
    row_of = {mode: row for row, mode in enumerate(fleet.groups[0].modes)}
    pooled, parts = np.zeros((len(row_of), 2, len(first_days), len(first_days))), []
    for population, months in zip(fleet.products, months_ago, strict=True):
        labels, sums = _of_product(population, fleet, place[months], len(first_days))
        pooled[[row_of[label] for label in labels]] += sums
        if product_label(population, fleet) != ALL:
            parts.append(_rows(population.product, labels, sums, first_days))
    table = pl.concat([_rows(ALL, list(row_of), pooled, first_days), *parts])
    return table if fleet.has_costs else table.with_columns(cost=pl.lit(None, pl.Float64))


def _of_product(population: Population, fleet: Fleet, places: Ints, months: int) -> tuple[list[str], Floats]:
    claims, (modes, mode) = population.claims, modes_of(population)
    quantity = column(claims, "quantity").astype(float)
    amounts = (quantity, quantity * column(claims, pl.col("cost").fill_null(0)))
    sums = [counted((len(modes), months, months), (mode, *places), each) for each in amounts]
    labels = row_labels(population, modes, fleet)
    return labels, with_total(np.stack(sums, axis=1))[: len(labels)]


def _rows(product: str, labels: list[str], sums: Floats, first_days: np.ndarray) -> pl.DataFrame:
    row, sold, reported = np.nonzero(sums[:, 0])
    return pl.DataFrame(
        {
            "mode": pl.Series(labels).gather(row),
            "sale_month": first_days[sold],
            "month": first_days[reported],
            "claims": sums[row, 0, sold, reported].astype(np.int64),
            "cost": sums[row, 1, sold, reported],
        }
    ).with_columns(product=pl.lit(product))
