"""The rate model of a whole fleet, from its triangle."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.age_cells import cell_of, middles
from estimators.arrays import Floats, ratio, totals
from estimators.rates.borrowing import Like, lent_rates
from estimators.rates.costs import CostFit, Development, Prices, fit_costs
from estimators.rates.layout import Cells, Layout, age_edges, grid_of, layout_of
from estimators.rates.mode_mix import mode_mixes
from estimators.rates.readings import Reading, Stated, fit_readings, with_lent
from estimators.rates.regions import Region
from estimators.rates.terms import PASSING
from estimators.triangle import SOLD, Triangle

UNUSUAL = (*PASSING, "campaign")
EachProduct = Callable[[Callable[[int], Any], Sequence[int]], Iterable[Any]]
"""Like `map`. The pipeline gives one that uses several threads and shows progress."""


@dataclass(frozen=True)
class Event:
    """A stated burst's months of failure, or a stated fix's first month of production."""

    product: int | None  # None for all
    mode: int | None
    first_month: int
    last_month: int


@dataclass(frozen=True)
class Assumptions:
    horizon: int  # the months for which a product with no age limit is followed
    inflation: float | None = None
    bursts: Sequence[Event] = ()
    fixes: Sequence[Event] = ()
    likes: Mapping[int, Like] = field(default_factory=dict)  # by product


@dataclass(frozen=True, eq=False)
class ProductFit:
    number: int  # among the triangle's products
    layout: Layout
    readings: Sequence[Reading]  # the likeliest first
    stated: Stated
    borrows: Floats  # (rows,): the other products' claims that the row has learnt from
    prices: Prices | None

    @property
    def known(self) -> bool:
        """Whether there is anything to go by: exposure of its own, or another product's rates."""
        return bool(len(self.layout.on_file.age) or self.borrows.any())

    @property
    def blank(self) -> np.ndarray:
        """(rows,): those with no claim in any product. They have limits, but no forecast."""
        return np.asarray(~self.layout.counts.any(axis=1) & (self.borrows == 0))

    def claims_to_come(self) -> list[float]:
        """Of the units sold, under each reading by itself."""
        alone = (replace(self, readings=[replace(each, weight=1.0)]) for each in self.readings)
        return [float(each.due(self.layout.to_come[SOLD]).sum()) for each in alone]

    def due(self, cells: Cells | None = None, without: Collection[str] = ()) -> Floats:
        """(rows, cells): the claims due on file, or in these cells to come. `without` names terms, or kinds
        of region."""
        layout, found = self.layout, np.zeros(())
        for each in self.readings:
            rates = each.weight * each.folded(each.rates(layout, cells or layout.on_file, without))
            found = found + (rates * each.unfailed(layout)[:, cells.batch, cells.age] if cells else rates)
        return found * (layout.exposure(cells) if cells else layout.at_risk) * ~self.blank[:, None]


@dataclass(frozen=True, eq=False)
class RateFit:
    products: Sequence[ProductFit]  # those that have sold a unit
    costs: CostFit | None
    common_variance: float  # of the log of a month's shock to all products at once
    assumptions: Assumptions


def fit_rates(
    triangle: Triangle, assumptions: Assumptions, last_month: int | None = None, each: EachProduct = map
) -> RateFit:
    """Failures are followed to the end of cover, or only to the end of `last_month`."""
    calendar = triangle.calendar
    by_product = {n: part for n, part in triangle.by_product() if part.select(status=SOLD).units}
    numbers, parts, indexes = list(by_product), list(by_product.values()), range(len(by_product))
    products = [triangle.products[number] for number in numbers]
    ends = [
        assumptions.horizon if x.age_limit is None else _last_failure(part)
        for x, part in zip(products, parts, strict=True)
    ]
    ends = ends if last_month is None else [last_month] * len(ends)
    oldest = max(int(units.stays.age.max()) for units in triangle.units)
    oldest = max(oldest, -int(triangle.claims.sold.min(initial=0))) + int(
        calendar.ticks_to_end(np.array(max(ends)))
    )
    edges = age_edges(
        max(oldest if x.age_limit is None else x.age_limit for x in products) + 1, calendar.monthly
    )
    likes = {
        numbers.index(number): Like(numbers.index(like.product), like.ratio)
        for number, like in assumptions.likes.items()
        if number in by_product and like.product in by_product
    }
    claims = [
        (
            x.successor[x.claims.mode],
            cell_of((x.claims.failed - x.claims.sold).clip(max=edges[-1] - 1), edges),
            x.claims.count,
        )
        for x in parts
    ]
    ages = middles(edges) * 12 / calendar.ticks_per_year
    mixes = mode_mixes(claims, ages, len(triangle.modes), {n: like.product for n, like in likes.items()})
    del claims

    def laid_out(n: int) -> Layout:
        events = [x for x in (*assumptions.bursts, *assumptions.fixes) if x.product in (None, numbers[n])]
        named = [int(triangle.successor[x.mode]) for x in events if x.mode is not None]
        return layout_of(
            parts[n], products[n], grid_of(parts[n], products[n], edges, ends[n]), mixes[n], named
        )

    layouts: list[Layout] = list(each(laid_out, indexes))
    stated = [_stated(triangle, number, x, assumptions) for number, x in zip(numbers, layouts, strict=True)]
    exposure = sum(x.on_file.ticks.sum() * len(x.row_of) for x in layouts)
    usual_rate = (triangle.claims.count.sum() + 0.5) / (exposure + calendar.ticks_per_year)
    readings = list(each(lambda n: fit_readings(layouts[n], stated[n], usual_rate), indexes))
    lent = lent_rates(layouts, readings, len(triangle.modes), likes) if len(layouts) > 1 else [None]

    def settled(n: int) -> ProductFit:
        own, others = layouts[n], lent[n]
        borrows = others.precision.sum(axis=(1, 2)) if others else np.zeros(own.rows)
        found = with_lent(own, readings[n], others) if others else readings[n]
        readings[n] = lent[n] = None
        return ProductFit(numbers[n], own, found, stated[n], borrows, None)

    fits: list[ProductFit] = list(each(settled, indexes))
    usual = [fit.due(without=UNUSUAL) for fit in fits]
    costs = None
    if triangle.has_costs:
        development = Development.of(triangle.claims, triangle.now)
        fits, costs = with_prices(fits, parts, development, assumptions.inflation)
    return RateFit(fits, costs, _common_variance(fits, usual), assumptions)


def with_prices(
    fits: Sequence[ProductFit], parts: Sequence[Triangle], development: Development, inflation: float | None
) -> tuple[list[ProductFit], CostFit]:
    """Fits the costs to the claims of each product's part, which may be fewer than gave its rates."""
    # A month that is half burst says little of the usual price, so the share is taken to a power.
    shares = [ratio(fit.due(without=UNUSUAL), fit.due()).clip(max=1) ** 4 for fit in fits]
    costs = fit_costs(parts, [fit.layout for fit in fits], shares, development, inflation)
    return [replace(fit, prices=prices) for fit, prices in zip(fits, costs.products, strict=True)], costs


def _last_failure(part: Triangle) -> int:
    """The last month in which a unit is in cover."""
    tick = max(int((each.stays.last - each.stays.age).max()) for each in part.units)
    return int(part.calendar.months_at(np.array(max(tick, 1))))


def _stated(triangle: Triangle, number: int, layout: Layout, assumptions: Assumptions) -> Stated:
    axes, bursts, fixes = layout.axes, [], list[tuple[int | None, int]]()

    def rows(event: Event) -> list[int]:
        modes = layout.mix.modes
        chosen = modes >= 0 if event.mode is None else modes == triangle.successor[event.mode]
        return np.unique(layout.row_of[chosen]).tolist() if event.product in (None, number) else []

    for event in assumptions.bursts:
        first, end = np.searchsorted(
            axes.months[: axes.past], [event.first_month, event.last_month + 1]
        ).tolist()
        span = (0, axes.sizes[1]), (first, end), (0, axes.sizes[0])
        bursts += [Region("campaign", row, *span) for row in rows(event) if end > first]
    for event in assumptions.fixes:
        for batch in {*np.searchsorted(axes.batches, [event.first_month, event.last_month]).tolist()}:
            # A fix that no unit has yet says nothing of its size, so it leaves the next unit's limits alone.
            if batch < len(axes.batches):
                fixes += [(None if event.mode is None else row, batch) for row in rows(event)]
    return Stated(bursts, fixes)


def _common_variance(fits: Sequence[ProductFit], usual: Sequence[Floats]) -> float:
    """From how far different products' months depart from their usual rates together.

    Each product may have too few claims to see what the fleet shows plainly.
    """
    if len(fits) < 2:
        return 0.0
    months, away, due = [], [], []
    for fit, own in zip(fits, usual, strict=True):
        cells, axes = fit.layout.on_file, fit.layout.axes
        seen, owed = (
            totals(-axes.months[: axes.past], cells.summed(each.sum(axis=0, keepdims=True), 2)[0], 0)
            for each in (fit.layout.counts, own)
        )
        months.append(np.arange(len(seen)))
        # A recall is not expected to come again.
        away.append(np.minimum(seen - owed, owed + 3 * np.sqrt(owed)))
        due.append(owed)
    month = np.concatenate(months)

    def between(values: Floats) -> float:
        return float((totals(month, values, 0) ** 2).sum() - values @ values)

    # One is added, since products that have no month in common would leave a ratio of rounding errors.
    variance = between(np.concatenate(away)) / (between(np.concatenate(due)) + 1)
    # Few months leave the variance itself in doubt. This is the variance of Student's t.
    freedom = max(int(np.count_nonzero(totals(month, np.concatenate(due), 0))) - 1, 4)
    return max(variance, 0.0) * freedom / (freedom - 2)
