"""Mean claims and cost per unit, with the variance taken over units, since a unit's claims go together."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats, Ints, blocks, in_blocks, ratio, running_sums, totals
from estimators.claim_list import ClaimList
from estimators.exposure import Exposure
from estimators.moment import Estimate, with_exposure_error


@dataclass(frozen=True, eq=False)
class MeanFunctions:
    seen: Floats  # (rows, ends): claims, not reweighted
    claims: Estimate
    cost: Estimate | None
    credited: Bools  # the rows that have a negative cost


class _Sums:
    """Of one amount per claim. A step is the part of the axis up to the next end."""

    def __init__(self, rows: int, exposure: Exposure, ends: Ints) -> None:
        self.rows, self.exposure, self.ends, self.steps = rows, exposure, ends, len(ends) + 1
        self.amounts, self.squares = np.zeros((2, rows * len(exposure.total)))
        self.by_stratum = np.zeros(len(exposure.units) * rows * self.steps)
        self.pairs = np.zeros(rows * self.steps)

    def estimate(self) -> Estimate:
        inverse, shape = self.exposure.inverse, (-1, self.rows, self.steps)
        in_stratum = self.by_stratum.reshape(shape).cumsum(axis=2)[:, :, :-1]
        var_known = (
            running_sums(self.squares.reshape(self.rows, -1) * inverse**2, self.ends)
            + 2 * self.pairs.reshape(shape[1:]).cumsum(axis=1)[:, :-1]
            - np.tensordot(ratio(1.0, self.exposure.units), in_stratum**2, axes=1)
        )
        mass = self.amounts.reshape(self.rows, -1) * inverse
        return with_exposure_error(mass, var_known, self.exposure, self.ends)


def mean_functions(listed: Iterable[ClaimList], rows: int, exposure: Exposure, ends: Ints) -> MeanFunctions:
    # For a single block, only one list need be in memory at a time.
    lists = list(listed) if len(blocks(rows)) > 1 else listed

    def of_block(block: slice) -> MeanFunctions:
        return _means((each.of_rows(block) for each in lists), block.stop - block.start, exposure, ends)

    return in_blocks(of_block, rows)


def _means(listed: Iterable[ClaimList], rows: int, exposure: Exposure, ends: Ints) -> MeanFunctions:
    points, steps = len(exposure.total), len(ends) + 1
    step_of = np.searchsorted(ends, np.arange(points), side="right")
    number, cost, seen = _Sums(rows, exposure, ends), None, np.zeros(rows * points)
    credited = np.zeros(rows, dtype=bool)
    for each in listed:
        place, inverse = each.places(points), exposure.inverse.take(each.point)
        step = each.row * steps + step_of.take(each.point)
        in_stratum = each.stratum * np.int64(rows * steps) + step
        repeats, earlier = each.by_unit()
        later = np.flatnonzero(earlier)
        first_of_unit = later - earlier[later]
        seen += (quantities := totals(place, each.quantity, len(seen)))
        measures = [(number, each.weight)]
        if each.cost is not None:
            cost = cost or _Sums(rows, exposure, ends)
            credited[each.row[each.cost < 0]] = True
            measures.append((cost, each.cost if each.weight is None else each.cost * each.weight))
        for sums, factor in measures:
            amount = each.quantity if factor is None else each.quantity * factor
            sums.amounts += quantities if factor is None else totals(place, amount, len(seen))
            sums.squares += quantities if factor is None else totals(place, amount * factor, len(seen))
            share = amount * inverse
            sums.by_stratum += totals(in_stratum, share, len(sums.by_stratum))
            # The square of a unit's sum has each claim's product with what the unit had before, twice.
            share = share[repeats]
            before = share.cumsum() - share
            products = share[later] * (before[later] - before[first_of_unit])
            sums.pairs += totals(step[repeats[later]], products, len(sums.pairs))
    so_far = running_sums(seen.reshape(rows, points), ends)
    return MeanFunctions(so_far, number.estimate(), cost.estimate() if cost else None, credited)
