"""Shares a product's cost to come among its entities and covers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Ints, ratio, totals
from estimators.rates.costs import CostFit
from estimators.rates.fit import ProductFit
from estimators.rates.splits import Relativities, by_part, claim_prices, cost_to_come
from estimators.triangle import SOLD, Triangle
from pipelines.analyses.liabilities.covers import BaseCover
from pipelines.exposure.known import ENTITY

# The variances between entities, of the factor on the number of claims and of that on their cost.
_BETWEEN_RATES, _BETWEEN_PRICES = 0.25**2, 0.4**2


@dataclass(frozen=True, eq=False)
class Shares:
    """An entity's share follows its exposure, times how far its claims and their cost have differed."""

    product: ProductFit
    costs: CostFit
    part: Triangle  # the product's, as it was fitted
    priced: Triangle  # the same, with only those claims that gave the prices
    entities: int  # The last is for the units that name none.
    base: BaseCover

    def entity_of(self, groups: Ints) -> Ints:
        codes = self.part.groups.get(ENTITY)
        return np.zeros(len(groups), dtype=np.int64) if codes is None else codes[groups] % self.entities

    @cached_property
    def rates(self) -> Relativities:
        layout, claims, sold = self.product.layout, self.part.claims, self.part.select(status=SOLD)
        if self.entities == 1:
            return Relativities(np.ones(1), np.zeros(1))
        parts = [self.entity_of(each.group) for each in sold.units]
        expected = by_part(self.product, layout.on_file, self.product.due(), sold, parts, self.entities)
        actual = totals(self.entity_of(claims.group), claims.count, self.entities)
        return Relativities.of(actual, expected.sum(axis=1), float(layout.clustering[0]), _BETWEEN_RATES)

    @cached_property
    def prices(self) -> Relativities:
        claims = self.priced.claims
        if self.entities == 1 or not len(claims):
            return Relativities(np.ones(self.entities), np.zeros(self.entities))
        cost = claims.cost + self.costs.development.to_come(claims, self.priced.now)
        usual, entity = claim_prices(self.product, self.costs, self.priced), self.entity_of(claims.group)
        actual, expected = (totals(entity, claims.count * each, self.entities) for each in (cost, usual))
        errors = cost - usual * ratio(actual, expected)[entity]
        noise = float(ratio(claims.count @ errors**2, np.abs(actual).sum())) + 1e-9
        return Relativities.of(actual, expected, noise, _BETWEEN_PRICES)

    def to_come(self, status: int = SOLD, ends: Ints | None = None) -> Floats:
        """(entities, covers, spans, periods of failure): the cost to come of the units with that status.

        The spans of sale end with each of the ticks `ends`, and the last one with none.
        """
        product, ends = self.product, np.zeros(0, dtype=np.int64) if ends is None else ends
        units, cells, spans = self.part.select(status=status), product.layout.to_come[status], len(ends) + 1
        amounts, base = (
            cost_to_come(product, self.costs, cells),
            self.base.of(units, product.number, product.layout.grid),
        )

        def of(some: Triangle) -> Floats:
            parts = [
                self.entity_of(x.group) * spans + np.searchsorted(ends, -x.stays.age) for x in some.units
            ]
            found = by_part(product, cells, amounts, some, parts, self.entities * spans)
            return found.reshape(self.entities, spans, -1)

        whole = (
            of(units)
            if base or self.entities * spans > 1
            else cells.summed(amounts, 2).sum(axis=0)[None, None]
        )
        extended = whole - of(base) if base else 0 * whole
        extended *= np.abs(extended) > 1e-9 * np.abs(whole)
        found = np.stack([whole - extended, extended], axis=1)
        if self.entities > 1 and found[:-1].any():
            found[-1] = 0  # Units that are not yet in the sales are spread like those that are.
        found *= (self.rates.factors * self.prices.factors)[:, None, None, None]
        return found * (amounts.sum() / found.sum() if found.sum() else 0.0)
