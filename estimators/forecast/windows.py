"""Exposure by window of report: the ticks in service, per age cell, whose claims are reported in it."""

import numpy as np

from estimators.age_cells import sums_by_cell
from estimators.arrays import Floats, Ints, ratio
from estimators.in_service import correlate

# Relative to the number of units. Anything smaller is left over from the FFT.
_ROUNDING = 1e-10


def exposure_on_file(units_by_age: Floats, recorded: Floats, edges: Ints) -> Floats:
    """`recorded[..., x]` is the chance that a failure x ticks ago counts."""
    return without_rounding(sums_by_cell(correlate(units_by_age, recorded), edges), units_by_age.sum())


def recorded_by_window(lag_cdf: Floats, recorded: Floats, ticks_back: Ints) -> Floats:
    """Splits `recorded` by time of report: between neighbouring values of the ascending `ticks_back`."""
    since = np.arange(len(recorded)) - ticks_back[:, None]
    by_then = np.append(lag_cdf, 0.0)[np.maximum(since, -1)]
    return (by_then[:-1] - by_then[1:]) * ratio(recorded, lag_cdf)


def exposure_to_come(
    units_by_age: Floats, youngest: int, lag_steps: Floats, ticks_ahead: Ints, edges: Ints
) -> Floats:
    """(..., windows, cells), for the windows between neighbouring values of `ticks_ahead`.

    `units_by_age` starts at the age `youngest`, which is negative for units not yet sold. `lag_steps` holds
    the chance of each lag. The result is linear in both, so either may be an error instead.
    """
    longest = lag_steps.shape[-1] - 1
    room = [(0, 0)] * (units_by_age.ndim - 1) + [(longest, 0)]
    # A lag acts like a later sale.
    delayed = correlate(np.pad(units_by_age, room), lag_steps)
    return exposure_from_delayed(delayed, youngest - longest, ticks_ahead, edges)


def exposure_from_delayed(delayed: Floats, youngest: int, ticks_ahead: Ints, edges: Ints) -> Floats:
    """The same for units by their age less their lag."""
    reach = max(int(edges[-1] - ticks_ahead.min()) - youngest, 0) + 1
    padded = np.zeros((*delayed.shape[:-1], reach + 2))
    padded[..., 2 : 2 + delayed.shape[-1]] = delayed[..., :reach]
    # Once for the units that are younger than an age, and again to sum that over the ages of a cell.
    running = padded.cumsum(axis=-1).cumsum(axis=-1)
    at_edges = running[..., np.maximum(edges - ticks_ahead[:, None] - youngest, 0)]
    return -np.diff(np.diff(at_edges, axis=-1), axis=-2)


def without_rounding(exposure: Floats, units: float) -> Floats:
    return np.where(exposure > _ROUNDING * units, exposure, 0.0)
