"""Single figures of the rate model for each product and mode, which prices and spares take as their level."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.rates.fit import ProductFit, RateFit
from estimators.rates.outlook import Layer, Outlook
from estimators.triangle import NEXT_UNIT, SOLD, Triangle
from pipelines.analyses.forecast.groups import figure_blocks
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL

_RECENT_MONTHS = 3  # whose sales give each product's share of the next unit built


@dataclass(frozen=True, eq=False)
class Level:
    codes: Ints  # (rows,): 0 for all modes, which comes first, and else one more than the mode's number
    estimates: Floats  # (claims and any cost, the value and its confidence limits, rows)


def next_unit_shares(triangle: Triangle) -> Floats:
    """For each product, its share of the next unit built: that of the last months' sales."""
    sold, first = (
        triangle.select(status=SOLD),
        int(triangle.calendar.ticks_to_end(np.array(-_RECENT_MONTHS))) + 1,
    )
    recent, ever = (
        np.bincount(triangle.groups["product"], each.units_by_group(), len(triangle.products))
        for each in (sold.sold_between(first, 0), sold)
    )
    weights = recent + 1e-6 * (ever + 1)
    return np.asarray(weights / weights.sum())


def next_unit_levels(book: Book, fit: RateFit, confidence: float) -> dict[str, Level]:
    """By product, and for all: what the next unit built will claim and cost, as in `accruals`."""
    shares = next_unit_shares(book.triangle)

    def layer(product: ProductFit) -> Layer:
        weights = np.full((product.layout.axes.sizes[2], 1), shares[product.number])
        return Layer(product.layout.to_come[NEXT_UNIT], weights)

    weight = {book.label(each.number): shares[each.number] for each in fit.products}
    weight[ALL] = sum(shares[each.number] for each in fit.products)
    return {
        name: Level(x.codes, x.estimates / weight[name])
        for name, x in _levels(book, fit, layer, confidence).items()
    }


def failures_within(book: Book, fit: RateFit, days: float, confidence: float) -> dict[str, Level]:
    """By product, and for all: the covered failures of the units sold, in so many days after as_of."""
    ticks = days * book.triangle.calendar.ticks_per_year / 365.25

    def layer(product: ProductFit) -> Layer:
        bounds = product.layout.grid.timeline.bounds
        within = np.diff(bounds.clip(1, ticks + 1)) / np.diff(bounds)
        return Layer(product.layout.to_come[SOLD], within[:, None])

    return _levels(book, fit, layer, confidence)


def _levels(
    book: Book, fit: RateFit, layer: Callable[[ProductFit], Layer], confidence: float
) -> dict[str, Level]:
    def outlook(product: ProductFit, _: Triangle) -> Outlook:
        return Outlook(fit, product, [layer(product)], np.zeros(1, dtype=bool))

    found = defaultdict(list)
    for block in figure_blocks(
        book, book.triangle, fit, outlook, lambda *given: np.zeros((len(given[-1]), 0))
    ):
        estimates = np.array([block.estimates(name, confidence)[..., 0] for name in block.figures])
        found[block.product].append((block.modes.codes, estimates))
    return {
        name: Level(*(np.concatenate(x, axis=-1) for x in zip(*own, strict=True)))
        for name, own in found.items()
    }
