"""The joint distribution of two failure modes on one unit: equation (24) of Hu, Lawless and Suzuki."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, totals
from estimators.counts import Counts
from estimators.exposure import Exposure
from estimators.missing_readings import stand_ins
from estimators.moment import moment_curves
from estimators.places import Places


@dataclass(frozen=True, eq=False)
class BothFailed:
    units: Ints
    cdf: Floats
    se: Floats


def both_failed(ages: Ints, points: Ints, ends: Ints, exposure: Exposure) -> BothFailed:
    """The share of units that have had the first mode before `ends[0]` and the second before `ends[1]`.

    `ages` and `points` are (2, units), of the units that claimed for both; a point is -1 without a reading.
    Such a unit is seen if it was still exposed at the later of the two.
    """
    read, ones = points.min(axis=0) >= 0, np.ones(ages.shape[1])
    weight = stand_ins(0 * ages[0], ages.max(axis=0), ones, read, 1)[0][read]
    points, cells, size = points[:, read], ends.shape[1], len(exposure.total)
    cell, pair = np.nonzero((points[0] < ends[0, :, None]) & (points[1] < ends[1, :, None]))
    places, place = Places.of(cell, points.max(axis=0)[pair], cells, size)
    counts = Counts(places, *(totals(place, each[pair], len(places)) for each in (weight, weight**2, ones)))
    estimate = moment_curves(counts, exposure, np.array([size]))
    return BothFailed(
        np.bincount(cell, minlength=cells), np.minimum(estimate.value[:, 0], 1), estimate.se[:, 0]
    )
