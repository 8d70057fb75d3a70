"""A product's units and claims by month of production, or failing that by month of sale."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints
from pipelines.exposure.population import Population
from pipelines.results.outlook.calendar import Calendar
from pipelines.results.outlook.rows import column

# Production months are used when at least these shares of the units have one, and of the claims have a unit.
_TRACED_SHARE, _LINKED_SHARE = 0.8, 0.95


@dataclass(frozen=True, eq=False)
class Batches:
    """After the batches of `months` comes one more, usually empty, of what has no production date."""

    by: Literal["production", "sale"]
    months: Ints  # ascending, as numbered by the calendar
    units_by_age: Floats  # (batches + 1, ages)
    of_claim: Ints


def batches_of(population: Population, calendar: Calendar) -> Batches:
    units, claims, length = population.units, population.claims, len(population.lag.recorded)
    traced = column(units, pl.col("units").filter(pl.col("produced") >= 0).sum() / pl.col("units").sum())[0]
    # A claim that is not linked to its unit has no production date, even if every unit has one.
    linked = column(claims, "quantity") @ column(claims, "linked")
    if linked >= _LINKED_SHARE * column(claims, "quantity").sum() and traced >= _TRACED_SHARE:
        return _by_production(population, calendar)
    by_age = population.units_by_age()
    month_at = calendar.months_at(-np.arange(length))
    months = np.unique(month_at[by_age > 0])
    batch_at = np.where(np.isin(month_at, months), np.searchsorted(months, month_at), len(months))
    by_batch = counted((len(months) + 1, length), (batch_at, np.arange(length)), by_age)
    return Batches("sale", months, by_batch, batch_at[column(claims, "in_service")])


def _by_production(population: Population, calendar: Calendar) -> Batches:
    units, length = population.units, len(population.lag.recorded)
    produced = pl.col("produced").fill_null(-1)
    ticks = column(units, produced)
    months = np.unique(-calendar.months_ago(ticks[ticks >= 0]))

    def batch_of(ticks: Ints) -> Ints:
        found = np.searchsorted(months, -calendar.months_ago(np.maximum(ticks, 0)))
        return np.where(ticks >= 0, found, len(months))

    batch, age = batch_of(ticks), column(units, pl.col("in_service").fill_null(-1))
    dated = age >= 0
    by_batch = counted((len(months) + 1, length), (batch[dated], age[dated]), column(units, "units")[dated])
    undated = units.with_columns(batch=batch).filter(~dated)
    for (index,), rows in undated.partition_by("batch", as_dict=True).items():
        by_batch[index] += population.units_by_age(rows)
    return Batches("production", months, by_batch, batch_of(column(population.claims, produced)))
