"""Claims with no usage reading: others of similar age stand in for them."""

import numpy as np

from estimators.arrays import Bools, Floats, in_blocks, ratio, totals

_READINGS_PER_BAND = 5


def stand_in_weights(claims: Floats, with_reading: Floats) -> Floats:
    """The weight of a claim that has a reading, from counts as (rows, ages). 0 in a row with no reading."""
    return in_blocks(lambda rows: _weights(claims[rows], with_reading[rows]), len(claims))


def _weights(claims: Floats, with_reading: Floats) -> Floats:
    rows, ages = claims.shape
    before = np.cumsum(with_reading, axis=1) - with_reading
    band = np.cumsum(np.diff(before // _READINGS_PER_BAND, axis=1, prepend=0) > 0, axis=1)
    # Claims older than the last reading join its band.
    band = np.minimum(band, np.where(with_reading > 0, band, 0).max(axis=1, keepdims=True))
    band += np.arange(rows)[:, None] * ages
    counted, read = (totals(band.ravel(), each.ravel(), 0) for each in (claims, with_reading))
    return ratio(counted, read)[band]


def estimable(claims: Floats, with_reading: Floats) -> Bools:
    """False for a row that has claims, and none with a reading."""
    return (with_reading.sum(axis=1) > 0) | (claims.sum(axis=1) == 0)
