"""The calendar months of one product's forecast, and when the failures of each are reported."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio, totals
from estimators.changing_lag import LagHistory
from pipelines.analyses.batches import Calendar
from pipelines.config.analysis import DAYS_PER_YEAR

_LONGEST_PAST = 120  # months told apart; the earliest takes in all before it
_PIECE_DAYS = 4


@dataclass(frozen=True, eq=False)
class Timeline:
    """A month under way is two periods: the part up to `now`, and the rest."""

    calendar: Calendar
    now: int  # the last tick whose reports are used
    bounds: Ints  # the first tick of each period, and one past the last
    lag: LagHistory  # in ticks before `now`
    opened: int  # the first tick whose failures are recorded

    @cached_property
    def past(self) -> int:
        return int(np.searchsorted(self.bounds, self.now + 1))

    @cached_property
    def months(self) -> Ints:
        return self.calendar.months_at(self.bounds[1:] - 1)

    @property
    def ticks_per_year(self) -> float:
        return 12 if self.calendar.monthly else DAYS_PER_YEAR

    @property
    def years(self) -> Floats:
        """From the end of `now` to the middle of each period."""
        return ((self.bounds[1:] + self.bounds[:-1]) / 2 - self.now - 1) / self.ticks_per_year

    @cached_property
    def recorded(self) -> Floats:
        """By ticks before `now`: the chance that a failure has been reported."""
        return self.lag.recorded(self.now + 1 - int(self.bounds[0]))

    @cached_property
    def first_open(self) -> int:
        """The first period with claims still to be reported."""
        waiting = np.flatnonzero(self.recorded < 1)
        return int(self.period_of(self.now - waiting[-1])) if len(waiting) else self.past

    def period_of(self, ticks: Ints) -> Ints:
        return np.repeat(np.arange(len(self.months)), np.diff(self.bounds))[ticks - self.bounds[0]]

    def past_means(self, by_ticks_ago: Floats) -> Floats:
        """Over each past period, along the last axis."""
        starts = self.bounds[: self.past + 1] - self.bounds[0]
        return np.add.reduceat(by_ticks_ago[..., ::-1], starts[:-1], axis=-1) / np.diff(starts)

    @property
    def cuts(self) -> Ints:
        return self._pieces[0]

    def split(self, ticks: Floats) -> tuple[Floats, Floats]:
        """From exposure by (..., spans between `cuts`, cells) to that on file in each past period, and that
        to come in each from `first_open` on."""
        _, on_file, to_come = self._pieces
        return on_file @ ticks[..., : on_file.shape[1], :], to_come @ ticks[..., -to_come.shape[1] :, :]

    @cached_property
    def _pieces(self) -> tuple[Ints, Floats, Floats]:
        """Where the lag is at work, periods are cut into pieces. The matrices add those up again."""
        start, step = self.bounds[self.first_open], 1 if self.calendar.monthly else _PIECE_DAYS
        back = (
            np.cumsum(step * 1.1 ** np.arange(80)).astype(np.int64)
            if step > 1
            else np.zeros(0, dtype=np.int64)
        )
        extra = np.append(self.now + 1 - back[self.now + 1 - back > start], self.opened)
        cuts = np.union1d(self.bounds, extra.clip(self.bounds[0], self.now + 1))
        reported = np.append(self.recorded[::-1], np.zeros(self.bounds[-1] - self.now - 1))
        reported = np.add.reduceat(reported, cuts[:-1] - cuts[0]) / np.diff(cuts)
        member = (self.period_of(cuts[:-1]) == np.arange(len(self.months))[:, None]) * (
            cuts[:-1] >= self.opened
        )
        on_file = (member * reported)[: self.past, : np.searchsorted(cuts, self.now + 1)]
        return cuts, on_file, (member * (1 - reported))[self.first_open :, np.searchsorted(cuts, start) :]

    def reported_so_far(self) -> Floats:
        """(past periods, past periods): the share of each one's claims on file that was reported in each."""
        starts = self.bounds[: self.past + 1]
        cdf = self.lag.reported_by(-np.arange(len(self.recorded)), starts - 1 - self.now)
        by_period = self.past_means(cdf.T).T
        return ratio(np.diff(by_period), by_period[:, -1:])

    def reported_in(self, ends: Ints) -> Floats:
        """(periods from `first_open` on, ends): the share of the claims to come that is reported up to each
        of the ascending ticks, and after the one before."""
        ticks, ends = np.arange(self.bounds[self.first_open], self.bounds[-1]), np.append(self.now, ends)
        # A failure can be reported only in the next few windows.
        first = np.maximum(np.searchsorted(ends, ticks) - 1, 0)
        reach = np.arange((np.searchsorted(ends, ticks + self.lag.longest) - first).max() + 1)
        places = np.minimum(first[:, None] + reach, len(ends) - 1)
        cdf = self.lag.reported_by(ticks - self.now, ends[places] - self.now)
        period, periods = self.period_of(ticks) - self.first_open, len(self.months) - self.first_open
        at = period.repeat(len(reach) - 1), places[:, :-1].ravel()
        reported = counted((periods, len(ends)), at, np.diff(cdf).ravel())
        return ratio(reported[:, :-1], totals(period, 1 - cdf[:, 0], periods)[:, None])


def timeline_of(
    calendar: Calendar, now: int, first_sale: int, last_month: int, lag: LagHistory, opened: int
) -> Timeline:
    this_month = int(calendar.months_at(np.array(now)))
    first_sale = min(first_sale, now)
    first_month = max(int(calendar.months_at(np.array(first_sale))), this_month - _LONGEST_PAST)
    ends = calendar.ticks_to_end(np.arange(first_month, last_month + 1))
    return Timeline(calendar, now, np.union1d([first_sale, now + 1], ends + 1), lag, opened)
