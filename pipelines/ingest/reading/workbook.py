"""Reads a sheet of an xlsx, xls or ods workbook as the text that a person sees in it."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

import fastexcel
import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.header import HeaderFinder, header_names
from pipelines.ingest.reading.sheet_markup import (
    Markup,
    ods_markup,
    read_markup,
    sheet_visibility,
    xls_markup,
)
from pipelines.ingest.reading.signatures import Format, file_format
from pipelines.ingest.reading.table import (
    BATCH_CELLS,
    MAX_SHEET_CELLS,
    MAX_TITLE_ROWS,
    MAX_WORKBOOK_BYTES,
    Table,
    cell,
    check_width,
    stored_as_number,
)

_DAMAGE = (
    *(BadZipFile, ParseError, zlib.error, EOFError, KeyError, StopIteration, ValueError, RuntimeError),
    *(fastexcel.FastExcelError, pl.exceptions.PolarsError),
)


def sheet_names(path: Path, hidden: bool = False) -> list[str]:
    with _opened(path) as kind:
        if kind == "xlsx":
            with ZipFile(path) as book:
                shown = sheet_visibility(book)
        else:
            reader = _reader(path, kind)
            shown = {
                name: reader.load_sheet(name, n_rows=0, dtypes="string").visible == "visible"
                for name in reader.sheet_names
            }
    return [name for name, visible in shown.items() if visible or hidden]


def open_sheet(path: Path, sheet: str, find_header: HeaderFinder) -> Table | None:
    """None if the sheet is empty."""
    place = f"{path}, sheet {sheet!r}"
    with _opened(path) as kind:
        if kind == "xlsx":
            with ZipFile(path) as book:
                markup = read_markup(book, sheet)
            _check_extent(place, markup)
        reader = _reader(path, kind)
        loaded = reader.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
        grid = loaded.to_polars()
        if kind == "xls":
            markup = xls_markup(reader, sheet)
        elif kind == "ods":
            markup = ods_markup(path)[sheet]
    if grid.is_empty():
        return None
    columns = {
        name: series
        for index, (text, info) in enumerate(zip(grid, loaded.selected_columns, strict=True))
        for name, series in zip(
            (cell(index), stored_as_number(index)),
            _as_seen(text, info.absolute_index + 1, markup),
            strict=True,
        )
    }
    rows = pl.DataFrame(columns).with_columns(line=pl.int_range(1, grid.height + 1, dtype=pl.Int64))
    top = rows.head(2 * MAX_TITLE_ROWS).select(map(cell, range(grid.width))).rows()
    if not (header := find_header(top)):
        return None
    body = rows.slice(header.position + 1)
    step = BATCH_CELLS // grid.width
    return Table(
        place, header_names(top[header.position]), lambda: body.iter_slices(step), header.position + 1
    )


def _as_seen(text: pl.Series, column: int, markup: Markup) -> tuple[pl.Series, pl.Series]:
    """A column's text, and which of its cells are stored as numbers with decimals."""
    read = pl.col("read")
    seen = (
        pl.when(pl.col("text").is_not_null())
        .then("text")
        .when(pl.col("is_month") & read.str.contains("^[0-9]{4}-[0-9]{2}-01(?:[ T]|$)"))
        .then(read.str.slice(0, 7))
        .when(pl.col("digits").is_not_null() & read.str.contains("^[0-9]+$"))
        .then(read.str.zfill(pl.col("digits").fill_null(0)))
        .otherwise(read.str.replace("^([0-9]{4}-[0-9]{2}-[0-9]{2})[ T]00:00:00$", "$1"))
    )
    special = markup.special.filter(pl.col("column") == column).unique("row")
    cells = (
        text.to_frame("read")
        .with_columns(row=pl.int_range(1, len(text) + 1, dtype=pl.Int64))
        .join(special, on="row", how="left", maintain_order="left")
        .select(seen.alias("seen"), pl.col("is_number").fill_null(False))
    )
    spans = [(top, end) for at, top, end in markup.merged if at == column and top < end]
    return _unmerged(cells["seen"], spans), cells["is_number"]


def _unmerged(text: pl.Series, spans: list[tuple[int, int]]) -> pl.Series:
    """A merged label or date holds for each of its rows. An amount must count only once."""
    if not spans:
        return text
    values, is_amount = text.to_list(), text.cast(pl.Float64, strict=False).is_not_null()
    for top, end in spans:
        if 0 < top <= len(values) and not is_amount[top - 1]:
            values[top:end] = [values[top - 1]] * len(values[top:end])
    return pl.Series(values, dtype=pl.String)


def _reader(path: Path, kind: Format) -> fastexcel.ExcelReader:
    # All sheets of an ods file are loaded at once. Those of an xls file cannot exceed the limits.
    if kind == "ods":
        for sheet, markup in ods_markup(path).items():
            _check_extent(f"{path}, sheet {sheet!r}", markup)
    return fastexcel.read_excel(path.read_bytes())


def _check_extent(place: str, markup: Markup) -> None:
    """The reader allocates the whole rectangle, so one stray cell far away could exhaust the memory."""
    check_width(place, markup.columns)
    if markup.rows * markup.columns > MAX_SHEET_CELLS:
        raise InputError(
            f"{place}: spans {markup.rows:,} rows and {markup.columns:,} columns, and the limit is "
            f"{MAX_SHEET_CELLS:,} cells. Delete stray cells outside the table, or save it as CSV."
        )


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
