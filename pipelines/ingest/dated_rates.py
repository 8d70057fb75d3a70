"""Reads the file that [money] dated_rates names: what each currency is worth, from each date on."""

from pathlib import Path

import polars as pl

from pipelines.config.inputs import Input
from pipelines.errors import InputError
from pipelines.ingest.conversion import currency_code
from pipelines.ingest.fields import columns_named
from pipelines.ingest.reading.column import Column
from pipelines.ingest.reading.dates import DateReader, in_usual_calendar
from pipelines.ingest.reading.formats import Origin, Sought, open_table
from pipelines.ingest.reading.header import by_names
from pipelines.ingest.reading.non_data import data_rows
from pipelines.ingest.reading.numbers import NumberReader
from pipelines.ingest.reading.table import Table, cell, shown, stored_as_number

_HEADERS = ("date", "currency", "rate")
_SETTINGS_AT = "under [claims], which the rates then follow"
_LARGEST_RATE = 1e9


def read_dated_rates(origin: Origin, claims: Input, home: str, scratch: Path) -> list[tuple[str, str, float]]:
    """The currency, first day and rate of each row, in that order. `home` is the currency of the results."""
    sought = Sought(by_names(_HEADERS), lambda table: all(columns_named(table, each) for each in _HEADERS))
    with open_table(origin, Input(path="dated_rates"), sought, scratch) as table:
        rows = data_rows(table)
    if unclear := [each for each in _HEADERS if len(columns_named(table, each)) != 1]:
        raise InputError(
            f"{table.place}: needs one column {shown(unclear[0])}. Give the file of [money] dated_rates the "
            f"columns date, currency and rate. Its columns are {', '.join(map(shown, table.headers[:20]))}."
        )
    day, currency, rate = (columns_named(table, each)[0] for each in _HEADERS)
    found: dict[tuple[str, str], tuple[float, int]] = {}
    for line, code, first_day, value, day_text, rate_text in zip(
        rows["line"],
        (currency_code(each or "") for each in rows[cell(currency)]),
        _days(table, rows, day, claims),
        _numbers(table, rows, rate),
        rows[cell(day)].fill_null(""),
        rows[cell(rate)].fill_null(""),
        strict=True,
    ):
        place = f"{table.place}, line {line}"
        if first_day is None:
            raise InputError(f"{place}: {shown(day_text)} is not a date. Write it as 2024-06-17.")
        if not code:
            raise InputError(f"{place}: names no currency. Fill it in, or remove the row.")
        if value is None or not 0 < value <= _LARGEST_RATE:
            raise InputError(
                f"{place}: {shown(rate_text)} is not a rate. Give what one {shown(code)} is worth in {home}."
            )
        if code == currency_code(home) and value != 1:
            raise InputError(
                f"{place}: {home} is the currency of the results, so its rate is 1, not {value:g}. Give what "
                f"one of each other currency is worth in {home}."
            )
        first_value, first_line = found.setdefault((code, first_day.isoformat()), (value, line))
        if first_value != value:
            raise InputError(
                f"{table.place}: lines {first_line} and {line} give {shown(code)} two rates on {first_day}. "
                "Keep one of them."
            )
    return sorted((*key, value) for key, (value, _) in found.items() if key[0] != currency_code(home))


def _days(table: Table, rows: pl.DataFrame, index: int, claims: Input) -> pl.Series:
    """The order that is stated for the claims decides only where this file leaves it open."""
    text, column = in_usual_calendar(rows[cell(index)], table.from_1904), _column(table, index)
    reader = DateReader(column, None)
    try:
        reader.read(text)
        reader.settle()
    except InputError:
        if not claims.date_order:
            raise
        reader = DateReader(column, claims.date_order)
    return reader.read(text).value


def _numbers(table: Table, rows: pl.DataFrame, index: int) -> pl.Series:
    """A rate such as 1.085 is no thousand, so the mark that the rates have is their decimal mark."""
    text = rows[cell(index)]
    comma = text.str.contains(",", literal=True).any() and not text.str.contains(".", literal=True).any()
    reader = NumberReader(_column(table, index), "," if comma else ".")
    return reader.read(text, rows.get_column(stored_as_number(index), default=None)).value


def _column(table: Table, index: int) -> Column:
    return Column(table.place, table.headers[index], _SETTINGS_AT)
