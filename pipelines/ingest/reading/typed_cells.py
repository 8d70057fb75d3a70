"""Turns typed columns into cells that can be read in only one way.

A number is marked as one, so no decimal mark applies to it, and a date is written with the year first.
"""

import os
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from decimal import Decimal
from functools import partial
from typing import cast
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from pipelines.ingest.reading.table import OTHER_TYPE, cell, stored_as_number

# Without this, Polars panics at the mere schema of a table with a zone such as +05:30.
os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")

# A column whose values differ in type. A float is in `float`, and any other value in `text`.
_MIXED = pl.Struct({"text": pl.String, "float": pl.Float64, "is_number": pl.Boolean})
_TICKS_PER_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_UNIFORM = {str: pl.String, float: pl.Float64, int: pl.Int64, bool: pl.Boolean, bytes: pl.Binary}
_WIDEST_DECIMAL = 38


def text_cells(kinds: Sequence[pl.DataType], encoding: str | None = None) -> list[pl.Expr]:
    """Makes a batch of a `Table`, but for its `line`, from a frame whose columns have these types."""
    cells = []
    for index, kind in enumerate(kinds):
        text, is_number = _as_text(pl.nth(index), kind, encoding)
        cells.append(text.alias(cell(index)))
        if is_number is not None:
            cells.append(is_number.alias(stored_as_number(index)))
    return cells


def from_objects(values: Sequence[object]) -> pl.Series:
    """A column for `text_cells`, in which each Python value keeps its type."""
    kinds = set(map(type, values)) - {type(None)} or {str}
    if len(kinds) == 1 and (kind := _UNIFORM.get(kinds.pop())):
        try:
            return pl.Series(values, dtype=kind)
        except (TypeError, OverflowError, UnicodeError):
            pass  # An integer has over 64 bits, or a text holds half of a character.
    return _as_mixed(values)


def _as_mixed(values: Iterable[object]) -> pl.Series:
    return pl.DataFrame(list(map(_mixed_value, values)), _MIXED.to_schema(), orient="row").to_struct()


def _mixed_value(value: object) -> tuple[str | None, float | None, bool]:
    match value:
        case None:
            return None, None, False
        case bool() | np.bool_():
            return str(value).lower(), None, False
        case timedelta():
            return None, value / timedelta(days=1), True
        case np.timedelta64():
            return None, float(value / np.timedelta64(1, "D")), True
        case float() | np.floating():
            # By way of its text, so that a float of 32 bits gains no digits.
            return None, float(str(value)), True
        case Decimal():
            return format(value, "f"), None, True
        case int() | np.integer():
            return str(value), None, True
        case bytes() | bytearray():
            return _decoded(bytes(value), None), None, False
        case list() | tuple() | set() | dict() | np.ndarray():
            return OTHER_TYPE, None, False
    return str(value).encode(errors="replace").decode(), None, False


def _as_text(column: pl.Expr, kind: pl.DataType, encoding: str | None) -> tuple[pl.Expr, pl.Expr | None]:
    """The text, and which cells are numbers if any can be."""
    if isinstance(kind, pl.BaseExtension):
        if kind.ext_name() == "pandas.period":
            return _period_text(column.ext.storage(), kind.ext_metadata() or ""), None
        return _as_text(column.ext.storage(), cast(pl.DataType, kind.ext_storage()), encoding)
    if kind.is_object():
        return _as_text(column.map_batches(_as_mixed, _MIXED), _MIXED, encoding)
    if isinstance(kind, pl.Struct) and kind.to_schema() == _MIXED.to_schema():
        text, number, is_number = (column.struct.field(field.name) for field in kind.fields)
        return pl.coalesce(text, float_text(number)), is_number
    if kind.is_nested() or (isinstance(kind, pl.Decimal) and kind.precision > _WIDEST_DECIMAL):
        # The column is not touched, so a file's reader need not decode it.
        return pl.repeat(OTHER_TYPE, pl.len()), None
    if kind.is_float():
        return float_text(column, 1e15 if kind == pl.Float64 else 2**24), pl.lit(True)
    if isinstance(kind, pl.Duration):
        return float_text(column.dt.total_seconds() / 86_400), pl.lit(True)
    if kind == pl.Binary:
        return column.map_batches(partial(_bytes_as_text, encoding), pl.String), None
    if isinstance(kind, pl.Datetime):
        return _date_text(_on_its_own_clock(column, kind), _TICKS_PER_DAY[kind.time_unit]), None
    if kind == pl.Date:
        return _date_text(column, 1), None
    return column.cast(pl.String), pl.lit(True) if kind.is_numeric() else None


def float_text(number: pl.Expr, exact_below: float = 1e15) -> pl.Expr:
    """Whole numbers lose their ".0", unless they are too large to be exact and must be seen as such."""
    is_whole = (number.abs() < exact_below) & (number == number.floor())
    rough = number.cast(pl.String).str.replace(r"\.0$", "e+0")
    return pl.when(is_whole).then(number.cast(pl.Int64, strict=False).cast(pl.String)).otherwise(rough)


def _on_its_own_clock(column: pl.Expr, kind: pl.Datetime) -> pl.Expr:
    """Polars knows the zones that have a name, but not those that are an offset such as +05:30."""
    if not kind.time_zone or _is_known_zone(kind.time_zone):
        return column
    offset = re.search(r"([-+])([0-9]{1,2}):?([0-9]{2})$", kind.time_zone)
    minutes = int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3])) if offset else 0
    ticks = column.to_physical() + minutes * _TICKS_PER_DAY[kind.time_unit] // (24 * 60)
    return ticks.cast(pl.Datetime(kind.time_unit))


def _is_known_zone(zone: str) -> bool:
    try:
        ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        return False
    return True


def _date_text(column: pl.Expr, ticks_per_day: int) -> pl.Expr:
    """Databases know an infinite date, which Polars cannot print."""
    finite = (column.to_physical() // ticks_per_day).abs() < 3_000_000
    return pl.when(~finite).then(pl.lit("9999-12-31")).otherwise(pl.when(finite).then(column).cast(pl.String))


def _period_text(number: pl.Expr, about: str) -> pl.Expr:
    """pandas stores a period as its number, counted from the start of 1970."""
    if '"M"' in about:
        return pl.format("{}-{}", 1970 + number // 12, (number % 12 + 1).cast(pl.String).str.zfill(2))
    if '"Q-DEC"' in about:
        return pl.format("{}Q{}", 1970 + number // 4, number % 4 + 1)
    if '"D"' in about:
        return _date_text(number.cast(pl.Int32, strict=False).cast(pl.Date), 1)
    return pl.repeat(OTHER_TYPE, pl.len())


def _bytes_as_text(encoding: str | None, column: pl.Series) -> pl.Series:
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        # Text has no control characters. Such a column holds keys or pictures.
        if column.bin.encode("hex").str.contains("^(?:..)*?(?:0[0-8ef]|1.)").any():
            return column.bin.encode("hex")
        return pl.Series([_decoded(value, encoding) if value else None for value in column], dtype=pl.String)


def _decoded(value: bytes, encoding: str | None) -> str:
    try:
        return value.decode()
    except UnicodeError:
        return value.decode(encoding or "cp1252", errors="backslashreplace")
