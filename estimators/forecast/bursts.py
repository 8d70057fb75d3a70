"""Completes a burst for the reporting lag. Nothing more of it is projected."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.bulks import beyond_the_lag
from estimators.changing_lag import LagHistory

_SMOOTHING_DAYS = 5.0
_DAYS_SEARCHED = 400
# A burst rises and falls within the days that are hardly on file yet.
_TIMING_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Unreported:
    by_tick: Floats  # claims, by ticks ago
    relative_variance: float  # of their sum


def arrived_in_bulk(failed: Ints, reported: Ints, claims: Floats, lag: LagHistory) -> Bools:
    """The claims of days on which far more came than the lag explains. Such a delivery is complete, so it
    says nothing of how many more are on their way. Times are days ago."""
    days = min(int(failed.max()) + 1, _DAYS_SEARCHED)
    near = failed < days
    cdf = lag.reported_by(-np.arange(days), np.arange(-days, 1))
    due = ratio(totals(failed[near], claims[near], days), cdf[:, -1]) @ np.diff(cdf)
    bulk = beyond_the_lag(totals(reported[near], claims[near], days), due[::-1])
    return near & bulk.take(reported, mode="clip")


def unreported_in_burst(
    ticks_ago: Ints, claims: Floats, span: Ints, recorded: Floats, shifts: Floats, days_per_tick: float
) -> Unreported:
    """`span` holds the ticks ago that are in the burst. Its intensity on each comes from the days around."""
    seen, on_file = totals(ticks_ago, claims, len(recorded))[span], recorded[span]
    near = np.exp(-np.abs(span[:, None] - span) * days_per_tick / _SMOOTHING_DAYS)
    weights = ratio(near, (near @ on_file)[:, None])
    intensity, by_tick = weights @ seen, np.zeros(len(recorded))
    by_tick[span] = intensity * (1 - on_file)
    by_lag = ratio(intensity, np.maximum(on_file, 0.1)) @ shifts[:, span].T
    variance = seen @ ((1 - on_file) @ weights) ** 2 + by_lag @ by_lag
    return Unreported(by_tick, float(ratio(variance, by_tick.sum() ** 2)) + _TIMING_ERROR**2)
