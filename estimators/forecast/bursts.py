"""Completes a burst for the reporting lag. Nothing more of it is projected."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, ratio, totals

_SMOOTHING_DAYS = 5.0
# A burst rises and falls within the days that are hardly on file yet.
_TIMING_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class Unreported:
    by_tick: Floats  # claims, by ticks ago
    relative_variance: float  # of their sum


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
