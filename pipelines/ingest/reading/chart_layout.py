"""What the headers and the shape of a Nevada chart say about its periods and its counts.

A month is the number 12 * year + month - 1.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from pipelines.ingest.reading.date_spellings import ORDERS, TIME_OF_DAY, read_spelling

LENGTHS = {"month": 1, "quarter": 3, "half-year": 6, "year": 12}
PERIOD_NAMES = {length: name for name, length in LENGTHS.items()}
# No return where this many were due has a chance below 1 in 1,000.
SURPRISING_COUNT = 7

_WORDS = {
    1: r"months?|monate?|mois|mes(?:es|e|i)?|maand|mis|mo|m",
    3: r"quarters?|quarterly|quartale?|trimestres?|kwartaal|qtrs?|q",
    6: r"half[ -]?years?|half|halbjahre?|semest(?:er|re)s?|hy|hj|h",
    12: r"years?|jahre?|années?|ans?|años?|jaar|yrs?|yis|y",
}
_ANY_WORD = "|".join(_WORDS.values())
_NUMBERED = re.compile(
    rf"(?i)(?:(?P<before>{_ANY_WORD}|age|period|p)[ ._-]*)?(?P<number>[0-9]{{1,3}})"
    rf"(?:[ _]*(?P<after>{_ANY_WORD}))?(?: in service)?"
)
_YEAR = r"(?P<year>(?:19|20)?[0-9]{2})"
_GAP = r"[ ./'_-]*"
_PART = rf"(?P<word>{_WORDS[3]}|{_WORDS[6]}|t|s)"
_LABELS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_PART}{_GAP}(?P<part>[1-4]){_GAP}{_YEAR}",
        rf"(?P<part>[1-4])(?:st|nd|rd|th)?{_GAP}{_PART}{_GAP}{_YEAR}",
        rf"{_YEAR}{_GAP}{_PART}{_GAP}(?P<part>[1-4])",
    )
]


def word_length(word: str) -> int | None:
    """The months in a period that is called so."""
    return next((length for length, words in _WORDS.items() if re.fullmatch(words, word.lower())), None)


def read_label(text: str) -> tuple[date, int] | None:
    """The first day and the length of a period that is written as 2024 Q1, H2 24 or 2024."""
    if re.fullmatch(r"(?:19|20)[0-9]{2}", text):
        return date(int(text), 1, 1), 12
    for pattern in _LABELS:
        if label := pattern.fullmatch(text):
            length = word_length(label["word"]) or {"t": 3, "s": 6}[label["word"].lower()]
            year, month = int(label["year"]), length * (int(label["part"]) - 1) + 1
            if month <= 12:
                return date(year + 2000 * (year < 100), month, 1), length
    return None


def month_of(day: date) -> int:
    return 12 * day.year + day.month - 1


def last_month_of(day: date, length: int) -> int:
    """A period may be dated by its first day or month, or by its last."""
    is_last = day.month % length == 0 or (day + timedelta(1)).day == 1
    return month_of(day) + (0 if is_last else length - 1)


class Periods(NamedTuple):
    """The columns of returns."""

    columns: list[int]
    # For each, the number in its header, or its calendar month.
    numbers: list[int]
    # For each, its date; empty if the columns are only numbered.
    days: list[date]
    # The months that one of `numbers` stands for; None if the headers do not say.
    unit: int | None = 1
    # Whether the headers say that they count time in service.
    says_age: bool = False
    # The order of day and month, if the headers show one.
    order: str | None = None
    # The length of the periods, if they are named as in 2024 Q1.
    labelled: int | None = None

    @property
    def stride(self) -> int:
        return self.numbers[1] - self.numbers[0] if len(self.numbers) > 1 else self.labelled or 1

    @property
    def consecutive(self) -> bool:
        evenly = bool((np.diff(self.numbers) == self.stride).all())
        return (
            evenly and self.stride * (self.unit or 1) in PERIOD_NAMES and self.labelled in (None, self.stride)
        )


def periods(headers: Sequence[str]) -> Periods | None:
    """None unless the headers are two or more names and then periods."""
    choices = [choice for choice in (_numbered(headers), _labelled(headers)) if choice.columns]
    spellings = [read_spelling(re.sub(TIME_OF_DAY, "", header)) for header in headers]
    for order in ORDERS:
        days = {index: day for index, spelling in enumerate(spellings) if (day := getattr(spelling, order))}
        if days:
            telling = len(days) > 1 and any(spellings[index].dmy != spellings[index].mdy for index in days)
            months = list(map(month_of, days.values()))
            choices.append(Periods(list(days), months, list(days.values()), order=order if telling else None))
    if not choices or min(choice.columns[0] for choice in choices) < 2:
        return None
    # Of the orders of day and month, only the right one gives one period after another.
    return max(choices, key=lambda choice: (len(choice.columns), choice.consecutive))


def _numbered(headers: Sequence[str]) -> Periods:
    found = {index: match for index, header in enumerate(headers) if (match := _NUMBERED.fullmatch(header))}
    units = {index: word_length(match["before"] or match["after"] or "") for index, match in found.items()}
    unit = next(filter(None, units.values()), None)
    found = {index: match for index, match in found.items() if units[index] in (None, unit)}
    says_age = any(
        match["after"] or re.search("(?i)[my]is|age|service", match[0]) for match in found.values()
    )
    return Periods(list(found), [int(match["number"]) for match in found.values()], [], unit, says_age)


def _labelled(headers: Sequence[str]) -> Periods:
    found = {index: label for index, header in enumerate(headers) if (label := read_label(header))}
    length = min((length for _, length in found.values()), default=None)
    days = {index: day for index, (day, each) in found.items() if each == length}
    return Periods(list(days), list(map(month_of, days.values())), list(days.values()), labelled=length)


@dataclass(frozen=True)
class Shape:
    """The returns: a row for each shipment, in any order, and NaN for a blank cell."""

    months: Ints
    counts: Floats

    @property
    def marked(self) -> Bools:
        """The cells that say something. In a chart with no blanks, zeros may stand for them."""
        filled = ~np.isnan(self.counts)
        return self.counts != 0 if filled.all() else filled

    def positions(self) -> Ints:
        return np.broadcast_to(np.arange(self.counts.shape[1]), self.counts.shape)

    def diagonals(self, length: int) -> Ints:
        """Each cell's column, less the periods by which its shipment came after the first."""
        return self.positions() - ((self.months - self.months.min()) // length)[:, None]

    def period_length(self, spacing: int) -> int | None:
        """1 or `spacing`, the months between rows: whichever makes more rows start or end in step."""
        rows = self.marked.any(axis=1)
        months, marked = self.months[rows], self.marked[rows]
        first, last = marked.argmax(axis=1), marked.shape[1] - 1 - marked[:, ::-1].argmax(axis=1)

        def in_step(length: int) -> int:
            ends, starts = months + length * last, months - length * first
            return max(len(set(months[edge == edge.max()])) for edge in (ends, starts))

        if not rows.any() or in_step(1) == in_step(spacing):
            return None
        return max((1, spacing), key=in_step)

    def column_meaning(self, length: int) -> str | None:
        """By "age", a later row ends sooner. By "calendar", it starts later. None if it could be either."""
        marked, diagonals = self.marked, self.diagonals(length)
        before_shipment = diagonals < 0
        if not (before_shipment.any() and (self.counts > 0).any()):
            return "age"
        lead = diagonals[marked].min()
        is_staircase = bool((marked == (diagonals >= lead)).all())
        late_starts = len(set(self.months[marked.any(axis=1) & ~marked[:, 0]]))
        if lead < 0:
            # Calendar columns may also begin some periods after the first shipment.
            return None if is_staircase and late_starts > 1 else "age"
        counts = np.nan_to_num(self.counts)
        usual = counts.sum(axis=0) / (~before_shipment).sum(axis=0)
        due = (usual * before_shipment).sum()
        return "calendar" if due >= SURPRISING_COUNT or (is_staircase and late_starts > 1) else None

    def without_padding(self) -> Floats:
        """Running totals: a zero after a higher total stands for a period that is still to come."""
        counts = np.nan_to_num(self.counts)
        above = counts > 0
        is_past_end = ~np.logical_or.accumulate(above[:, ::-1], axis=1)[:, ::-1]
        is_past_end &= above.any(axis=1, keepdims=True)
        return np.where(is_past_end & (counts == 0), np.nan, self.counts)

    def looks_cumulative(self) -> bool:
        """Counts of a part that wears out rise too. But unless they rise steeply, chance makes some fall."""
        from scipy.special import ndtr

        counts = self.without_padding()
        rises, sums = np.diff(counts), counts[:, 1:] + counts[:, :-1]
        telling = sums > 0
        if telling.sum() < 3 or (rises < 0).any() or not (rises > 0).any():
            return False
        # Two Poisson counts differ with a variance of their sum.
        chance_of_no_fall = ndtr((rises[telling].mean() + 0.5) / np.sqrt(sums[telling])).prod()
        firsts = [row[row > 0][0] for row in counts if (row > 0).any()]
        grows_like_a_sum = rises[telling].mean() >= 0.5 * np.mean(firsts) and sums[telling].sum() > 50
        return bool(chance_of_no_fall < 0.1 or grows_like_a_sum)
