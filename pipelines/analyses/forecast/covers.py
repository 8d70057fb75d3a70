"""The time that a product's units spend in cover, under the terms of each of its modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.forecast.cells import ticks_in_service
from estimators.stays import Stays
from pipelines.analyses.batches import Batches
from pipelines.exposure.population import Population


@dataclass(frozen=True, eq=False)
class Cover:
    """Of the modes that share their terms, and any age or usage at which their claims stop.

    Exposure is (cohorts, batches, spans, cells), for the spans between `cuts`. A cohort has one usage limit.
    """

    population: Population
    batches: Batches
    stop_age: int | None
    stop_usage: float | None
    only: Bools | None = (
        None  # the batches that count, if not all; the last stands for those still to be built
    )

    @cached_property
    def usage_limits(self) -> list[float]:
        return [min(each.usage_limit or inf, self.stop_usage or inf) for each in self.population.cohorts]

    @property
    def last_failure(self) -> int:
        """Of the units in the field, if there is an age limit."""
        if self.population.uniform:
            youngest = int(np.argmax(self.batches.units_by_age.any(axis=0)))
            return (self.population.terms.age_limit or 0) - youngest
        return max(int((each.last - each.age).max(initial=0)) for each in self.population.stays())

    @property
    def units(self) -> float:
        """In cover on as_of."""
        limit = self.population.terms.age_limit
        ages = self.batches.units_by_age.shape[1] if limit is None else limit + 1
        if self.population.uniform:
            return float(self.batches.units_by_age[:, :ages].sum())
        return sum(float(each.by_time(np.array([0, ages]), 0, 0).sum()) for each in self.population.stays())

    def of_sold(self, batches: Ints, first_sale: int, last_sale: int, cuts: Ints, edges: Ints) -> Floats:
        if self.population.uniform:
            units = self.batches.units_by_age[batches, -last_sale : 1 - first_sale][:, ::-1]
            ticks = ticks_in_service(units, first_sale, cuts, self._limited(edges))[None]
        else:
            sold = [
                [
                    each.where((-each.age >= first_sale) & (-each.age <= last_sale))
                    for each in self._stays[batch]
                ]
                for batch in batches
            ]
            ticks = np.stack([self._of_stays(each, cuts, edges) for each in sold], axis=1)
        return ticks if self.only is None else ticks * self.only[batches, None, None]

    def of_planned(self, units: Floats, cuts: Ints, edges: Ints) -> Floats:
        """One batch, given by tick of sale from as_of on."""
        units = units * (self.only is None or self.only[-1])
        if self.population.uniform:
            return ticks_in_service(units[None], 0, cuts, self._limited(edges))[None]
        return self._of_stays(self.population.planned_stays(units[::-1], 1 - len(units)), cuts, edges)[
            :, None
        ]

    @cached_property
    def _stays(self) -> list[list[Stays]]:
        return list(self.batches.stays(self.population))

    def _limited(self, edges: Ints) -> Ints:
        limits = [each for each in (self.population.terms.age_limit, self.stop_age) if each is not None]
        return edges.clip(max=min(limits) + 1) if limits else edges

    def _of_stays(self, stays: Sequence[Stays], cuts: Ints, edges: Ints) -> Floats:
        by_tick = [each.by_time(self._limited(edges), int(cuts[0]), int(cuts[-1]) - 1) for each in stays]
        return np.add.reduceat(np.array(by_tick), cuts[:-1] - cuts[0], axis=1)


def covers_of(product: Population, modes: Sequence[str], batches: Batches) -> tuple[list[Cover], Ints]:
    """The distinct covers, and the place of each mode's among them."""
    keys = []
    for mode in modes:
        stop = product.stops.get(mode)
        keys.append((product.cover_of(mode), stop.age if stop else None, stop.usage if stop else None))
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    return [Cover(cover, batches, age, usage) for cover, age, usage in places], np.array(
        [places[key] for key in keys]
    )
