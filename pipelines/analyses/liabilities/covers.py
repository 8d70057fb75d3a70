"""Tells base cover from extended cover.

Base cover has the limits that hold for every unit of a product, mode and day of sale. What an end date of its
own, or an entry of [[warranty.terms]] with `where`, gives a unit beyond them is extended cover.
"""

from dataclasses import replace
from math import inf

import numpy as np
import polars as pl

from estimators.arrays import Bools
from estimators.rates.layout import Grid
from estimators.triangle import Triangle, Units
from pipelines.exposure.cohorts import NEVER, has_dates
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.terms import limits_of

# An end date lies a few days off the stated limit, as months differ in length. That is no extension.
_SLACK_DAYS, _SLACK_MONTHS = 31, 1


class BaseCover:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet, warranty = fleet, fleet.settings.warranty
        general = [x for x in warranty.terms if {name.strip().casefold() for name in x.where} <= {"product"}]
        self._settings = replace(fleet.settings, warranty=warranty.model_copy(update={"terms": general}))
        self._slack = _SLACK_MONTHS if fleet.settings.monthly else _SLACK_DAYS
        self._differs = [
            len(general) < len(warranty.terms) or has_dates(each.units, "warranty_end_date")
            for each in fleet.products
        ]

    def of(self, part: Triangle, number: int, grid: Grid) -> Triangle | None:
        """These units of a product under base cover alone; None if they have no other."""
        if not self._differs[number]:
            return None
        units = [each for own in part.units for each in self._of_units(own, part, number, grid)]
        return None if units == list(part.units) else replace(part, units=units)

    def _of_units(self, units: Units, part: Triangle, number: int, grid: Grid) -> list[Units]:
        population, stays, day = self._fleet.products[number], units.stays, np.datetime64(part.calendar.as_of)
        sold = part.calendar.first_days(-stays.age) + 14 if part.calendar.monthly else day - stays.age
        rows = pl.DataFrame({"sale_date": sold}).with_columns(
            product=pl.lit(population.product, population.units["product"].dtype),
            warranty_end_date=pl.lit(None, pl.Date),
        )
        age, usage = population.covers[units.cover].scope.limits(rows, self._settings).to_numpy().T
        longer = stays.last > age + self._slack
        # The model knows the share of the units inside a usage limit only where some units have that limit.
        known = [limit for cover, limit in grid.cohorts if cover == units.cover and limit < units.usage_limit]
        usage = np.where(np.isin(usage, known), usage, units.usage_limit)
        if not longer.any() and (usage == units.usage_limit).all():
            return [units]
        last = np.where(longer, age.clip(max=NEVER), stays.last).astype(np.int64)
        shortened = replace(units, stays=replace(stays, last=last))
        return [replace(shortened, usage_limit=limit).where(usage == limit) for limit in np.unique(usage)]

    def extended_claims(self, number: int) -> Bools:
        """For each of the product's claims."""
        claims = self._fleet.products[number].claims
        if not (self._differs[number] and len(claims)):
            return np.zeros(len(claims), dtype=bool)
        own = limits_of(claims, self._fleet.settings, claims["mode"])
        general = claims.with_columns(warranty_end_date=pl.lit(None, pl.Date))
        base = limits_of(general, self._settings, claims["mode"])
        later = (own["age_limit"] > base["age_limit"] + self._slack) & (claims["age"] > base["age_limit"])
        return (later | (claims["usage"].fill_null(-inf) > base["usage_limit"])).to_numpy()
