"""Variants of an exposure, such as that of a usage class, worked out once for a product and its pool."""

from collections.abc import Callable, Hashable

from estimators.exposure import Exposure, pooled
from pipelines.exposure.population import Population
from pipelines.exposure.risk_set import RiskSet
from pipelines.progress import counted


class Variants:
    """Adds up the products' variants as they are asked for. A pool that comes after them takes the sum.

    Keeping each product's own would take a megabyte for each.
    """

    def __init__(self) -> None:
        self._sums: dict[Hashable, tuple[set[Population], Exposure]] = {}

    def of(self, risk_set: RiskSet, name: Hashable, variant: Callable[[Population], Exposure]) -> Exposure:
        """The sum of `variant` over the risk set's populations. `name` tells it from the stage's others."""
        first, *others = populations = risk_set.populations
        key = first.modes, risk_set.scale, name
        added, total = self._sums.pop(key, (set(), None))
        if total and added == set(populations):
            return total
        if others:
            return pooled(map(variant, counted(populations, "products")))
        own = variant(first)
        self._sums[key] = added | {first}, pooled([total, own] if total else [own])
        return own
