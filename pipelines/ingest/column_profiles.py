"""Sums up what the unread columns of a file hold, as its batches go by.

A column of few values is counted in full. The rest is judged from a sample, so the cost hardly grows with
the file.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TypedDict

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints
from pipelines.ingest.cells import Cells
from pipelines.ingest.fields import whole_field
from pipelines.ingest.reading.column import Column, is_empty, tidy
from pipelines.ingest.reading.date_spellings import ORDERS
from pipelines.ingest.reading.dates import DateReader
from pipelines.ingest.reading.numbers import NumberReader
from pipelines.ingest.reading.table import Table, cell, file_spans, stored_as_number

MAX_VALUES = 200
_LONGEST_VALUE = 100
_SAMPLE = 1000
_MOST_PARTS = 8
_DAYS_PER_MONTH = 365.25 / 12
_LIKE_A_DATE = r"[0-9][-/.][0-9]+[-/.][0-9]|[0-9][-/][0-9]|[0-9]{5}|\pL{3}[-. ,]+[0-9]{2}"
_LIKE_A_NUMBER = r"^\D{0,5}[0-9][0-9 .,'\u2019\u00a0\u202f]*\D{0,5}$"


class Profile(TypedDict, total=False):
    """It is stored as JSON. A key is absent where it does not apply."""

    header: str
    # The rows with each value, "" for an empty cell, unless there are more than MAX_VALUES.
    values: dict[str, int]
    # Of numbers that are not all zero: their mean, and whether they look like counts or like money.
    mean: float
    counts: bool
    cents: bool
    # Beside the cost that is read: "same", "part" of a sum that gives it, never more ("below"),
    # never less ("above"), or "other".
    to_cost: str
    # Where no cost is read: whether it is the sum of other columns.
    is_sum: bool
    # Of dates: the share of rows that have one, and whether they follow the sale.
    dated: float
    after_sale: bool
    # The times from the sale to those dates, if all are whole months.
    months: list[int]


class ColumnWatch:
    def __init__(self, table: Table, columns: dict[str, int], files: int) -> None:
        self._unread = {
            index: header
            for index, header in enumerate(table.headers)
            if header and index not in columns.values() and table.headers.count(header) == 1
        }
        self._files = files
        self._counts = [{index: Counter[str]() for index in self._unread} for _ in range(files)]
        self._samples: list[pl.DataFrame] = []

    def see(self, cells: Cells, exclusion: pl.Series | None) -> None:
        """`cells` are not yet converted. The rows that a filter leaves out raise no question."""
        if not self._unread:
            return
        names = [name for index in self._unread for name in (cell(index), stored_as_number(index))]
        batch = cells.text.select(name for name in [*names, "part"] if name in cells.text)
        if cells.has("sale_date"):
            batch = batch.with_columns(sale_date=cells.value("sale_date"))
        if costs := [cells.value(field) for field in cells.parsed if whole_field(field) == "cost"]:
            batch = batch.with_columns(cost=pl.sum_horizontal(costs))
        if exclusion is not None:
            batch = batch.filter(exclusion.is_null())
        if batch.is_empty():
            return
        texts, chosen = {index: batch[cell(index)] for index in self._unread}, []
        for counts, span in zip(self._counts, file_spans(batch, self._files), strict=True):
            for index in list(counts):
                if not _count(counts[index], texts[index][span]):
                    del counts[index]
            chosen.append(span.start + _sampled(batch[span], self._unread))
        self._samples.append(batch[np.concatenate(chosen)])

    def profiles(self) -> list[list[Profile]]:
        """Of each file."""
        if not self._samples:
            return [[] for _ in range(self._files)]
        sample = pl.concat(self._samples, how="diagonal_relaxed")
        if self._files == 1:
            sample = sample.sample(min(sample.height, 2 * _SAMPLE), seed=0)
        spans = {part: s for part, s in enumerate(file_spans(sample, self._files)) if s.stop > s.start}
        texts = sample.select(_cleaned(pl.col(map(cell, self._unread))))
        sold = _days(sample["sale_date"]) if "sale_date" in sample else np.full(sample.height, np.nan)
        profiles = {part: {index: Profile(header=h) for index, h in self._unread.items()} for part in spans}
        numbers: dict[int, dict[int, Floats]] = {part: {} for part in spans}
        for index in self._unread:
            for part in spans:
                if index in self._counts[part]:
                    profiles[part][index]["values"] = _tidied(self._counts[part][index])
            text, stored = texts[cell(index)], sample.get_column(stored_as_number(index), default=None)
            for part, profile in _of_dates(text, sold, _mostly(text, _LIKE_A_DATE, spans)).items():
                profiles[part][index] |= profile
            for part, found in _numbers(text, stored, _mostly(text, _LIKE_A_NUMBER, spans)):
                numbers[part][index] = np.where(np.isnan(found), 0, found)
                profiles[part][index] |= _of_numbers(found[~np.isnan(found)])
        cost = sample["cost"].fill_null(0).to_numpy() if "cost" in sample else None
        for part, span in spans.items():
            _relate(profiles[part], numbers[part], None if cost is None else cost[span])
        return [list(profiles.get(part, {}).values()) for part in range(self._files)]


def _count(counts: Counter[str], text: pl.Series) -> bool:
    """Adds the values. False once they are too many."""
    start = Counter(text.slice(0, 5 * MAX_VALUES).to_list())
    if len(start) > MAX_VALUES:
        return False
    found = start.items() if start.total() == len(text) else text.rename("text").value_counts().rows()
    if len(found) > MAX_VALUES:
        return False
    for value, rows in found:
        counts[(value or "")[:_LONGEST_VALUE]] += rows
    return len(counts) <= MAX_VALUES


def _sampled(batch: pl.DataFrame, unread: Mapping[int, str]) -> Ints:
    if batch.height <= _SAMPLE:
        return np.arange(batch.height)
    # At random, since every n-th row may always be the same line of a claim.
    rows = [np.random.default_rng(0).choice(batch.height, _SAMPLE, replace=False)]
    for index in unread:
        if 0 < (text := batch[cell(index)]).count() < batch.height / 100:
            rows.append(text.is_not_null().arg_true().head(10).to_numpy())
    return np.unique(np.concatenate(rows))


def _relate(profiles: dict[int, Profile], numbers: dict[int, Floats], cost: Floats | None) -> None:
    if cost is not None:
        for index, relation in _relations(numbers, cost).items():
            profiles[index]["to_cost"] = relation
        return
    for index, values in list(numbers.items())[:_MOST_PARTS]:
        others = {other: each for other, each in numbers.items() if other != index}
        profiles[index]["is_sum"] = "part" in _relations(others, values).values()


def _cleaned(text: pl.Expr) -> pl.Expr:
    return pl.when(~is_empty(tidy(text))).then(tidy(text))


def _tidied(counts: Counter[str]) -> dict[str, int]:
    """As written, but for spaces, since `exclude` must find them so."""
    tidied: Counter[str] = Counter()
    for value, rows in sorted(counts.items()):
        tidied[" ".join(value.split())] += rows
    return dict(tidied.most_common())


def _mostly(text: pl.Series, pattern: str, spans: Mapping[int, slice]) -> dict[int, slice]:
    """The files in which the text is mostly like that."""
    filled, like = text.is_not_null().to_numpy(), text.str.contains(pattern).fill_null(False).to_numpy()
    return {part: span for part, span in spans.items() if 0 < 0.9 * filled[span].sum() <= like[span].sum()}


def _numbers(
    text: pl.Series, stored: pl.Series | None, spans: Mapping[int, slice]
) -> Iterator[tuple[int, Floats]]:
    """Of the files in which most cells are numbers, and not all zero."""
    if not spans:
        return
    reader, filled = NumberReader(Column("", ""), None), text.is_not_null().to_numpy()
    read: dict[str, Floats] = {}
    for (part, span), own in zip(spans.items(), reader.apart(text, stored, [*spans.values()]), strict=True):
        reader.style = mark = own.likeliest()
        if mark not in read:
            read[mark] = reader.read(text, stored).value.to_numpy()
        found = read[mark][span]
        if (~np.isnan(found)).sum() >= 0.9 * filled[span].sum() and (np.abs(found) > 0).any():
            yield part, found


def _of_numbers(values: Floats) -> Profile:
    values = values.clip(-1e100, 1e100)
    whole, cents = values == values.round(), np.isclose(values * 100, (values * 100).round(), 0, 1e-4)
    tenths = np.isclose(values * 10, (values * 10).round(), 0, 1e-4)
    return Profile(
        mean=float(np.abs(values).mean()),
        counts=bool(whole.all() and values.min() >= 0 and 1 < values.max() < 100_000),
        cents=bool(cents.all() and (~tenths).sum() > 0.5 * np.count_nonzero(values)),
    )


def _of_dates(text: pl.Series, sold: Floats, spans: Mapping[int, slice]) -> dict[int, Profile]:
    """The order of day and month is the one that reads most cells, or else that gives whole months."""
    if not spans:
        return {}
    filled = text.is_not_null().to_numpy()
    day_or_month = text.str.contains(r"^[0-9]{1,2}[-/.][0-9]{1,2}[-/.]").fill_null(False).to_numpy()
    readings: dict[int, list[tuple[int, Profile]]] = defaultdict(list)
    for order in [*ORDERS, None]:
        asked = {part: span for part, span in spans.items() if day_or_month[span].any() == bool(order)}
        for part, days, faults in _dates(text, order, asked):
            if (count := int((~np.isnan(days)).sum())) and faults <= 0.1 * filled[asked[part]].sum():
                readings[part].append((count, _after(days, sold[asked[part]])))
    return {part: max(found, key=lambda each: (each[0], len(each[1])))[1] for part, found in readings.items()}


def _dates(
    text: pl.Series, order: str | None, spans: Mapping[int, slice]
) -> Iterator[tuple[int, Floats, int]]:
    """Each file's days, and how many of its cells are no date."""
    if not spans:
        return
    reader = DateReader(Column("", ""), order, monthly=True)
    read: dict[object, tuple[Floats, Bools]] = {}
    for (part, span), own in zip(spans.items(), reader.apart(text, [*spans.values()]), strict=True):
        reader.style = style = own.likeliest()
        if style not in read:
            parsed = reader.read(text)
            faulty = np.zeros(len(text), bool) if parsed.fault is None else parsed.fault.is_not_null()
            read[style] = _days(parsed.value), np.asarray(faulty)
        days, faults = read[style]
        yield part, days[span], faults[span].sum()


def _days(dates: pl.Series) -> Floats:
    return dates.to_physical().cast(pl.Float64).to_numpy()


def _after(days: Floats, sold: Floats) -> Profile:
    profile = Profile(dated=float((~np.isnan(days)).mean()))
    ages = (days - sold)[~np.isnan(days - sold)]
    if len(ages) and (ages > 0).mean() >= 0.9:
        profile["after_sale"] = True
        months = np.round(ages / _DAYS_PER_MONTH)
        if (np.abs(ages - months * _DAYS_PER_MONTH) <= 3.5).all():
            profile["months"] = sorted(set(map(int, months)))
    return profile


def _relations(numbers: dict[int, Floats], cost: Floats) -> dict[int, str]:
    def agree(one: Floats, other: Floats) -> bool:
        return int(np.count_nonzero(np.abs(one - other) <= 0.03 + 1e-4 * np.abs(other))) / len(one) >= 0.95

    relations = {
        index: "below" if (np.abs(values) <= np.abs(cost) + 0.01).mean() >= 0.95 else "other"
        for index, values in numbers.items()
    }
    small = [index for index, relation in relations.items() if relation == "below"][:_MOST_PARTS]
    for size in range(len(small), 0, -1):
        for parts in combinations(small, size):
            if agree(np.sum([numbers[index] for index in parts], axis=0), cost):
                relations |= dict.fromkeys(parts, "same" if size == 1 else "part")
    for index, values in numbers.items():
        if relations[index] == "other" and (np.abs(values) >= np.abs(cost) - 0.01).all():
            relations[index] = "above"
    return relations
