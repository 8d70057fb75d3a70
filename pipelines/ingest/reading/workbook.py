"""Reads a sheet of an xlsx, xls or ods workbook as the text that a person sees in it."""

import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

import fastexcel
import numpy as np
import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.header import HeaderFinder, header_names
from pipelines.ingest.reading.markup import Markup, check_extent
from pipelines.ingest.reading.ods_markup import ods_sheets
from pipelines.ingest.reading.row_likeness import rows_above_header
from pipelines.ingest.reading.signatures import Format, file_format
from pipelines.ingest.reading.table import (
    BATCH_CELLS,
    MAX_TITLE_ROWS,
    MAX_WORKBOOK_BYTES,
    Table,
    cell,
    merged_lines,
    stored_as_number,
)
from pipelines.ingest.reading.xlsx_markup import sheet_visibility, xlsx_markup

_DAMAGE = (
    *(BadZipFile, ParseError, zlib.error, EOFError, LookupError, StopIteration, ValueError, RuntimeError),
    *(fastexcel.FastExcelError, pl.exceptions.PolarsError),
)
_TEXT = pl.col("text")
_ON_A_FIRST = _TEXT.str.contains("^[0-9]{4}-[0-9]{2}-01")


def sheet_names(path: Path, hidden: bool = False) -> list[str]:
    with _opened(path) as kind:
        if kind == "xlsx":
            with ZipFile(path) as book:
                shown = sheet_visibility(book)
        else:
            shown = {name: visible for name, (_, visible) in _all_sheets(path, kind, _version(path)).items()}
    return [name for name, visible in shown.items() if visible or hidden]


def open_sheet(path: Path, sheet: str, find_header: HeaderFinder) -> Table | None:
    """None if the sheet is empty."""
    place = f"{path}, sheet {sheet!r}"
    with _opened(path) as kind:
        values, markup = _load(path, kind, sheet, place)
        columns = _as_seen(values, markup)
    if not columns:
        return None
    lines = columns[0]["line"]
    top = [_with_months(column.head(2 * MAX_TITLE_ROWS), _ON_A_FIRST)["text"] for column in columns]
    titles = list(zip(*top, strict=True))
    if not (header := find_header(titles)):
        return None
    body = lines.slice(header.position + 1).to_frame()
    for index, column in enumerate(columns):
        # One date that is not on a 1st shows that the format only hides the days.
        below = _with_months(column.slice(header.position + 1), _ON_A_FIRST.filter("is_month").all())
        names = {"text": cell(index), "is_number": stored_as_number(index), "merged": merged_lines(index)}
        body.hstack([below[old].alias(new) for old, new in names.items() if old in below], in_place=True)
    return Table(
        place,
        header_names(titles[header.position]),
        lambda: body.iter_slices(BATCH_CELLS // len(columns)),
        lines[header.position],
        warnings=rows_above_header(titles, header.position),
        from_1904=markup.from_1904,
    )


def _load(path: Path, kind: Format, sheet: str, place: str) -> tuple[pl.DataFrame, Markup]:
    """The `line` of each row that is not blank, with its bare values under the numbers of their columns."""
    if kind == "xlsx":
        with ZipFile(path) as book:
            markup = xlsx_markup(book, sheet, place)
    else:
        markup = _all_sheets(path, kind, _version(path))[sheet][0]
    if kind == "xls":
        check_extent(place, markup.rows, markup.columns, markup.cells.height)
        values = pl.DataFrame(schema={"line": pl.Int64})
    else:
        reader = fastexcel.read_excel(path.read_bytes())
        loaded = reader.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
        grid = loaded.to_polars()
        grid.columns = [str(info.absolute_index + 1) for info in loaded.selected_columns]
        values = grid.with_columns(line=pl.int_range(1, grid.height + 1, dtype=pl.Int64))
        values = values.filter(pl.any_horizontal(False, pl.exclude("line").is_not_null()))
    lines = pl.concat([values["line"], markup.cells["row"]]).unique().sort().to_frame("line")
    return lines.join(values, on="line", how="left", maintain_order="left"), markup


def _as_seen(values: pl.DataFrame, markup: Markup) -> list[pl.DataFrame]:
    """For each column its `line`, `text`, `is_month` and `is_number`, and `merged` if any cell is."""
    special = markup.cells.rename({"row": "line"}).partition_by("column", as_dict=True)
    numbers = {*map(int, values.drop("line").columns), *(number for (number,) in special)}
    spans = defaultdict(list)
    for number, top, end in markup.merged:
        spans[number].append((top, end))
    columns = []
    for number in range(min(numbers), max(numbers) + 1) if numbers and values.height else ():
        own = special.get((number,), markup.cells.clear().rename({"row": "line"})).unique(
            "line", keep="first"
        )
        bare = pl.col(str(number)) if str(number) in values else pl.lit(None, pl.String)
        column = values.select("line", bare=bare).join(own, on="line", how="left", maintain_order="left")
        text = pl.coalesce("text", pl.col("bare").str.replace("^([0-9-]{10})[ T]00:00:00$", "$1"))
        column = column.select("line", text, pl.col("is_month", "is_number").fill_null(False))
        columns.append(_unmerged(column, spans[number]))
    return columns


def _unmerged(column: pl.DataFrame, spans: list[tuple[int, int]]) -> pl.DataFrame:
    """Each row of a merged cell gets its value. Only the reader of a field knows if that counts once."""
    lines = column["line"].to_numpy()
    tops, ends = np.array(sorted(spans), np.int64).reshape(-1, 2).T
    firsts, lasts = np.searchsorted(lines, tops), np.searchsorted(lines, ends, "right") - 1
    firsts, lasts = firsts[firsts < lasts], lasts[firsts < lasts]
    if not len(firsts):
        return column
    rows = np.arange(len(lines))
    span = np.searchsorted(firsts, rows, "right") - 1
    inside = (span >= 0) & (rows <= lasts[span])
    merged = pl.format("{}:{}", pl.Series(lines[firsts[span]]), pl.Series(lines[lasts[span]]))
    return column[np.where(inside, firsts[span], rows)].with_columns(
        line=lines, merged=pl.when(pl.Series(inside)).then(merged)
    )


def _with_months(column: pl.DataFrame, is_meant: pl.Expr) -> pl.DataFrame:
    """Drops the day of the dates that are shown as months, where a month `is_meant`."""
    if not column["is_month"].any():
        return column
    return column.with_columns(
        pl.when(pl.col("is_month") & is_meant).then(_TEXT.str.slice(0, 7)).otherwise(_TEXT)
    )


@lru_cache(maxsize=1)
def _all_sheets(path: Path, kind: Format, version: tuple[int, ...]) -> dict[str, tuple[Markup, bool]]:
    """The markup of each sheet of an xls or ods workbook, and whether the sheet is visible."""
    if kind == "xls":
        from pipelines.ingest.reading.xls_markup import xls_sheets  # few runs need xlrd

        return xls_sheets(path)
    sheets, reader = ods_sheets(path), fastexcel.read_excel(path.read_bytes())
    return {
        name: (sheets[name], reader.load_sheet(name, n_rows=0, dtypes="string").visible == "visible")
        for name in reader.sheet_names
    }


def _version(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_ctime_ns


@contextmanager
def _opened(path: Path) -> Iterator[Format]:
    kind, size = file_format(path), path.stat().st_size
    try:
        if kind != "xls":
            with ZipFile(path) as book:
                size = sum(member.file_size for member in book.infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{path}: unpacks to {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_WORKBOOK_BYTES / 1e6:,.0f} MB. Save the sheet as CSV."
            )
        yield kind
    except BaseException as error:
        # A panic of the Rust reader is no Exception, and its class cannot be imported.
        if not (isinstance(error, _DAMAGE) or type(error).__name__ == "PanicException"):
            raise
        cause = str(error).partition("\n")[0]
        other = "" if kind == "xlsx" else ", one with a password, or another kind of document"
        raise InputError(f"{path}: is a damaged workbook{other} ({cause}). Save it again.") from error
