"""Sums up what the unread columns of a file hold, as its batches go by.

A column of few values is counted in full. The rest is judged from a sample, so the cost hardly grows with
the file.
"""

from collections import Counter
from contextlib import suppress
from itertools import combinations
from typing import TypedDict

import numpy as np
import polars as pl

from estimators.arrays import Floats
from pipelines.errors import InputError
from pipelines.ingest.cells import Cells
from pipelines.ingest.fields import whole_field
from pipelines.ingest.reading.column import Column, is_empty, tidy
from pipelines.ingest.reading.date_spellings import ORDERS
from pipelines.ingest.reading.dates import DateReader
from pipelines.ingest.reading.numbers import NumberReader
from pipelines.ingest.reading.table import Table, cell, stored_as_number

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
    def __init__(self, table: Table, columns: dict[str, int]) -> None:
        self._unread = {
            index: header
            for index, header in enumerate(table.headers)
            if header and index not in columns.values() and table.headers.count(header) == 1
        }
        self._counts: dict[int, Counter[str]] = {index: Counter() for index in self._unread}
        self._samples: list[pl.DataFrame] = []

    def see(self, cells: Cells, exclusion: pl.Series | None) -> None:
        """`cells` are not yet converted. The rows that a filter leaves out raise no question."""
        if not self._unread:
            return
        names = [name for index in self._unread for name in (cell(index), stored_as_number(index))]
        batch = cells.text.select(name for name in names if name in cells.text)
        if cells.has("sale_date"):
            batch = batch.with_columns(sale_date=cells.value("sale_date"))
        if costs := [cells.value(field) for field in cells.parsed if whole_field(field) == "cost"]:
            batch = batch.with_columns(cost=pl.sum_horizontal(costs))
        if exclusion is not None:
            batch = batch.filter(exclusion.is_null())
        if batch.is_empty():
            return
        for index in list(self._counts):
            self._count(index, batch[cell(index)])
        # At random, since every n-th row may always be the same line of a claim.
        rows = [np.random.default_rng(0).choice(batch.height, min(batch.height, _SAMPLE), replace=False)]
        for index in self._unread:
            if 0 < (text := batch[cell(index)]).count() < batch.height / 100:
                rows.append(text.is_not_null().arg_true().head(10).to_numpy())
        self._samples.append(batch[np.unique(np.concatenate(rows))])

    def _count(self, index: int, text: pl.Series) -> None:
        counts = self._counts[index]
        if text.head(5 * MAX_VALUES).n_unique() <= MAX_VALUES:
            found = text.rename("text").value_counts()
            if found.height <= MAX_VALUES:
                for value, rows in found.iter_rows():
                    counts[(value or "")[:_LONGEST_VALUE]] += rows
                if len(counts) <= MAX_VALUES:
                    return
        del self._counts[index]

    def profiles(self) -> list[Profile]:
        if not self._samples:
            return []
        sample = pl.concat(self._samples, how="diagonal_relaxed")
        sample = sample.sample(min(sample.height, 2 * _SAMPLE), seed=0)
        texts = sample.select(_cleaned(pl.col(map(cell, self._unread))))
        profiles, numbers = {}, {}
        for index, header in self._unread.items():
            profile = profiles[index] = Profile(header=header)
            if index in self._counts:
                profile["values"] = _tidied(self._counts[index])
            text = texts[cell(index)]
            if _mostly(text, _LIKE_A_DATE):
                profile |= _of_dates(text, sample.get_column("sale_date", default=None))
            if _mostly(text, _LIKE_A_NUMBER):
                stored = sample.get_column(stored_as_number(index), default=None)
                found = NumberReader(Column("", header), None).read(text, stored).value
                if found.count() >= 0.9 * text.count() and (found != 0).any():
                    numbers[index] = found.fill_null(0).to_numpy()
                    profile |= _of_numbers(found.drop_nulls().to_numpy())
        if "cost" in sample:
            for index, relation in _relations(numbers, sample["cost"].fill_null(0).to_numpy()).items():
                profiles[index]["to_cost"] = relation
        else:
            for index, values in list(numbers.items())[:_MOST_PARTS]:
                others = {other: each for other, each in numbers.items() if other != index}
                profiles[index]["is_sum"] = "part" in _relations(others, values).values()
        return list(profiles.values())


def _cleaned(text: pl.Expr) -> pl.Expr:
    return pl.when(~is_empty(tidy(text))).then(tidy(text))


def _tidied(counts: Counter[str]) -> dict[str, int]:
    """As written, but for spaces, since `exclude` must find them so."""
    tidied: Counter[str] = Counter()
    for value, rows in sorted(counts.items()):
        tidied[" ".join(value.split())] += rows
    return dict(tidied.most_common())


def _mostly(text: pl.Series, pattern: str) -> bool:
    return text.count() > 0 and text.str.contains(pattern).sum() >= 0.9 * text.count()


def _of_numbers(values: Floats) -> Profile:
    values = values.clip(-1e100, 1e100)
    whole, cents = values == values.round(), np.isclose(values * 100, (values * 100).round(), 0, 1e-4)
    tenths = np.isclose(values * 10, (values * 10).round(), 0, 1e-4)
    return Profile(
        mean=float(np.abs(values).mean()),
        counts=bool(whole.all() and values.min() >= 0 and 1 < values.max() < 100_000),
        cents=bool(cents.all() and (~tenths).sum() > 0.5 * np.count_nonzero(values)),
    )


def _of_dates(text: pl.Series, sold: pl.Series | None) -> Profile:
    """The order of day and month is the one that reads most cells, or else that gives whole months."""
    readings = []
    for order in ORDERS if text.str.contains(r"^[0-9]{1,2}[-/.][0-9]{1,2}[-/.]").any() else [None]:
        with suppress(InputError):
            parsed = DateReader(Column("", ""), order, monthly=True).read(text)
            days, faults = parsed.value, 0 if parsed.fault is None else parsed.fault.count()
            if days.count() and faults <= 0.1 * text.count():
                readings.append((days.count(), _after(days, sold)))
    best = max(readings, key=lambda reading: (reading[0], len(reading[1])), default=None)
    return best[1] if best else Profile()


def _after(days: pl.Series, sold: pl.Series | None) -> Profile:
    profile = Profile(dated=days.count() / len(days))
    ages = np.empty(0) if sold is None else (days - sold).dt.total_days().drop_nulls().to_numpy()
    if len(ages) and (ages > 0).mean() >= 0.9:
        profile["after_sale"] = True
        months = np.round(ages / _DAYS_PER_MONTH)
        if (np.abs(ages - months * _DAYS_PER_MONTH) <= 3.5).all():
            profile["months"] = sorted(set(map(int, months)))
    return profile


def _relations(numbers: dict[int, Floats], cost: Floats) -> dict[int, str]:
    def agree(one: Floats, other: Floats) -> bool:
        return bool(np.isclose(one, other, 1e-4, 0.03).mean() >= 0.95)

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
