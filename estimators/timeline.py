"""Calendar months, and which failures of each month are on file.

Time is in ticks from as_of, which is 0, so the past is negative. A tick is a day, or else a month.
"""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from scipy import ndimage

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio, totals
from estimators.changing_lag import LagHistory

LONG_AGO = -(10**6)
_MONTHS_TOLD_APART = 120  # Before that, each period is a year.
_PIECE_DAYS = 4
_LAG_SETTLES = 1.25  # years after a change, by which the new lag has been seen in full


@dataclass(frozen=True)
class Calendar:
    """Months are numbered from that of as_of, which is 0."""

    as_of: date
    monthly: bool

    @property
    def month_left(self) -> bool:
        """Whether some days of the month come after as_of."""
        return bool(self.last_days(np.array(0)) > np.datetime64(self.as_of))

    @property
    def ticks_per_year(self) -> float:
        return 12 if self.monthly else 365.25

    def first_days(self, months: Ints) -> np.ndarray:
        return (np.datetime64(self.as_of, "M") + months).astype("datetime64[D]")

    def last_days(self, months: Ints) -> np.ndarray:
        return self.first_days(months + 1) - 1

    def month_of(self, day: date) -> int:
        return (day.year - self.as_of.year) * 12 + day.month - self.as_of.month

    def tick_of(self, day: date) -> int:
        return self.month_of(day) if self.monthly else (day - self.as_of).days

    def day_of(self, tick: int) -> date:
        """For monthly data, the first day of the month."""
        day: date = (
            self.first_days(np.array(tick)) if self.monthly else np.datetime64(self.as_of) + tick
        ).item()
        return day

    def ticks_to_end(self, months: Ints) -> Ints:
        """The last tick of each month."""
        if self.monthly:
            return months
        return (self.last_days(months) - np.datetime64(self.as_of)).astype(np.int64)

    def months_at(self, ticks: Ints) -> Ints:
        if self.monthly:
            return ticks
        if ticks.size > 1000 and (span := int(np.ptp(ticks)) + 1) < ticks.size:
            # A table is quicker for many claims than calendar arithmetic on each.
            return self.months_at(np.arange(span) + int(ticks.min()))[ticks - ticks.min()]
        months = (np.datetime64(self.as_of) + ticks).astype("datetime64[M]")
        return (months - np.datetime64(self.as_of, "M")).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Reporting:
    """How one product's failures reach the file, and the span of time that the file covers."""

    source: str  # Products with the same source share one lag, and its error.
    pooled: bool  # The lag is that of all products' claims, not of its own.
    lag: LagHistory  # as it stood at `last_report`
    week: int  # the ticks between the days on which the lag may change; 0 if no change is looked for
    last_report: int = 0
    first_report: int = LONG_AGO
    first_failure: int = LONG_AGO


@dataclass(frozen=True, eq=False)
class Timeline:
    """The periods in which one product's units can fail. Most are months.

    A month in which the records end, or which holds as_of, is cut in two there.
    """

    calendar: Calendar
    reporting: Reporting
    bounds: Ints  # the first tick of each period, and one past the last

    @classmethod
    def of(
        cls,
        calendar: Calendar,
        reporting: Reporting,
        first_sale: int,
        now: int,
        last_month: int,
        failed: Ints | None = None,
    ) -> "Timeline":
        """An old month stays a period of its own if these ticks of failure crowd into it."""
        first_sale = min(first_sale, reporting.last_report)
        months = np.arange(int(calendar.months_at(np.array(first_sale))), last_month + 1)
        ago = calendar.months_at(np.array(now)) - months
        apart = (ago <= _MONTHS_TOLD_APART) | (ago % 12 == 0)
        if failed is not None and not apart.all():
            claims = np.bincount(
                calendar.months_at(failed).clip(months[0]) - months[0], minlength=len(months)
            )
            usual = ndimage.median_filter(claims[: len(months)], 13)
            crowded = claims[: len(months)] > 2 * usual + 3 * np.sqrt(usual) + 4
            apart |= crowded | np.roll(crowded, -1)
        ends = calendar.ticks_to_end(months[apart])
        return cls(
            calendar, reporting, np.union1d([first_sale, reporting.last_report + 1, now + 1], ends + 1)
        )

    @cached_property
    def past(self) -> int:
        """The number of periods that the records cover."""
        return int(np.searchsorted(self.bounds, self.reporting.last_report + 1))

    @cached_property
    def months(self) -> Ints:
        """The month in which each period ends."""
        return self.calendar.months_at(self.bounds[1:] - 1)

    @cached_property
    def lengths(self) -> Floats:
        """The length of each period in months."""
        return np.diff(self.bounds) * 12 / self.calendar.ticks_per_year

    @cached_property
    def reported(self) -> Floats:
        """For each past tick, from the first: the chance that a failure has been reported."""
        return self.reporting.lag.recorded(self.reporting.last_report + 1 - int(self.bounds[0]))[::-1]

    @cached_property
    def on_file(self) -> Floats:
        """`reported`, less the failures and reports from before the records begin."""
        reporting = self.reporting
        ticks = np.arange(self.bounds[0], reporting.last_report + 1)
        before = np.array([reporting.first_report - 1 - reporting.last_report])
        lost = reporting.lag.reported_by(ticks - reporting.last_report, before)[:, 0]
        return (self.reported - lost).clip(0) * (ticks >= reporting.first_failure)

    @property
    def lag_change(self) -> Floats:
        """For each past period: the log factor on `reported`, under the lag from before any recent change."""
        lag, ticks = self.reporting.lag, len(self.reported)
        settled = np.searchsorted(lag.starts, _LAG_SETTLES * self.calendar.ticks_per_year, side="right") - 1
        before = lag.delays[settled].cdf_to(ticks)[::-1]
        change = np.log((self.past_means(before) + 1e-6) / (self.past_means(self.reported) + 1e-6))
        recent = self.reporting.last_report + 1 - self.bounds[1 : self.past + 1] < lag.starts[settled]
        return np.asarray(change * recent * (np.abs(change) > 1e-3))

    @property
    def shorter_lag(self) -> Floats:
        """Likewise, if every claim took a third less time. Batches of claims make the lag that unsure."""
        ago = np.arange(len(self.reported))
        sooner = np.interp((ago + 0.5) * 1.5 - 0.5, ago, self.reported[::-1])[::-1]
        return np.log((self.past_means(sooner) + 1e-6) / (self.past_means(self.reported) + 1e-6)).clip(0, 2)

    @cached_property
    def first_open(self) -> int:
        """The first period with claims still to be reported."""
        waiting = np.flatnonzero(self.reported < 1)
        return int(self.period_of(self.bounds[0] + waiting[0])) if len(waiting) else self.past

    def period_of(self, ticks: Ints) -> Ints:
        """A tick before the first period, or after the last, counts as in that period."""
        periods = np.repeat(np.arange(len(self.months)), np.diff(self.bounds))
        return periods.take(ticks - self.bounds[0], mode="clip")

    def past_means(self, by_tick: Floats) -> Floats:
        """From (..., past ticks) to the mean of each past period."""
        starts = self.bounds[: self.past + 1] - self.bounds[0]
        return np.add.reduceat(by_tick, starts[:-1], axis=-1) / np.diff(starts)

    @cached_property
    def cuts(self) -> Ints:
        """`bounds`, with the periods cut into pieces where the share on file changes quickly."""
        end, start = self.reporting.last_report + 1, self.bounds[self.first_open]
        back = np.cumsum(_PIECE_DAYS * 1.1 ** np.arange(0 if self.calendar.monthly else 80)).astype(np.int64)
        extra = np.append(end - back[end - back > start], self.reporting.first_failure)
        return np.union1d(self.bounds, extra.clip(self.bounds[0], end))

    @cached_property
    def pieces(self) -> tuple[Ints, Floats, Floats]:
        """For each piece between `cuts`: its period, and its shares of failures on file and still to come."""
        ahead, cuts = (0, self.bounds[-1] - self.bounds[0] - len(self.reported)), self.cuts
        on_file, reported = (
            np.add.reduceat(np.pad(each, ahead), cuts[:-1] - cuts[0]) / np.diff(cuts)
            for each in (self.on_file, self.reported)
        )
        return (
            self.period_of(cuts[:-1]),
            on_file,
            (1 - reported) * (cuts[:-1] >= self.reporting.first_failure),
        )

    def reported_in(self, ends: Ints, in_cover: Floats) -> Floats:
        """(periods, ends): the share of a period's claims to come that is reported by each of the ascending
        ticks, and after the one before. `in_cover` gives the units that can fail at each tick."""
        lag, now, periods = self.reporting.lag, self.reporting.last_report, len(self.months)
        ticks, ends = np.arange(self.bounds[self.first_open], self.bounds[-1]), np.append(now, ends)
        if not len(ticks):
            return np.zeros((periods, len(ends) - 1))
        # A failure can be reported only in the next few windows.
        first = np.maximum(np.searchsorted(ends, ticks) - 1, 0)
        reach = np.arange((np.searchsorted(ends, ticks + lag.longest) - first).max() + 1)
        places = np.minimum(first[:, None] + reach, len(ends) - 1)
        cdf, period = lag.reported_by(ticks - now, ends[places] - now), self.period_of(ticks)
        units = in_cover[ticks - self.bounds[0]] + 1e-9
        at = period.repeat(len(reach) - 1), places[:, :-1].ravel()
        reported = counted((periods, len(ends)), at, (np.diff(cdf) * units[:, None]).ravel())
        return ratio(reported[:, :-1], totals(period, (1 - cdf[:, 0]) * units, periods)[:, None])
