"""Splits a product's claims into parts within which one unit's exposure can be set against another's."""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

import numpy as np
import polars as pl

from estimators.age_cells import cell_edges, cell_of, middles
from estimators.arrays import Floats, Ints
from estimators.forecast.usage_limit import Inside, Readings, share_inside
from estimators.stays import Stays
from pipelines.exposure.population import Population

# The reading of a younger unit is mostly its delivery, or rounding.
_READING_DAYS, _READING_MONTHS = 14, 2
_CELL_GROWTH = 1 / 32


def comparable_parts(product: Population) -> list[tuple[Population, Floats]]:
    """Each part's modes share their terms and any stop in their claims. It comes with its `usage_weights`."""
    parts = []
    for cover in [each for each in product.covers if len(each.claims)] or [product]:
        alike = defaultdict(list)
        for mode in sorted(cover.claims["mode"].unique()) if cover.stops or cover.cohorts[1:] else ():
            # What a higher usage limit adds depends on how far usage drives the mode.
            alike[cover.stops.get(mode), mode if cover.cohorts[1:] else None].append(mode)
        parts += [cover.of_modes(modes) for modes in alike.values()] if len(alike) > 1 else [cover]
    return [(part, usage_weights(part)) for part in parts]


def usage_weights(population: Population) -> Floats:
    """(cohorts, ages): the claims of a unit under each cohort's usage limit, over those under the highest.

    Past the last age given, the last weights hold.
    """
    limits = [each.usage_limit or inf for each in population.cohorts]
    ages = (population.terms.age_limit or 2 * len(population.lag.recorded)) + 1
    if len(limits) > 1:
        edges, claims = cell_edges(ages, _CELL_GROWTH, ages), population.column("quantity")
        one_mode = np.zeros(len(claims), dtype=np.int64)
        if inside := inside_limits(population, limits, edges, one_mode, 1, claims):
            share = inside.share.reshape(len(limits), -1)
            return np.repeat(share / share[-1], np.diff(edges), axis=1)
    return np.ones((len(limits), ages))


def inside_limits(
    population: Population, limits: Sequence[float], edges: Ints, mode: Ints, modes: int, weight: Floats
) -> Inside | None:
    """The share of each mode's claims within a usage limit, by age cell, for one limit after another."""
    youngest = _READING_MONTHS if population.axes.settings.monthly else _READING_DAYS
    rate = population.claims.select(pl.when(pl.col("age") >= youngest).then("rate").fill_null(-1.0))
    rates, ages = rate.to_series().to_numpy(), middles(edges)
    read = (rates >= 0) & (weight > 0)
    own_limit = np.searchsorted(limits, population.column("usage_limit")[read]).clip(max=len(limits) - 1)
    cell = own_limit * len(ages) + cell_of(population.column("age")[read], edges)
    readings = Readings(mode[read], cell, rates[read], weight[read])
    return share_inside(
        readings, population.usage, np.repeat(limits, len(ages)), np.tile(ages, len(limits)), modes
    )


def exposure_by_time(stays: Sequence[Stays], weights: Floats, edges: Ints, first: int, last: int) -> Floats:
    """`Stays.by_time` of all cohorts together, in units of exposure under the highest usage limit."""
    by_cell = weights.take((edges[:-1] + edges[1:] - 1) // 2, axis=1, mode="clip")
    return np.sum(
        [each.by_time(edges, first, last) * own for each, own in zip(stays, by_cell, strict=True)], axis=0
    )
