"""Splits what the rate model expects of a product among any parts of its units, such as legal entities.

The model gives an amount for each tick of exposure in each of its cells. A part takes that of its own ticks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Ints, blocks, ratio, totals
from estimators.rates.costs import CostFit
from estimators.rates.fit import ProductFit
from estimators.rates.layout import Cells
from estimators.triangle import Triangle, Units

# With more age limits than this, those within the same run of ticks count as one, which is far quicker.
_MOST_LIMITS, _ALIKE_TICKS = 12, 16


@dataclass(frozen=True, eq=False)
class Relativities:
    """How far each part departs from its product, as far as its claims can show that."""

    factors: Floats
    variances: Floats  # of their logs

    @classmethod
    def of(cls, actual: Floats, expected: Floats, noise: float, between: float) -> "Relativities":
        """Bühlmann's credibility. `noise` is the variance of `actual` over its mean, and `between` the
        variance of the factors."""
        expected, prior = expected * ratio(actual.sum(), expected.sum()), noise / between
        return cls(ratio(actual + prior, expected + prior).clip(0.01), ratio(noise, expected + prior))


def cost_to_come(product: ProductFit, costs: CostFit, cells: Cells) -> Floats:
    """(rows, cells): the expected cost of the claims in some cells to come."""
    layout, prices = product.layout, product.prices
    assert prices
    levels = np.zeros((layout.rows, len(layout.axes.ages)))
    np.add.at(levels, layout.row_of, layout.split * prices.level[:, None])
    return (
        product.due(cells) * levels[:, cells.age] * np.exp(cells.at(costs.factor_logs(prices, layout.axes)))
    )


def claim_prices(product: ProductFit, costs: CostFit, part: Triangle) -> Floats:
    """For each row of the product's claims: the cost that is expected of such a claim."""
    layout, prices = product.layout, product.prices
    assert prices
    placed, logs, (ages, batches, _) = (
        layout.place(part),
        costs.factor_logs(prices, layout.axes),
        layout.axes.sizes,
    )
    row = layout.row_of[placed.mode]
    factor = (
        logs[row, placed.age] + logs[row, ages + placed.batch] + logs[row, ages + batches + placed.period]
    )
    return prices.level[placed.mode] * np.exp(factor)


def by_part(
    product: ProductFit, cells: Cells, amounts: Floats, units: Triangle, parts: Sequence[Ints], size: int
) -> Floats:
    """(parts, periods): what some units take of the `amounts`, which are (rows, cells).

    `parts` has, for each of their `Units`, the part of each row. Their exposure must lie in those cells.
    """
    layout, grid = product.layout, product.layout.grid
    period, on_file, to_come = grid.timeline.pieces
    share, (ages, batches, periods) = on_file if cells is layout.on_file else to_come, layout.axes.sizes
    found, pieces = np.zeros((size, periods)), np.flatnonzero(share)
    if not len(pieces):
        return found
    span, batch = slice(pieces[0], pieces[-1] + 1), grid.batch_of(units)
    cuts = grid.timeline.cuts[span.start : span.stop + 1]
    to_periods = (period[span, None] == np.arange(periods)) * share[span, None]
    rates = ratio(amounts, layout.exposure(cells))
    for each, part in zip(units.units, parts, strict=True):
        per_tick, cohort = (
            np.zeros((batches, periods, ages)),
            grid.cohorts.index((each.cover, each.usage_limit)),
        )
        per_tick[cells.batch, cells.period, cells.age] = (rates * layout.share[:, cohort, cells.age]).sum(
            axis=0
        )
        for own in _by_limit(replace(each, group=part * batches + batch[each.group]), int(cuts[0])):
            keys, group = np.unique(own.group, return_inverse=True)
            for block in blocks(len(keys)):
                some = replace(own, group=group - block.start).where(
                    (group >= block.start) & (group < block.stop)
                )
                ticks = some.ticks(len(keys[block]), cuts, grid.edges)
                by_piece = np.vecdot(ticks, per_tick[:, period[span]][keys[block] % batches])
                np.add.at(found, keys[block] // batches, by_piece @ to_periods)
    return found


def _by_limit(units: Units, first_tick: int) -> Iterator[Units]:
    """Those that are in cover at that tick or later, by their age limit unless some leave before it."""
    units = units.where((units.stays.last - units.stays.age >= first_tick) & (units.stays.units > 0))
    stays = units.stays
    if stays.leaving.happens:
        yield from [units] if len(units.group) else []
        return
    kinds = np.unique(stays.last, return_inverse=True)[1]
    if kinds.max(initial=0) >= _MOST_LIMITS:
        kinds = np.unique(stays.last // _ALIKE_TICKS, return_inverse=True)[1]
    limits = np.rint(ratio(totals(kinds, stays.units * stays.last, 0), totals(kinds, stays.units, 0)))
    units = replace(units, stays=replace(stays, last=limits.astype(np.int64)[kinds]))
    yield from (units.where(kinds == kind) for kind in range(len(limits)))
