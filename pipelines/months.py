"""Calendar months, which are the pipeline's partitions."""

import calendar
from datetime import date


def month_end(day: date) -> date:
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


def add_months(day: date, months: int) -> date:
    """The first day of the month so many months on."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, 1)


def month_key(day: date) -> str:
    return day.isoformat()[:7]


def month_start(key: str) -> date:
    return date.fromisoformat(f"{key[:7]}-01")


def months_between(first: date, last: date) -> list[date]:
    """The first day of each month, both ends included."""
    count = (last.year - first.year) * 12 + last.month - first.month + 1
    return [add_months(first, step) for step in range(count)]


def as_of_in(month: date, today: date) -> date:
    """The day that a month's results stand for: its last, or today while it lasts."""
    return min(month_end(month), max(today, month))
