"""A product's units and claims by calendar month and by batch, as forecasts and monitoring take them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, narrow
from estimators.stays import Stays
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.labels import ALL, UNSPECIFIED
from pipelines.months import month_end

# Production months are used when at least these shares of the units have one, and of the claims have a unit.
_TRACED_SHARE, _LINKED_SHARE = 0.8, 0.95


@dataclass(frozen=True)
class Calendar:
    """Months are numbered from that of as_of, which is 0."""

    as_of: date
    monthly: bool

    @property
    def month_left(self) -> float:
        """The share of the month that comes after as_of."""
        return 1 - self.as_of.day / month_end(self.as_of).day

    def first_days(self, months: Ints) -> np.ndarray:
        return (np.datetime64(self.as_of, "M") + months).astype("datetime64[D]")

    def last_days(self, months: Ints) -> np.ndarray:
        return self.first_days(months + 1) - 1

    def ticks_to_end(self, months: Ints) -> Ints:
        return (
            months if self.monthly else (self.last_days(months) - np.datetime64(self.as_of)).astype(np.int64)
        )

    def months_at(self, ticks: Ints) -> Ints:
        """The month of the tick that lies so far after as_of."""
        if self.monthly:
            return ticks
        months = (np.datetime64(self.as_of) + ticks).astype("datetime64[M]")
        return (months - np.datetime64(self.as_of, "M")).astype(np.int64)

    def months_ago(self, ticks_back: Ints) -> Ints:
        """Through a table, which is quicker for many claims than calendar arithmetic on each."""
        return -self.months_at(-np.arange(ticks_back.max(initial=0) + 1))[ticks_back]


def product_label(population: Population, fleet: Fleet) -> str:
    """Where the sales name no product, the pooled one is the only one."""
    return population.product if len(fleet.whole_groups()) > 1 else ALL


def modes_of(population: Population) -> tuple[list[str], Ints]:
    """The modes that have claims, or one empty mode if none has, and each claim's place among them."""
    codes, labels = population.column("mode"), population.mode_labels
    modes = sorted(labels[code] for code in np.flatnonzero(np.bincount(codes))) or [UNSPECIFIED]
    places = {mode: place for place, mode in enumerate(modes)}
    place = np.array([places.get(label, 0) for label in labels], dtype=np.int64)
    return modes, place.take(codes)


def row_labels(population: Population, modes: list[str], fleet: Fleet) -> list[str]:
    """The labels of the total and the modes, cut short where the modes would only repeat the total."""
    return [ALL, *modes] if len(fleet.groups[0].modes) > 1 and len(population.claims) else [ALL]


def column(claims: pl.DataFrame, expression: pl.Expr | str) -> np.ndarray:
    if isinstance(expression, str):
        return claims[expression].to_numpy()
    return claims.select(expression).to_series().to_numpy()


def since_report() -> pl.Expr:
    """Ticks from the day on which a claim became known to as_of."""
    return pl.col("truncation_time") - pl.col("lag").fill_null(0)


@dataclass(frozen=True, eq=False)
class Batches:
    """After the batches of `months` comes one more, usually empty, of what has no production date."""

    by: Literal["production", "sale"]
    months: Ints  # ascending, as numbered by the calendar
    units_by_age: Floats  # (batches + 1, ages)
    of_claim: Ints
    of_units: Ints  # by production: of each row of the units; by sale: of each age

    @property
    def made(self) -> str:
        return "built" if self.by == "production" else "sold"

    def of(self, claims: pl.DataFrame, calendar: Calendar) -> Ints:
        """The batch of each of some of the product's claims."""
        if self.by == "sale":
            return self.of_units[column(claims, "in_service")]
        return _produced_in(self.months, column(claims, pl.col("produced").fill_null(-1)), calendar)

    def stays(self, population: Population) -> Iterator[list[Stays]]:
        """Each batch's, under the terms of one of the product's covers."""
        for batch in range(len(self.units_by_age)):
            if self.by == "production":
                yield population.stays(population.units.filter(self.of_units == batch))
            else:
                yield [each.where(self.of_units[each.age] == batch) for each in population.stays()]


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
    return Batches("sale", months, by_batch, narrow(batch_at)[column(claims, "in_service")], batch_at)


def _by_production(population: Population, calendar: Calendar) -> Batches:
    units, length = population.units, len(population.lag.recorded)
    produced = pl.col("produced").fill_null(-1)
    ticks = column(units, produced)
    months = np.unique(-calendar.months_ago(ticks[ticks >= 0]))

    batch, age = _produced_in(months, ticks, calendar), column(units, pl.col("in_service").fill_null(-1))
    dated = age >= 0
    by_batch = counted((len(months) + 1, length), (batch[dated], age[dated]), column(units, "units")[dated])
    undated = units.with_columns(batch=batch).filter(~dated)
    for (index,), rows in undated.partition_by("batch", as_dict=True).items():
        by_batch[index] += population.units_by_age(rows)
    of_claim = _produced_in(months, column(population.claims, produced), calendar)
    return Batches("production", months, by_batch, narrow(of_claim), batch)


def _produced_in(months: Ints, ticks: Ints, calendar: Calendar) -> Ints:
    found = np.searchsorted(months, -calendar.months_ago(np.maximum(ticks, 0)))
    return np.where(ticks >= 0, found, len(months))
