"""Regions: cells of one row that may have a rate of their own, apart from age, production and calendar.

A campaign is a run of batches in a run of months. A defect is a run of batches from some age on, or up to it.
There are too many to put them all into one fit, so this finds those that can have any weight.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.intervals import surprise
from estimators.rates.layout import Cells, Layout
from estimators.rates.terms import Axes

# The prior chance of a campaign for each mode and month, and of a defect for each mode and batch.
_CAMPAIGN_CHANCE, _DEFECT_CHANCE = 0.004, 0.001
# The months that a campaign lasts, with their chances.
_MONTHS = {1: 0.3, 2: 0.25, 3: 0.2, 4: 0.1, 5: 0.06, 6: 0.04, 7: 0.02, 9: 0.01}
_RUNS = (1, 2, 3, 4, 6, 9, 12, 18)  # of batches
_ALL_BATCHES, _OLDEST_BATCHES = 0.4, 0.3  # the chances that a campaign is on those
_EARLY_FAILURES = 0.3  # the chance that a defect shows up to an age, not from one
_DEFECT_SPREAD = 0.5  # in log age
_STEEPEST_DEFECT = 2.0  # the highest power of age at which a defect is taken to go on rising
_STILL_BUILT = 0.6  # the chance that a defect is in the later batches too, until they show otherwise
# The cells do not show the days. Each claim of a bulk delivery adds this to the log odds of a campaign.
_BULK_EVIDENCE = 0.3
_WOBBLE = 0.02  # the relative variance of a region's claims that the other terms can follow
_OCCAM = 2.0  # about what fitting a region's own size costs, in log likelihood
_LEAST_Z = 2.5


@dataclass(frozen=True)
class Region:
    """Each range runs from its first index to one past its last."""

    kind: str  # "campaign" or "defect"
    row: int
    batches: tuple[int, int]
    periods: tuple[int, int]
    ages: tuple[int, int]
    log_prior: float = 0.0  # the log prior odds of it and of those much like it
    log_odds: float = np.inf  # the rough log posterior odds, which a fit then corrects
    later: float = 0.0  # of a defect: the chance that all later batches have it too
    shown_until: int = 0  # of a defect: one past the last batch that has shown it

    def lasting(self, layout: Layout, cells: Cells, logs: Floats, over_usual: Floats) -> Floats:
        """For cells still to be reported: how far the region's own rate holds, and not that of its row.

        `logs` are its own, by margin, and `over_usual` is its rate over the row's in each of the cells.
        """
        seen, ages = layout.on_file, layout.axes.ages
        inside = self.holds(seen)[None]
        if self.kind == "campaign":
            # A delivery in bulk is complete, so it says nothing of more claims on their way.
            bulk = ratio(layout.in_bulk[self.row], seen.summed(layout.counts[self.row] * inside, 2)[0])
            others = 1 - np.pad(bulk, (0, cells.sizes[2]))[cells.period]
            return np.where(over_usual > 1, ratio(others * over_usual - 1, over_usual - 1).clip(0), 1.0)
        # Only some of a batch's units have a defect. Beyond the ages reached, it runs a lognormal course.
        by_age = seen.summed(layout.at_risk[self.row] * inside, 0)[0] / np.diff(layout.grid.edges)
        reached = np.log(ages[np.flatnonzero(by_age >= 0.3 * by_age.max()).max()])
        before, now = np.interp([reached - _DEFECT_SPREAD / 2, reached], np.log(ages), logs[: len(ages)])
        slope = np.clip((now - before) * 2 / _DEFECT_SPREAD - 0.5, 0, _STEEPEST_DEFECT)
        beyond = (np.log(ages) - reached).clip(0)
        course = np.exp(slope * beyond - (beyond / _DEFECT_SPREAD) ** 2 / 2)
        return course[cells.age] * (cells.batch < cells.sizes[1] - 1)

    def holds(self, cells: Cells) -> Bools:
        """Units with no production date may be in any batch, so they teach the row nothing here."""
        ranges = enumerate((self.ages, self.batches, self.periods))
        age, batch, period = (
            (cells.places(n) >= low) & (cells.places(n) < high) for n, (low, high) in ranges
        )
        return age & period & (batch | (cells.batch == cells.sizes[1] - 1))

    def joined(self, other: "Region") -> "Region | None":
        """The region that takes in both, if they are of one kind and row, and touch."""
        pairs = [(getattr(self, name), getattr(other, name)) for name in ("batches", "periods", "ages")]
        if (self.kind, self.row) != (other.kind, other.row) or any(
            a[0] > b[1] or b[0] > a[1] for a, b in pairs
        ):
            return None
        batches, periods, ages = ((min(a[0], b[0]), max(a[1], b[1])) for a, b in pairs)
        newer = max(self, other, key=lambda each: each.batches[1])
        shown = max(self.shown_until, other.shown_until)
        return replace(
            self, batches=batches, periods=periods, ages=ages, later=newer.later, shown_until=shown
        )

    def widened(self, axes: Axes) -> "Region":
        """A campaign on all batches for a month more on each side, or a defect with its neighbours."""
        if self.kind == "campaign":
            return replace(
                self, batches=(0, axes.sizes[1]), periods=(self.periods[0] - 1, self.periods[1] + 1)
            )
        return replace(self, batches=(self.batches[0] - 2, self.batches[1] + 2))

    def with_later_batches(self, batches: int) -> "Region":
        """Up to the next batch to be built."""
        return replace(self, batches=(self.batches[0], batches - 1))


def likeliest(kind: str, layout: Layout, counts: Floats, due: Floats, rows: Iterable[int]) -> Region | None:
    """Of that kind, in any of those rows. `counts` and `due` are (rows, cells on file), in visits."""
    search, axis = (_campaign, 2) if kind == "campaign" else (_defect, 0)
    seen, owed = (_running(layout.on_file.summed(each, 1, axis)) for each in (counts, due))
    found = filter(None, (search(layout, row, seen[row], owed[row]) for row in rows))
    return max(found, key=lambda each: each.log_odds, default=None)


def _running(table: Floats) -> Floats:
    found = np.zeros((len(table), table.shape[1] + 1, table.shape[2] + 1))
    found[:, 1:, 1:] = table.cumsum(axis=1).cumsum(axis=2)
    return found


@cache
def _runs(batches: int) -> tuple[Ints, Ints]:
    """The starts and ends of short runs of batches."""
    pairs = [(start, start + n) for n in _RUNS for start in range(0, batches - n + 1, 1 + n // 6)]
    return np.array([start for start, _ in pairs], int), np.array([end for _, end in pairs], int)


def _campaign(layout: Layout, row: int, seen: Floats, due: Floats) -> Region | None:
    dated, past = len(layout.axes.batches), layout.axes.past
    starts, ends = _runs(dated)
    oldest = np.arange(1, dated)
    chances: list[Any] = [
        [_ALL_BATCHES],
        np.full(len(oldest), _OLDEST_BATCHES / max(len(oldest), 1)),
        np.full(len(starts), (1 - _ALL_BATCHES - _OLDEST_BATCHES) / max(len(starts), 1)),
    ]
    runs = np.concatenate([[0], 0 * oldest, starts]), np.concatenate([[dated + 2], oldest, ends])
    first, length = (each.ravel() for each in np.meshgrid(np.arange(past), list(_MONTHS)))
    end, chance = np.minimum(first + length, past), np.repeat(list(_MONTHS.values()), past)
    # A history that was loaded on one day is no campaign.
    claims = layout.on_file.summed(layout.counts[[row]], 2)[0] / layout.clustering[row + 1]
    bulk = layout.in_bulk[row] / layout.clustering[row + 1]
    # Claims that are already in a region are taken to be the bulk's.
    bulk = (bulk - claims + np.diff(seen[-1])).clip(0) * (
        2 * np.count_nonzero(bulk) < np.count_nonzero(claims)
    )
    bulk = np.append(0, bulk.cumsum())
    log_chance = np.log(chance * _CAMPAIGN_CHANCE) + _BULK_EVIDENCE * (bulk[end] - bulk[first])
    best = _best(seen, due, runs, (first, end), np.log(np.hstack(chances)), log_chance)
    if best is None:
        return None
    batches, periods, log_prior, log_odds = best
    return Region("campaign", row, batches, periods, (0, len(layout.axes.ages)), log_prior, log_odds)


def _defect(layout: Layout, row: int, seen: Floats, due: Floats) -> Region | None:
    dated, ages = len(layout.axes.batches), len(layout.axes.ages)
    (starts, ends), cuts = _runs(dated), np.arange(1, ages)
    if not (len(starts) and len(cuts)):
        return None
    windows = np.append(cuts, 0 * cuts), np.append(np.full(len(cuts), ages), cuts)
    chance = np.repeat([1 - _EARLY_FAILURES, _EARLY_FAILURES], len(cuts)) / len(cuts)
    of_runs = np.full(len(starts), np.log(_DEFECT_CHANCE * dated / len(starts)))
    best = _best(seen, due, (starts, ends), windows, of_runs, np.log(chance))
    if best is None:
        return None
    (start, end), (low, high), log_prior, log_odds = best

    def within(running: Floats, first: int, last: int) -> float:
        return float(running[last, high] - running[last, low] - running[first, high] + running[first, low])

    factor = within(seen, start, end) / max(within(due, start, end), 0.5)
    evidence = within(seen, end, dated) * np.log(max(factor, 1)) - within(due, end, dated) * (factor - 1)
    later = float(special.expit(special.logit(_STILL_BUILT) + min(evidence, 2 * _OCCAM)))
    shown = max(batch for batch in range(start, end) if within(seen, batch, end) > 0.5 or batch == start) + 1
    # A defect that begins within a cell raises that cell less than the next, but it is the defect's too.
    by_age, owed = (np.diff(each[end] - each[start]) for each in (seen, due))
    usual = owed * ratio(by_age[:low].sum() + 1, owed[:low].sum() + 1).clip(max=1)
    while low > 1 and surprise(by_age[low - 1], 2 * usual[low - 1] + 0.5) > _OCCAM:
        low -= 1
    return Region(
        "defect",
        row,
        (start, end),
        (0, len(layout.axes.months)),
        (low, high),
        log_prior,
        log_odds,
        later,
        shown,
    )


def _best(
    seen: Floats,
    due: Floats,
    runs: tuple[Ints, Ints],
    windows: tuple[Ints, Ints],
    of_runs: Floats,
    of_windows: Floats,
) -> tuple[tuple[int, int], tuple[int, int], float, float] | None:
    """The likeliest run of batches and window of the other axis, with `Region.log_prior` and `log_odds`.

    `seen` and `due` are running sums over both axes. The window is set against the rest of its batches, so
    a batch that is simply bad is no region.
    """
    by_run = [(each[runs[1]] - each[runs[0]]).astype(np.float32) for each in (seen, due)]
    whole, whole_due = (each[:, -1:] for each in by_run)
    inside, owed = (each.take(windows[1], axis=1) - each.take(windows[0], axis=1) for each in by_run)
    scale = (whole + 1) / (whole_due + 1)
    scaled = owed * scale
    above = inside - scaled > _LEAST_Z * np.sqrt(np.abs(scaled) * 0.5 + 1)
    run, window = np.divmod(np.flatnonzero(above), above.shape[1])
    if not len(run):
        return None
    claims, alone, total = (x.astype(float) for x in (inside[run, window], owed[run, window], whole[run, 0]))
    mean, others = (alone * scale[run, 0]).clip(0.05), (total - claims).clip(0)
    gain = special.xlogy(claims, claims / mean) + special.xlogy(
        others, ratio(others, total - mean).clip(1e-30)
    )
    # A slight excess among many claims is one that the other terms can follow.
    size = np.log(claims / mean * (total - mean + 0.5).clip(0.5) / (others + 0.5))
    gain = gain.clip(0) / (1 + 2 * _WOBBLE * ratio(gain.clip(0), size**2))
    priors = of_runs[run] + of_windows[window]
    odds = gain + priors - _OCCAM
    # Of those that have a case, the one that takes in most of the excess is fitted.
    best = (
        int(
            np.where(
                odds > odds.max() * 0.5 - 3, surprise(claims, alone.clip(0.05)) + priors, -np.inf
            ).argmax()
        )
        if odds.max() > 0
        else int(odds.argmax())
    )
    log_odds = float(np.logaddexp.reduce(odds))
    batches, places = (
        (int(runs[0][run[best]]), int(runs[1][run[best]])),
        [int(x[window[best]]) for x in windows],
    )
    return batches, (places[0], places[1]), float(priors[best]) + log_odds - float(odds.max()), log_odds
