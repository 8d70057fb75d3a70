"""The values of factors that were built in for a short time only, as a supplier's lots are.

A value that is always there, such as a plant, is no news when it is worse. `comparisons` is for those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from estimators.arrays import Bools, Floats, Ints, ratio
from pipelines.analyses.factors.strata import Factors
from pipelines.exposure.fleet import Fleet
from pipelines.labels import UNSPECIFIED

_LONGEST, _MOST_LOTS = 12, 1_500  # months; and of the lots with most units, how many are searched
_STRAGGLERS = 0.02  # the share of a lot's units at either end that does not count towards its months


@dataclass(frozen=True, eq=False)
class Lots:
    names: Sequence[tuple[str, str]]  # the factor and the value of each
    first: Ints  # month of production
    last: Ints
    months: Ints
    exposure: Mapping[int, sparse.csr_array]  # by product, (lots, months): each one's share of the month's
    # By product, and for each factor that has lots: the lot of each claim, or -1.
    claims: Mapping[int, Sequence[Ints]]

    @classmethod
    def of(cls, fleet: Fleet, factors: Factors, months: Ints) -> "Lots":
        names, spans, shares = list[tuple[str, str]](), [np.zeros((2, 0), dtype=np.int64)], []
        claims: dict[int, list[Ints]] = {each.product: [] for each in factors.products}
        for name, column in factors.columns.items():
            labels = fleet.products[0].units[column].dtype.categories  # type: ignore[attr-defined]
            units, exposure = np.zeros((len(months), len(labels))), {}
            for strata in factors.products:
                own = np.flatnonzero(np.isin(strata.batch, months))
                places, shape = (
                    (np.searchsorted(months, strata.batch[own]), own),
                    (len(months), len(strata.batch)),
                )
                by_class = strata.units(fleet.products[strata.product], column)
                units += sparse.csr_array((np.ones(len(own)), places), shape=shape) @ by_class
                exposure[strata.product] = (
                    sparse.csr_array((strata.exposure[own].sum(axis=1), places), shape=shape) @ by_class
                )
            so_far = ratio(units.cumsum(axis=0), units.sum(axis=0))
            first, last = (
                months[(so_far > level).argmax(axis=0)] for level in (_STRAGGLERS, 1 - _STRAGGLERS)
            )
            short = (last - first < min(_LONGEST, np.ptp(months) / 2)) & (labels != UNSPECIFIED).to_numpy()
            sizes = units.sum(axis=0) * short
            lots = np.sort(np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _MOST_LOTS)])
            if not len(lots):
                continue
            number = np.full(len(labels) + 1, -1, dtype=np.int32)
            number[lots] = len(names) + np.arange(len(lots))
            names += [(name, each) for each in labels.gather(lots)]
            spans.append(np.array([first[lots], last[lots]]))
            shares.append(
                {n: sparse.csr_array(x[:, lots].T * ratio(1.0, x.sum(axis=1))) for n, x in exposure.items()}
            )
            for product, of_factors in claims.items():
                values = fleet.products[product].claims[column].to_physical().cast(pl.Int64).fill_null(-1)
                of_factors.append(number[values.to_numpy()])
        by_product = {n: sparse.vstack([each[n] for each in shares], format="csr") for n in claims if shares}
        first, last = np.hstack(spans)
        return cls(names, first, last, months, by_product, claims)

    def of_product(self, product: int) -> Ints:
        """The lots that some of the product's units have."""
        if product not in self.exposure:
            return np.zeros(0, dtype=np.int64)
        return np.flatnonzero(np.diff(self.exposure[product].indptr))

    def shares(self, product: int, lots: Ints, batches: Ints) -> Floats:
        """(those lots, the product's batches)."""
        if not len(lots):
            return np.zeros((0, len(batches)))
        return np.asarray(self.exposure[product][lots].toarray()[:, np.searchsorted(self.months, batches)])

    def of_claims(self, product: int, claims: Ints) -> tuple[Ints, Ints]:
        """Each pair of a place among those claims and one of the product's lots that its unit has."""
        lots = np.array([each[claims] for each in self.claims[product]])
        factor, place = np.nonzero(np.isin(lots, self.of_product(product)))
        return place, lots[factor, place]

    def has(self, product: int, claims: Ints, lot: int) -> Bools:
        return np.any([each[claims] == lot for each in self.claims[product]], axis=0)
