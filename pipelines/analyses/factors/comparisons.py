"""`comparisons`: each value of each factor against the factor's other values, by claims and their cost."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.contrasts import Binomial, Normal, Shares, Shrunk, discoveries, shrunk
from pipelines.analyses.factors.strata import Factors
from pipelines.analyses.forecast.groups import limit_columns
from pipelines.analyses.tables import Columns, Labels, Part
from pipelines.config.alerts import Alerts
from pipelines.config.money import Money
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL
from pipelines.progress import counted as shown

FALSE_DISCOVERY_RATE = 0.05
UNTRACED = (
    "claims cannot be traced to their units. Give both files a unit_id. If the claims have that column "
    "themselves, list it under [analysis] segments, and remove [alerts] factors."
)
_LEAST_CLAIMS = 5  # of a mode that gets rows of its own, and of a row whose cost may stand out
_MOST_PAIRS = 2_000_000  # of mode and value, in one factor
_MIX_AGES = (0.25, 1.0, 2.0)  # in years: the mix of modes is compared between these ages
_LEAST_COST_SD, _POOLED_CLAIMS = 0.02, 10.0


def comparison_tables(
    fleet: Fleet, book: Book, factors: Factors, alerts: Alerts, money: Money
) -> Iterator[Part]:
    if not (factors.products and len(book.triangle.claims)):
        return
    wanted = [(name, "sales", column) for name, column in factors.columns.items()]
    wanted += [(name, "claims", f"claim_factor_{index}") for index, name in enumerate(alerts.claim_factors)]
    comparer = _Comparer(fleet, book, factors)
    for name, source, column in shown(wanted, "factors"):
        # Each factor has four families of tests: claims and cost, in all modes together and in each.
        if columns := comparer.rows(column, source == "sales", FALSE_DISCOVERY_RATE / (4 * len(wanted))):
            yield "comparisons", {"factor": name, "source": source, **columns, "currency": money.currency}
        else:
            message = f"{name} is not in `comparisons`: the {UNTRACED}"
            yield Finding("info", "factor_not_compared", message)


@dataclass(frozen=True, eq=False)
class Prices:
    """For each claim, its cost as first booked against that of its product and mode at its time."""

    kind: Ints  # its product and mode
    log_away: Floats
    weight: Floats  # the inverse variance of that; 0 for a claim with no cost
    usual: Floats  # the mean cost on file of its kind

    @classmethod
    def of(cls, fleet: Fleet, book: Book, factors: Factors) -> "Prices":
        claims, of_product = book.triangle.claims, {each.product: each.log_price for each in factors.products}
        product, mode = book.triangle.groups["product"][claims.group], book.triangle.successor[claims.mode]
        log_price = np.concatenate(
            [of_product.get(n, np.zeros(len(x.claims))) for n, x in enumerate(fleet.products)]
        )
        first = claims.cost - claims.adjustment
        kind = np.unique(product * (int(mode.max(initial=0)) + 1) + mode, return_inverse=True)[1]
        priced, logs = claims.count * claims.priced * (first > 0), np.log(first.clip(1e-9)) - log_price
        count = totals(kind, priced, 0)
        away = logs - ratio(totals(kind, priced * logs, 0), count)[kind]
        squares, freedom = (
            totals(mode, priced * away**2, 0),
            totals(mode, priced * (1 - ratio(1, count[kind])), 0),
        )
        pooled = ratio(squares.sum(), freedom.sum())
        variance = ((squares + _POOLED_CLAIMS * pooled) / (freedom + _POOLED_CLAIMS)).clip(_LEAST_COST_SD**2)
        usual = ratio(totals(kind, claims.count * claims.cost, 0), totals(kind, claims.count, 0))
        return cls(kind, away, (priced > 0) / variance[mode], usual[kind])

    def contrasts(
        self, value: Ints, count: Floats, summed: Callable[[Floats], Floats]
    ) -> tuple[Normal, Floats]:
        """Each value's mean log cost less that of the others of the same kind, and its claims with a cost."""
        count = count * (self.weight > 0)
        pair = np.unique(self.kind * (int(value.max(initial=0)) + 1) + value, return_inverse=True)[1]
        share = ratio(totals(pair, count, 0)[pair], totals(self.kind, count, 0)[self.kind])
        weight, claims = count * self.weight, summed(count)
        information, sums, weights = (summed(weight * each) for each in (1 - share, self.log_away, 1.0))
        # A value whose own costs scatter more, as with one huge claim, counts for less.
        scatter = ratio(summed(weight * self.log_away**2) - ratio(sums**2, weights), claims - 1).clip(1)
        information *= information > 1e-9 * weights
        return Normal(ratio(sums, information), information / scatter), claims


class _Comparer:
    """Its arrays are (all modes and then the modes shown, values)."""

    def __init__(self, fleet: Fleet, book: Book, factors: Factors) -> None:
        self.fleet, self.book, self.factors, self.triangle = fleet, book, factors, book.triangle
        claims, lengths = book.triangle.claims, [len(each.claims) for each in fleet.products]
        self.mode, self.starts = book.triangle.successor[claims.mode], np.cumsum([0, *lengths])
        self.overdispersion, self.prices = factors.overdispersion, Prices.of(fleet, book, factors)
        self.matrices = [each.matrix() for each in factors.products]

    def _span(self, product: int) -> slice:
        return slice(*self.starts[product : product + 2])

    def rows(self, column: str, of_units: bool, rate: float) -> Columns:
        labels = pl.concat([each.claims[column] for each in self.fleet.products])
        names: list[str] = labels.dtype.categories.to_list()  # type: ignore[attr-defined]
        value, count = (
            labels.to_physical().cast(pl.Int64).fill_null(-1).to_numpy(),
            self.triangle.claims.count,
        )
        if not (value >= 0).any():
            return {}
        count, value = count * (value >= 0), value.clip(0)
        by_mode = totals(self.mode, count, len(self.triangle.modes))
        modes = np.argsort(-by_mode, kind="stable")[
            : min((by_mode >= _LEAST_CLAIMS).sum(), _MOST_PAIRS // len(names))
        ]
        modes = np.sort(modes) if self.book.named_modes else modes[:0]
        row_of = np.zeros(len(by_mode), dtype=np.int64)
        row_of[modes] = np.arange(1, len(modes) + 1)
        row, shape = row_of[self.mode], (1 + len(modes), len(names))

        def summed(amounts: Floats) -> Floats:
            found = counted(shape, (row, value), amounts)
            found[0] = found.sum(axis=0)
            return found

        shares, units = self._shares(column if of_units else None, row, value, count, shape, summed)
        observed, usual = summed(count), summed(count * self.prices.usual)
        expected = shares.expected(observed)
        if not of_units:
            expected[0] = np.nan
        kept = (observed > 0) | (expected >= 0.5) | ((np.arange(shape[0]) == 0)[:, None] & (units > 0))
        dispersion = self.overdispersion[np.append(0, modes + 1), None]
        confidence = self.fleet.settings.analysis.confidence
        claims = _levels(shares.binomial(dispersion), ~np.isnan(expected), kept, confidence, rate)
        prices, priced = self.prices.contrasts(value, count, summed)
        costs = _levels(prices, prices.information > 0, kept, confidence, rate, priced >= _LEAST_CLAIMS)

        price = np.where(
            observed > 0, ratio(usual, observed), ratio(usual.sum(axis=1), observed.sum(axis=1))[:, None]
        )
        factor = np.nan_to_num(claims[0][0], nan=1) * np.nan_to_num(costs[0][0], nan=1)
        excess = (np.where(np.isnan(expected), observed, expected) * price)[kept] * (factor - 1)
        mode, value = np.nonzero(kept)
        return {
            "value": Labels(names, value),
            "mode": Labels([ALL, *(self.triangle.modes[each] for each in modes)], mode),
            "units": units[value] if of_units else None,
            "observed": np.rint(observed[kept]).astype(np.int64),
            "expected": expected[kept],
            **limit_columns("ratio", claims[0]),
            **limit_columns("cost_ratio", costs[0]),
            "excess_cost": excess if self.triangle.has_costs else None,
            "stands_out": claims[1] | costs[1],
        }

    def _shares(
        self,
        column: str | None,
        row: Ints,
        value: Ints,
        count: Floats,
        shape: tuple[int, int],
        summed: Callable[[Floats], Floats],
    ) -> tuple[Shares, Floats]:
        """Also returns each value's units. With no `column` of the units, claims stand for the exposure."""
        mean, squares, units = np.zeros(shape), np.zeros(shape), np.zeros(shape[1])
        own_share, usable = np.zeros(len(row)), np.zeros(len(row), dtype=bool)
        claims, year = self.triangle.claims, self.triangle.calendar.ticks_per_year
        for strata, matrix in zip(self.factors.products, self.matrices, strict=True):
            span = self._span(strata.product)
            if column:
                by_class = strata.units(self.fleet.products[strata.product], column)
                units += by_class.sum(axis=0)
                stratum = strata.of_claims
            else:
                stratum = np.searchsorted(_MIX_AGES, (claims.failed[span] - claims.sold[span]) / year)
            if not len(own := span.start + np.flatnonzero((stratum >= 0) & (count[span] > 0))):
                continue
            used, stratum = np.unique(stratum[own - span.start], return_inverse=True)
            exposure = (
                matrix[used] @ by_class
                if column
                else sparse.csr_array((count[own], (stratum, value[own])), shape=(len(used), shape[1]))
            )
            values = np.union1d(exposure.indices, value[own])
            share = exposure[:, values].toarray()
            share = ratio(share, share.sum(axis=1, keepdims=True))
            at = stratum, np.searchsorted(values, value[own])
            # A stratum with one value compares nothing, and nor does a claim that no exposure accounts for.
            share[share > 1 - 1e-9] = 0
            own_share[own], usable[own] = share[at], share[at] > 0
            weights, (rows, place) = (
                count[own] * usable[own],
                np.unique(np.append(0, row[own]), return_inverse=True),
            )
            by_stratum = sparse.csr_array((weights, (place[1:], stratum)), shape=(len(rows), len(used)))
            for sums, amounts in ((mean, share), (squares, share**2)):
                found = by_stratum @ amounts
                found[0] = found.sum(axis=0)
                sums[np.ix_(rows, values)] += found
        own_shares = summed(count * own_share)
        return Shares(summed(count * usable) - own_shares, mean - own_shares, mean, squares), units


def _levels(
    data: Binomial | Normal,
    known: Bools,
    kept: Bools,
    confidence: float,
    rate: float,
    enough: Bools | None = None,
) -> tuple[Floats, Bools]:
    """For the `kept` pairs: the ratio with its limits, and whether it stands out.

    A value's ratio in one mode is shrunk towards its ratio in the other modes, and must stand out from that.
    """
    logs, stands_out = np.full((3, *kept.shape), np.nan), np.zeros(kept.shape, dtype=bool)
    prior, level = np.zeros(kept.shape[1]), (np.arange(len(kept)) == 0)[:, None]
    for among in (level, ~level):
        if not (chosen := known & kept & among).any():
            continue
        rows, values = np.nonzero(chosen)
        centre = doubt = np.zeros(len(rows))
        if among is not level:
            # The other modes' ratio is one Newton step away from that of all modes.
            whole = np.nan_to_num(logs[0, 0, values])
            own, every = (data.rows((each, values)).at(whole) for each in (rows, 0 * rows))
            doubt = prior[values] / (1 + prior[values] * (every[2] - own[2]).clip(0))
            centre = (whole - doubt * own[1]).clip(np.minimum(whole, 0), np.maximum(whole, 0))
        found: Shrunk = shrunk(data.rows(chosen), centre, doubt, confidence)
        logs[:, chosen] = found.mean, found.lower, found.upper
        if among is level:
            prior[values] = found.prior_variance
        p_values = np.where(enough is None or enough[chosen], found.p_value, 1)
        stands_out[chosen] = discoveries(p_values, rate, int((known & among).sum())) & (found.lower > 0)
    return np.exp(logs[:, kept]), stands_out[kept]
