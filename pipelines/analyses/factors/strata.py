"""The strata within which units are compared: one product, cover, month of production and age.

A stratum's claims are shared out as its exposure is. That needs no curve by age, and no product's mix or
quality can reach a comparison. Only the seasons and the reporting lag come from the rate model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from estimators.arrays import Floats, Ints, narrow, ratio
from estimators.rates.effects import Effects
from pipelines.analyses.forecast.model import Rates
from pipelines.analyses.signals.claims import factor_columns
from pipelines.config.alerts import Alerts
from pipelines.exposure.axes import ticks_between
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.exposure.triangle import Book, batches_of, distinct_columns
from pipelines.progress import counted


@dataclass(frozen=True, eq=False)
class Strata:
    """Of one product. A class is the units that are alike in their batch, day of sale and terms."""

    product: int
    class_of_units: Ints  # for each row of the population's units
    batch: Ints  # (classes,): the month
    exposure: Floats  # (classes, covers and ages): of one unit, as far as its claims are on file
    batches: Ints  # the distinct months, ascending
    of_claims: Ints  # the stratum of each claim; -1 if it has no unit of its kind
    log_price: Floats  # for each claim: the rate model's factor on its cost, for its age, batch and month

    def matrix(self) -> sparse.csr_array:
        """(strata, classes): the exposure of one unit."""
        classes, width = self.exposure.shape
        strata = np.searchsorted(self.batches, self.batch)[:, None] * width + np.arange(width)
        own = self.exposure > 0
        places = strata[own], np.nonzero(own)[0]
        return sparse.csr_array((self.exposure[own], places), shape=(len(self.batches) * width, classes))

    def units(self, population: Population, column: str) -> sparse.csr_array:
        """(classes, values of that factor)."""
        labels = population.units[column]
        places = self.class_of_units, labels.to_physical().to_numpy()
        shape = len(self.batch), len(labels.dtype.categories)  # type: ignore[attr-defined]
        return sparse.csr_array((population.units["units"].to_numpy(), places), shape=shape)


@dataclass(frozen=True, eq=False)
class Factors:
    columns: Mapping[str, str]  # for each factor's name, its column in the units and the claims
    products: Sequence[Strata]  # none if there is no factor at all
    overdispersion: Floats  # (1 + modes,)


def fit_strata(fleet: Fleet, book: Book, rates: Rates, alerts: Alerts) -> Factors:
    columns, parts, found = factor_columns(fleet, alerts), dict(book.triangle.by_product()), []
    for product in counted(rates.fit.products if columns or alerts.claim_factors else [], "products"):
        found.append(
            _strata(fleet.products[product.number], Effects(rates.fit, product, parts[product.number]))
        )
    return Factors(columns, found, _overdispersion(book, rates))


def _overdispersion(book: Book, rates: Rates) -> Floats:
    """For all modes and then for each: the factor on a count's variance from units that claim often."""
    sums = np.zeros((2, 1 + len(book.triangle.modes)))
    for layout in (each.layout for each in rates.fit.products):
        places, rows = np.append(0, layout.mix.modes + 1), np.append(0, layout.row_of + 1)
        claims = np.append(layout.mix.claims.sum(), layout.mix.claims)
        sums[:, places] += claims * (layout.clustering[rows] + layout.unit_variance[rows] * claims), claims
    return ratio(sums[0], sums[1]).clip(1)


def _strata(population: Population, effects: Effects) -> Strata:
    layout, part, units = effects.product.layout, effects.part, population.units
    grid, by, settings = layout.grid, layout.product.batch_by, population.axes.settings
    timeline, edges, covers = grid.timeline, grid.edges, sorted({cover for cover, _ in grid.cohorts})
    seasons = np.repeat(
        effects.calendar_factors(effects.modes_of(None)), np.diff(timeline.bounds[: timeline.past + 1])
    )
    # For each number of ticks, the exposure of one unit over so many of the last ticks.
    running = np.append(
        np.zeros(1 - timeline.reporting.last_report), (seasons * timeline.on_file)[::-1]
    ).cumsum()

    keys = [
        batches_of(units, by, part.calendar),
        units["in_service"].fill_null(-1).to_numpy().astype(np.int64),
    ]
    removed = ticks_between(pl.col("sale_date"), pl.col("removal_date"), settings.monthly)
    for cover in covers:
        limits = population.covers[cover].scope.limits(units, settings)
        last = units.select(pl.min_horizontal(limits["age_limit"], removed, edges[-1] - 1).cast(pl.Int64))
        cohorts = [number for number, (own, _) in enumerate(grid.cohorts) if own == cover]
        place = np.searchsorted([grid.cohorts[each][1] for each in cohorts], limits["usage_limit"].to_numpy())
        keys += [last.to_series().to_numpy(), np.take(cohorts, place, mode="clip")]
    classes, class_of_units = distinct_columns(np.array(keys))

    def exposed(age: Ints, last: Ints) -> Floats:
        """(those units, ages)."""
        ago = age[:, None] + 1 - np.minimum(edges, last[:, None] + 1)
        return -np.diff(running.take(ago, mode="clip"), axis=1)

    exposure, inside = [], layout.share.max(axis=0)
    for last, cohort in classes[:, 2:].T.reshape(len(covers), 2, -1):
        exposure.append(exposed(classes[:, 1], last) * inside[cohort])
    for batch in np.unique(classes[classes[:, 1] < 0, 0]) if by == "production" else ():
        # Units with no sale date have the ages that the sale delay gives their batch.
        rows = units.filter((keys[0] == batch) & (keys[1] < 0))
        by_age = ratio(population.units_by_age(rows), np.array(rows["units"].sum()))
        for own in np.flatnonzero((classes[:, 0] == batch) & (classes[:, 1] < 0)):
            for number, (last, cohort) in enumerate(classes[own, 2:].reshape(-1, 2)):
                ages = np.flatnonzero(by_age)
                exposure[number][own] = by_age[ages] @ exposed(ages, 0 * ages + last) * inside[cohort]

    batches, placed = np.unique(classes[:, 0]), effects.placed
    batch = batches_of(population.claims, by, part.calendar)
    under = np.searchsorted(covers, part.cover_of_mode[part.claims.mode]).clip(max=len(covers) - 1)
    stratum = (np.searchsorted(batches, batch) * len(covers) + under) * (len(edges) - 1) + placed.age
    # By month of sale, only a claim can show the batch of an undated unit, which would bias any comparison.
    usable = np.isin(batch, batches) & (by == "production" or not units["in_service"].has_nulls())
    log_price = np.zeros(len(batch))
    if (costs := effects.fit.costs) and (prices := effects.product.prices):
        logs, row, (cells, built, _) = (
            costs.factor_logs(prices, layout.axes),
            layout.row_of[placed.mode],
            layout.axes.sizes,
        )
        log_price += (
            logs[row, placed.age] + logs[row, cells + placed.batch] + logs[row, cells + built + placed.period]
        )
    return Strata(
        effects.product.number,
        narrow(class_of_units),
        classes[:, 0],
        np.hstack(exposure),
        batches,
        narrow(np.where(usable, stratum, -1)),
        log_price,
    )
