"""Claims that come in bulk, such as a campaign booked on one day or a dealer's backlog.

A bulk is one event, so its claims are no independent evidence of a lag or of a stop. A day holds one if it
stands far above the busy days around it, and is not one of a weekly, monthly or quarterly series.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, ratio, totals

# A busy day has this rank among so many days with claims.
_RANK, _WINDOW = 8, 61
_BLOCK = 8  # days that share a window
_WEEKS, _MONTHS = np.array([-14, -7, 7, 14]), np.array([-2, -1, 1, 2])
_MONTHS_AND_QUARTERS = np.append(_MONTHS, [-6, -3, 3, 6])
_LEAST_PEAK = 3.0  # times the mean day: a mode with no such day is not searched
_NEIGHBOURS = 7  # days on each side


def _far_above(claims: Floats, busy: Floats) -> Bools:
    return claims > np.maximum(1.5 * busy, busy + 4 * np.sqrt(busy) + 10)


def _busy(values: Floats, rank: int = _RANK, window: int = _WINDOW) -> Floats:
    """Around each place, the value of that rank among the positive ones. Infinite if those are too few."""
    at, found = np.flatnonzero(values > 0), np.full(len(values), np.inf)
    if len(at) >= 2 * rank:
        window = min(window, len(at))
        starts = (np.arange(0, len(at), _BLOCK) + (_BLOCK - window) // 2).clip(0, len(at) - window)
        ranked = np.partition(sliding_window_view(values[at], window)[starts], -rank, axis=1)[:, -rank]
        found[at] = ranked.repeat(_BLOCK)[: len(at)]
    return found


def _anniversaries(days: Ints, months: Ints) -> Ints:
    """(days, others): the same day of nearby weeks and months. A month's end goes with other ends."""
    month = days.astype("datetime64[D]").astype("datetime64[M]")[:, None]

    def firsts(later: Ints | int) -> Ints:
        return (month + later).astype("datetime64[D]").astype(np.int64)

    place = np.where(days[:, None] + 1 == firsts(1), 31, days[:, None] - firsts(0))
    return np.hstack([days[:, None] + _WEEKS, np.minimum(firsts(months) + place, firsts(months + 1) - 1)])


def on_bulk_days(day: Ints, claims: Floats, months: Ints = _MONTHS_AND_QUARTERS) -> Bools:
    """For each row of claims. Days count from 1970."""
    if not len(day):
        return np.zeros(0, dtype=bool)
    first = int(day.min())
    by_day = totals(day - first, claims, 0)
    busy = _busy(by_day)
    bulk = _far_above(by_day, busy)
    if not len(high := np.flatnonzero(bulk)):
        return np.zeros(len(day), dtype=bool)
    others = np.pad(by_day, 1).take(_anniversaries(high + first, months) - first + 1, mode="clip")
    bulk[high] = (others > np.sqrt(by_day * np.minimum(busy, by_day))[high, None]).sum(axis=1) < 2
    return bulk[day - first]


def in_bulk(mode: Ints, failed: Ints, reported: Ints, claims: Floats) -> Bools:
    """The rows that are part of a bulk of their own mode, by their day of failure or of report."""
    found = np.zeros(len(mode), dtype=bool)
    for day in (failed, reported) if len(mode) else ():
        by_day = counted((mode.max() + 1, int(np.ptp(day)) + 1), (mode, day - day.min()), claims)
        for each in np.flatnonzero(_far_above(by_day.max(axis=1), _LEAST_PEAK * by_day.mean(axis=1))):
            rows = np.flatnonzero((mode == each) & ~found)
            found[rows] = on_bulk_days(day[rows], claims[rows])
    return found


@dataclass(frozen=True, eq=False)
class LagEvidence:
    """What each row of claims counts for."""

    of_lag: Floats
    of_change: Floats


def lag_evidence(failed: Ints, reported: Ints, claims: Floats) -> LagEvidence:
    """From the days of failure and of report.

    Leaving out a day of failure does not bias the lag. Leaving out a day of report would, as other dealers
    may be holding claims too. So that bulk counts towards the lag, but is no sign that it has changed.
    """
    of_lag = claims * ~on_bulk_days(failed, claims)
    # Between quarterly deliveries, the lag would seem to step up and down.
    bulk = on_bulk_days(reported, of_lag, _MONTHS) & (of_lag > 0)
    of_change = of_lag.astype(float) if bulk.any() else of_lag
    for day in np.unique(reported[bulk]):
        # The day keeps as many claims of each lag as the days around it have.
        own, near = reported == day, (np.abs(reported - day) <= _NEIGHBOURS) & ~bulk
        lags = day - failed[own]
        seen = totals(lags, of_lag[own], 0)
        usual = totals(reported[near] - failed[near], of_lag[near], len(seen))[: len(seen)]
        days = min(reported.max() - day, _NEIGHBOURS) + _NEIGHBOURS
        of_change[own] *= ratio(usual / days, seen).clip(max=1)[lags]
    return LagEvidence(of_lag, of_change)


def without_spikes(counts: Floats) -> Floats:
    """Cuts a point that is far above those around it, such as one reading on many claims, down to them."""
    busy = _busy(counts, rank=4, window=25)
    return np.where(_far_above(counts, busy), busy, counts)
