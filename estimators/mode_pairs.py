"""The joint distribution of two failure modes on one unit: equation (24) of Hu, Lawless and Suzuki."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, totals
from estimators.exposure import Exposure
from estimators.missing_readings import stand_in_weights
from estimators.moment import moment_estimate


@dataclass(frozen=True, eq=False)
class BothFailed:
    units: Ints
    cdf: Floats
    se: Floats


def both_failed(ages: Ints, points: Ints, ends: Ints, exposure: Exposure, age_points: int) -> BothFailed:
    """The share of units that have had the first mode before `ends[0]` and the second before `ends[1]`.

    `ages` and `points` are (2, units), of the units that claimed for both; a point is -1 without a reading.
    Such a unit is seen if it was still exposed at the later of the two.
    """
    read, later_age = points.min(axis=0) >= 0, ages.max(axis=0)
    by_age = (totals(later_age, amount, age_points)[None] for amount in (np.ones(len(read)), 1.0 * read))
    weight, points = stand_in_weights(*by_age)[0, later_age[read]], points[:, read]
    cell, pair = np.nonzero((points[0] < ends[0, :, None]) & (points[1] < ends[1, :, None]))
    cells, size = ends.shape[1], len(exposure.total)
    counts, squares = (
        totals(cell * size + points.max(axis=0)[pair], amount[pair], cells * size).reshape(-1, size)
        for amount in (weight, weight**2)
    )
    estimate = moment_estimate(counts, exposure, np.array([size]), squares)
    return BothFailed(
        np.bincount(cell, minlength=cells), np.minimum(estimate.value[:, 0], 1), estimate.se[:, 0]
    )
