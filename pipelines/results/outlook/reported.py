"""`reported_claims`: what happened, in the form in which the view `forecast_accuracy` scores forecasts."""

import numpy as np
import polars as pl

from estimators.age_cells import counted
from estimators.arrays import Floats
from estimators.forecast.layout import with_total
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.labels import ALL
from pipelines.results.outlook.calendar import Calendar
from pipelines.results.outlook.rows import column, modes_of, product_label, row_labels, since_report


def reported_claims(fleet: Fleet, calendar: Calendar, months: int) -> pl.DataFrame:
    """By month of sale too, because a forecast covers only the units sold before it was made."""
    row_of = {mode: row for row, mode in enumerate(fleet.groups[0].modes)}
    pooled, parts = np.zeros((len(row_of), 2, months, months)), []
    for population in fleet.products:
        labels, sums = _of_product(population, fleet, calendar, months)
        pooled[[row_of[label] for label in labels]] += sums
        if product_label(population, fleet) != ALL:
            parts.append(_rows(population.product, labels, sums, calendar))
    table = pl.concat([_rows(ALL, list(row_of), pooled, calendar), *parts])
    return table if fleet.has_costs else table.with_columns(cost=pl.lit(None, pl.Float64))


def _of_product(
    population: Population, fleet: Fleet, calendar: Calendar, months: int
) -> tuple[list[str], Floats]:
    claims, (modes, mode) = population.claims, modes_of(population)
    sold, reported = (calendar.months_ago(column(claims, ticks)) for ticks in ("in_service", since_report()))
    quantity = column(claims, "quantity").astype(float)
    amounts = (quantity, quantity * column(claims, pl.col("cost").fill_null(0)))
    sums = [counted((len(modes), months, months), (mode, sold, reported), each) for each in amounts]
    labels = row_labels(population, modes, fleet)
    return labels, with_total(np.stack(sums, axis=1))[: len(labels)]


def _rows(product: str, labels: list[str], sums: Floats, calendar: Calendar) -> pl.DataFrame:
    row, sold, reported = np.nonzero(sums[:, 0])
    first_days = calendar.first_days(-np.arange(sums.shape[-1]))
    return pl.DataFrame(
        {
            "mode": pl.Series(labels).gather(row),
            "sale_month": first_days[sold],
            "month": first_days[reported],
            "claims": sums[row, 0, sold, reported].astype(np.int64),
            "cost": sums[row, 1, sold, reported],
        }
    ).with_columns(product=pl.lit(product))
