"""The liability of one month for each product, entity and cover, before any overlay."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints, narrow, ratio, totals
from estimators.rates.fit import ProductFit, RateFit
from estimators.rates.limits import Figures
from estimators.rates.outlook import Layer, Outlook
from estimators.timeline import LONG_AGO
from estimators.triangle import SOLD, UNRECORDED, Triangle
from pipelines.analyses.forecast.reporting_months import ReportingMonths
from pipelines.analyses.liabilities.accounts import Accounts
from pipelines.analyses.liabilities.covers import BaseCover
from pipelines.analyses.liabilities.rows import COVERS, in_cents
from pipelines.analyses.liabilities.shares import Shares
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.known import ENTITY
from pipelines.labels import UNSPECIFIED
from pipelines.progress import counted

# The sums of claims to come that are valued. The last two give each cover its own relative errors.
RESERVE, UNREPORTED, CURRENT, BASE, EXTENDED = TARGETS = range(5)


class Valuation:
    """Its arrays are (products, entities, covers), unless they say otherwise."""

    def __init__(self, fleet: Fleet, triangle: Triangle, fit: RateFit, recoveries: bool = False) -> None:
        assert fit.costs
        self.fleet, self.triangle, self.fit = fleet, triangle, fit
        self.accounts, self.base = Accounts(fleet, triangle), BaseCover(fleet)
        named = fleet.products[0].units.get_column(ENTITY, default=None)
        self.entities = [*([] if named is None else named.dtype.categories), UNSPECIFIED]
        self.shape = len(triangle.products), len(self.entities), len(COVERS)
        self._months, self._parts = ReportingMonths(triangle, fit), dict(triangle.as_settled().by_product())
        # For each of the first three targets.
        self.to_come = np.zeros((CURRENT + 1, *self.shape))
        # The figures of each product's cost (products, targets), and the error of its split among entities.
        self.figures, self.split_variance = (
            Figures.none(self.shape[0], len(TARGETS)),
            np.zeros(self.shape[:2]),
        )
        self.recoveries_due, self.shares, self._counted = (
            np.zeros(self.shape),
            dict[int, Shares](),
            dict[int, Floats](),
        )
        on_claims, by_mode = self.accounts.recoveries() if recoveries else (None, None)
        for product in counted([each for each in fit.products if each.known], "products"):
            number, part = product.number, self._parts[product.number]
            self.shares[number] = Shares(product, fit.costs, part, part, len(self.entities), self.base)
            outlook = self._value(product, part)
            if by_mode is not None:
                costs = np.abs(outlook.of_modes("cost").value[:, RESERVE])
                share = ratio(costs @ by_mode[number, product.layout.mix.modes], costs.sum())
                self.recoveries_due[number] = share * self.to_come[RESERVE, number]
        if on_claims is not None:
            self.recoveries_due += np.maximum(
                self.summed(on_claims), self.summed(self.accounts.agreed_recoveries)
            )

    def _value(self, product: ProductFit, part: Triangle) -> Outlook:
        """The totals come from the same sums as the reserve's, and are then shared out."""
        layout, number, sold = product.layout, product.number, part.select(status=SOLD)
        monthly, shares = self._months.shares(product, sold), self.shares[number]
        whole, past = monthly.sum(axis=1), layout.grid.timeline.bounds[1:] <= 1
        weights = np.column_stack([whole, whole * past, monthly @ self._paid_within_a_year, 0 * whole, whole])
        layers = [
            Layer(layout.to_come[each], weights) for each in (SOLD, UNRECORDED) if each in layout.to_come
        ]
        if base := self.base.of(sold, number, layout.grid):
            layers.append(Layer(layout.grid.cells(base)[1], whole[:, None] * np.array([0, 0, 0, 1, -1])))
        outlook = Outlook(self.fit, product, layers, np.ones(len(TARGETS), dtype=bool))
        figures, self._counted[number] = outlook.total("cost"), whole
        self.figures.add(figures, slice(number, number + 1))
        split = shares.to_come()[:, :, 0] @ weights
        for target in (RESERVE, UNREPORTED, CURRENT):
            self.to_come[target, number] = figures.value[0, target] * self._as_shares(
                number, split[..., target]
            )
        self.split_variance[number] = shares.rates.variances + shares.prices.variances
        return outlook

    def _as_shares(self, number: int, amounts: Floats) -> Floats:
        """Of (entities, covers). If there is nothing to go by, they follow the units."""
        amounts = amounts if amounts.sum() else self.units_sold()[number]
        return amounts / amounts.sum()

    @cached_property
    def _paid_within_a_year(self) -> Floats:
        """For each reporting month, the share of its claims."""
        calendar, months = self.triangle.calendar, self._months.months
        today = np.datetime64(calendar.as_of)
        year = int(np.diff(calendar.last_days(np.array([0, 12])).astype(np.int64))[0])
        ends = (calendar.last_days(months) - today).astype(np.int64)
        paid = 1 - self.fleet.payments.unpaid.take(np.arange(year)[::-1], mode="clip")
        running = np.append(0.0, paid.cumsum())
        return np.diff(running[np.append(0, ends).clip(max=year)]) / np.diff(ends, prepend=0)

    @cached_property
    def cell(self) -> Ints:
        """For each row of claims, its flat place among the products, entities and covers."""
        triangle, group = self.triangle, self.triangle.claims.group
        cell = narrow(triangle.groups["product"] * self.shape[1])[group]
        if ENTITY in triangle.groups:
            own = pl.concat(each.claims[ENTITY].to_physical().cast(pl.Int64) for each in self.fleet.products)
            # A claim that names no unit has been allotted to one that was sold on its day.
            cell = cell + own.fill_null(pl.Series(triangle.groups[ENTITY][group])).to_numpy() % self.shape[1]
        return cell * len(COVERS) + np.concatenate(list(map(self.base.extended_claims, range(self.shape[0]))))

    def summed(self, by_claim: Floats) -> Floats:
        return totals(self.cell, by_claim, int(np.prod(self.shape))).reshape(self.shape)

    def units_sold(self, first: int = LONG_AGO, last: int = 0) -> Floats:
        """Between those ticks. All count under base cover."""
        found = np.zeros(self.shape)
        for number, entity, sold, units in self.sales():
            found[number, :, 0] += totals(entity, units * ((sold >= first) & (sold <= last)), self.shape[1])
        return found

    def sales(self) -> Iterator[tuple[int, Ints, Ints, Floats]]:
        """Rows of a product's units, with their entity, tick of sale and number. Each unit comes once."""
        groups = self.triangle.groups
        for each in (each for each in self.triangle.units if each.cover == 0):
            if groups["status"][each.group[0]] == SOLD:
                entity = groups.get(ENTITY, 0 * groups["product"])[each.group] % self.shape[1]
                yield int(groups["product"][each.group[0]]), entity, -each.stays.age, each.stays.units

    @cached_property
    def units(self) -> Floats:
        """All that have been sold. Those that are not yet in the sales are spread like the others."""
        triangle, sold = self.triangle, self.units_sold()
        unrecorded = triangle.units_by_group() * (triangle.groups["status"] == UNRECORDED)
        more = ratio(totals(triangle.groups["product"], unrecorded, self.shape[0]), sold.sum(axis=(1, 2)))
        return sold * (1 + more[:, None, None])

    def by_sale(self, ends: Ints) -> Floats:
        """(products, entities, covers, spans): the reserve by the spans of sale of `Shares.to_come`."""
        found = np.zeros((*self.shape, len(ends) + 1))
        for number, shares in self.shares.items():
            split = self.in_reserve(number, shares.to_come(ends=ends))
            whole = split.sum(axis=2, keepdims=True)
            found[number] = self.to_come[RESERVE, number, ..., None] * ratio(
                split * np.sign(whole), np.abs(whole)
            )
        return found

    def in_reserve(self, number: int, by_period: Floats) -> Floats:
        """Sums the periods of failure, as far as the product's reserve counts them."""
        return by_period @ self._counted[number]

    def frame(self, **arrays: Floats | Ints) -> pl.DataFrame:
        """A row for each product, entity and cover that has units or amounts."""
        product, entity, cover = np.nonzero(self._present)
        labels = [each.name for each in self.triangle.products], self.entities, COVERS
        keys = (pl.Series(each).gather(at) for each, at in zip(labels, (product, entity, cover), strict=True))
        rows = pl.DataFrame(dict(zip(("product", "entity", "cover"), keys, strict=True)))
        return rows.with_columns(**{name: pl.Series(each[self._present]) for name, each in arrays.items()})

    @cached_property
    def _present(self) -> np.ndarray:
        claimed = self.summed(self.triangle.claims.count) > 0
        return np.asarray((self.units > 0) | claimed | self.to_come.any(axis=0))

    @cached_property
    def rows(self) -> pl.DataFrame:
        """In cents. `model` is the liability without any overlay."""
        accounts, (reserve, unreported, current) = self.accounts, map(in_cents, self.to_come)
        owed = in_cents(self.summed(accounts.owed))
        # Rounding, or a split by other weights, must not make a part more than its whole.
        current = np.where(reserve > 0, np.minimum(current, reserve), current)
        return self.frame(
            open_claims=owed,
            unreported=unreported,
            future=reserve - unreported,
            model=owed + reserve,
            current=owed + current,
            recoveries_due=in_cents(self.recoveries_due),
            open_as_billed=in_cents(self.summed(accounts.billed)),
            paid_to_date=in_cents(self.summed(accounts.paid())),
            units_sold=self.units,
        )
