"""Finds the header of a Nevada chart: a run of calendar months, or of months in service."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pipelines.reading.date_spellings import ORDERS, TIME_OF_DAY, read_spelling
from pipelines.reading.header import Header, Row, by_names, header_names
from pipelines.reading.table import Table

_AGE = re.compile(r"(?i)(?:(?:months?|mis|mo|m|age|period)[ ._]*)?([0-9]{1,3})(?:[ _]*(?:months?|mis|mo|m))?")


class Periods(NamedTuple):
    """The columns of returns."""

    columns: list[int]
    # For each, the months in service, or the calendar month as 12 * year + month - 1.
    months: list[int]
    by_age: bool
    # The order of day and month, if the headers show one.
    order: str | None = None

    @property
    def consecutive(self) -> bool:
        return self.months == list(range(self.months[0], self.months[0] + len(self.months)))


def periods(headers: Sequence[str]) -> Periods | None:
    """None unless the headers are two or more names and then periods."""
    ages = {index: int(age[1]) for index, header in enumerate(headers) if (age := _AGE.fullmatch(header))}
    spellings = [read_spelling(re.sub(TIME_OF_DAY, "", header)) for header in headers]
    choices = [Periods(list(ages), list(ages.values()), by_age=True)] if ages else []
    for order in ORDERS:
        days = {index: day for index, spelling in enumerate(spellings) if (day := getattr(spelling, order))}
        if days:
            months = [12 * day.year + day.month - 1 for day in days.values()]
            telling = len(days) > 1 and any(spellings[index].dmy != spellings[index].mdy for index in days)
            choices.append(Periods(list(days), months, by_age=False, order=order if telling else None))
    if not choices or min(choice.columns[0] for choice in choices) < 2:
        return None
    # Of the orders of day and month, only the right one gives one month after another.
    return max(choices, key=lambda choice: (len(choice.columns), choice.consecutive))


def find_chart_header(rows: Sequence[Row]) -> Header | None:
    """Falls back on the widest row, so that a file which is no chart is told so, and not that it is empty."""
    runs = [periods(header_names(row)) for row in rows]
    headers = [Header(index, (1, len(run.columns))) for index, run in enumerate(runs) if run]
    # A row of small counts looks like months in service too, but the header comes first.
    for header in headers:
        if (run := runs[header.position]) and run.consecutive and len(run.columns) > 1:
            return header
    return max(headers, key=lambda header: header.merit) if headers else by_names(())(rows)


def is_chart_table(table: Table) -> bool:
    return periods(table.headers) is not None
