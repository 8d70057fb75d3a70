"""Claims with no usage reading: others of similar age stand in for them."""

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.places import Places

_READINGS_PER_BAND = 5


def stand_ins(row: Ints, age: Ints, quantity: Floats, read: Bools, rows: int) -> tuple[Floats, Bools]:
    """From arrays with one entry for each claim: its weight, which is 0 unless it has a reading.

    Also returns which rows are estimable. A row is not if it has claims, and none with a reading.
    """
    places, place = Places.of(row, age, rows, int(age.max(initial=0)) + 1)
    claims, with_reading = (totals(place, each, len(places)) for each in (quantity, quantity * read))
    readings, before = places.sums(with_reading), places.so_far(with_reading) - with_reading
    # Claims older than a row's last reading join its band.
    starts = (np.diff(before // _READINGS_PER_BAND, prepend=0) > 0) & (before < readings[places.row])
    band = np.cumsum(starts | (np.diff(places.row, prepend=0) > 0), dtype=np.int64)
    weights = ratio(totals(band, claims, 0), totals(band, with_reading, 0))
    return weights[band[place]] * read, (readings > 0) | (places.sums(claims) == 0)
