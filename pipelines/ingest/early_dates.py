"""Notices a few very early dates among much later ones, such as 1924 typed for 2024."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

from pipelines.ingest.cells import Cells

_FIELDS = ("sale_date", "production_date")
_EARLY = date(1950, 1, 1)
_FEW, _GAP_YEARS = 10, 50


class EarlyDates:
    """Such dates are read, since pipes and plant are that old. But one of them stretches every axis."""

    def __init__(self) -> None:
        # By file and header: some early dates with their lines, the first of the others, and their number.
        self._early: dict[tuple[int, str], list[tuple[date, int]]] = defaultdict(list)
        self._next: dict[tuple[int, str], date] = {}
        self._others: dict[tuple[int, str], int] = defaultdict(int)

    def see(self, cells: Cells) -> None:
        for field in filter(cells.has, _FIELDS):
            for part, span in enumerate(cells.spans):
                key, days = (part, cells.header(field)), cells.parsed[field].value[span]
                if isinstance(first := days.min(), date) and first < _EARLY:
                    early = days < _EARLY
                    lines = cells.text["line"][span].filter(early).head(_FEW + 1)
                    self._early[key] += zip(days.filter(early).head(_FEW + 1), lines, strict=True)
                    first = (days := days.filter(~early)).min()
                if isinstance(first, date):
                    self._next[key] = min(first, self._next.get(key, first))
                    self._others[key] += days.count()

    def findings(self, part: int) -> Iterator[tuple[str, str, str]]:
        for key, early in self._early.items():
            if key[0] != part or len(early) > min(_FEW, self._others[key] / 10):
                continue
            day, line = max(early)
            if (gap := self._next[key].year - day.year) > _GAP_YEARS:
                message = (
                    f"{key[1]} is {day} on line {line}, {gap} years before the next. If the year is "
                    "mistyped, correct it: it distorts that unit's age, and makes the run slow"
                )
                yield "warning", "early_date", message
