"""How far the data reach, judged from the days on which anything was recorded."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

from pipelines.months import month_end

_RECENT_DAYS = 90
# No claim in a span where this many were expected has a chance below 1 in 1,000.
_SURPRISING_COUNT = 7


@dataclass(frozen=True)
class DataCutoff:
    last_day: date
    longest_gap: int  # of recent days without a row, such as weekends or batch reporting
    rows_per_day: float

    def covers(self, day: date) -> bool:
        gap = (day - self.last_day).days
        return gap <= self.longest_gap or gap * self.rows_per_day < _SURPRISING_COUNT


def data_cutoff(rows_by_day: dict[date, int]) -> DataCutoff | None:
    """A few rows long after all others are taken for mistyped dates."""
    days = sorted(rows_by_day)
    if not days:
        return None
    stray, allowed = 0, max(0.01 * sum(rows_by_day.values()), 1)
    for index in range(len(days) - 1, 0, -1):
        stray += rows_by_day[days[index]]
        if stray > allowed:
            break
        if (gap := (days[index] - days[index - 1]).days) > 7:
            before = _cutoff(days[:index], rows_by_day)
            # After a holiday, rows do not come one by one.
            thin = stray <= len(days[index:]) * max(before.rows_per_day / 20, 1)
            if (gap > 31 and allowed > 1) or (thin and not before.covers(days[index] - timedelta(1))):
                days = days[:index]
    return _cutoff(days, rows_by_day)


def _cutoff(days: list[date], rows_by_day: dict[date, int]) -> DataCutoff:
    recent = [day for day in days if (days[-1] - day).days < _RECENT_DAYS]
    gaps = [(later - earlier).days - 1 for earlier, later in pairwise(recent)]
    return DataCutoff(days[-1], max(gaps, default=0), sum(rows_by_day[day] for day in recent) / _RECENT_DAYS)


def names_months(days: Collection[date]) -> bool:
    """Whether each date seems to stand for its whole month."""
    return len({(day.year, day.month) for day in days}) == len(days)


def last_full_month(
    sales: dict[date, int], claims: dict[date, int], monthly: bool, today: date
) -> date | None:
    """The end of the last month that the data cover in full, or the data's last day if they cover none."""
    sales, claims = ({day: n for day, n in rows.items() if day <= today} for rows in (sales, claims))
    of_all = data_cutoff(
        {day: sales.get(day, 0) + claims.get(day, 0) for day in sales.keys() | claims.keys()}
    )
    if of_all is None:
        return None
    of_claims = data_cutoff(claims) or of_all
    end = month_end(of_all.last_day)
    if monthly := monthly and names_months(claims or sales):
        end = month_end(of_claims.last_day)
    while end > today or not (monthly or (of_all.covers(end) and of_claims.covers(end))):
        end = end.replace(day=1) - timedelta(days=1)
    return end if end >= min(sales or claims) else of_all.last_day
