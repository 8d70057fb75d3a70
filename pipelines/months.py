"""Calendar months, which are the pipeline's partitions."""

import calendar
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from pipelines.errors import InputError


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


def obstacle(as_of: date, today: date, monthly: bool, first_sale: date = date.min) -> str | None:
    """Why there can be no result for that day."""
    if as_of > today:
        return f"{as_of} is in the future, and claims not yet made would pass for reliability"
    if monthly and as_of != month_end(as_of):
        return f"age is counted in whole months, and {month_key(as_of)} is not over on {as_of}"
    if as_of < first_sale:
        return f"no unit had been sold by {as_of}; the sales start on {first_sale}"
    return None


def require_possible(as_of: date, today: date, monthly: bool, first_sale: date = date.min) -> None:
    if reason := obstacle(as_of, today, monthly, first_sale):
        raise InputError(f"There can be no result for {month_key(as_of)}: {reason}. Choose another month.")


@dataclass(frozen=True)
class DayOrMonth:
    first_day: date
    is_month: bool

    @classmethod
    def of(cls, value: date | str) -> "DayOrMonth":
        if isinstance(value, date):
            return cls(date(value.year, value.month, value.day), False)
        with suppress(ValueError):
            if written := re.fullmatch(r"(\d{4})-(\d\d?)(?:-(\d\d?))?", str(value).strip()):
                return cls(date(*map(int, written.groups("1"))), written[3] is None)
        raise InputError(f"{value!r} is no month or day. Write it as 2024-06 or 2024-06-17.")

    def as_of(self, today: date) -> date:
        return as_of_in(self.first_day, today) if self.is_month else self.first_day
