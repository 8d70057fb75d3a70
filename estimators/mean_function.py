"""Mean claims or cost per unit, with the variance taken over units, since a unit's claims go together."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, totals
from estimators.exposure import Exposure, ratio, running_sums
from estimators.moment import Estimate, with_exposure_error


@dataclass(frozen=True, eq=False)
class Amounts:
    """Cells of claims. Cells of one unit and row are adjacent, in order of `point`."""

    row: Ints
    stratum: Ints
    point: Ints
    each: Floats  # what one claim counts: 1, or its cost
    claims: Floats
    earlier: Ints  # how many cells directly before this one belong to the same unit


def mean_function(amounts: Amounts, rows: int, exposure: Exposure, ends: Ints) -> Estimate:
    points, strata, steps = len(exposure.total), len(exposure.units), len(ends) + 1
    each = amounts.each * exposure.inverse[amounts.point]
    total = each * amounts.claims
    mass = totals(amounts.row * points + amounts.point, total, rows * points).reshape(rows, points)

    # A claim adds each * (each + 2 * what its unit had before) to the sum of squares over units.
    squares = total * each
    repeats = np.flatnonzero(amounts.earlier)
    if len(repeats):
        before = np.cumsum(total) - total
        squares[repeats] += (
            2 * total[repeats] * (before[repeats] - before[repeats - amounts.earlier[repeats]])
        )

    cell = amounts.row * steps + np.searchsorted(ends, np.arange(points), side="right")[amounts.point]
    up_to_each_end = np.arange(1, steps)
    squared = running_sums(totals(cell, squares, rows * steps).reshape(rows, steps), up_to_each_end)
    in_stratum = totals(amounts.stratum * (rows * steps) + cell, total, strata * rows * steps)
    in_stratum = running_sums(in_stratum.reshape(strata, rows, steps), up_to_each_end)
    var_known = squared - np.tensordot(ratio(1.0, exposure.units), in_stratum**2, axes=1)
    return with_exposure_error(mass, var_known, exposure, ends)
