"""What an ods workbook says and calamine does not pass on: extent, errors, formats and merged cells."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import polars as pl

from pipelines.ingest.reading.date_spellings import read_spelling
from pipelines.ingest.reading.markup import CELL_SCHEMA, Markup, check_extent
from pipelines.ingest.reading.number_formats import unit_in
from pipelines.ingest.reading.table import UNCALCULATED

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_KIND = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
# Each repeat of a filled cell takes the memory of about this many empty ones.
_REPEAT_WEIGHT = 10
_RUNS = CELL_SCHEMA | {"height": pl.Int64, "width": pl.Int64}


def ods_sheets(path: Path) -> dict[str, Markup]:
    """Raises if any sheet is too large, since calamine loads them all at once."""
    sheets, from_1904 = {}, False
    with ZipFile(path) as book, book.open("content.xml") as content:
        events = ElementTree.iterparse(content, ("start", "end"))
        for event, element in events:
            if element.tag == f"{_TABLE}null-date":
                from_1904 = element.get(f"{_TABLE}date-value", "").startswith("1904")
            elif event == "start" and element.tag == f"{_TABLE}table":
                name = element.get(f"{_TABLE}name", "")
                ended = (each for event, each in events if event == "end")
                sheets[name] = _markup(f"{path}, sheet {name!r}", ended, from_1904)
    if not sheets:
        raise ValueError("it has no sheets")
    return sheets


def _markup(place: str, elements: Iterator[ElementTree.Element], from_1904: bool) -> Markup:
    """A row or a cell may stand for many like it, so a small file can describe a vast sheet."""
    row, rows, columns, filled, repeats = 1, 0, 0, 0, 0
    runs: list[tuple[object, ...]] = []
    merged: list[tuple[int, int, int]] = []
    for element in elements:
        if element.tag == f"{_TABLE}table":
            break
        if element.tag != f"{_TABLE}table-row":
            continue
        column, height = 1, _count(element, "rows-repeated")
        for cell in element:
            width = _count(cell, "columns-repeated")
            if len(cell) or cell.get(f"{_OFFICE}value-type") or cell.get(f"{_TABLE}formula"):
                rows, columns = row + height - 1, max(columns, column + width - 1)
                filled, repeats = filled + 1, repeats + height * width - 1
                if any(meaning := _meaning(cell)):
                    runs.append((row, column, *meaning, height, width))
                if (span := _count(cell, "rows-spanned")) > 1:
                    merged.append((column, row, row + span - 1))
            column += width
        row += height
        element.clear()
    check_extent(place, rows, columns, filled, _REPEAT_WEIGHT * repeats)
    cells = pl.DataFrame(runs, _RUNS, orient="row")
    for start, length in (("row", "height"), ("column", "width")):
        cells = cells.with_columns(pl.int_ranges(start, pl.col(start) + pl.col(length))).explode(start)
    return Markup(rows, columns, cells.select(*CELL_SCHEMA), merged, from_1904)


def _count(element: ElementTree.Element, name: str) -> int:
    if not 0 < (count := int(element.get(f"{_TABLE}number-{name}", "1"))) < 2**31:
        raise ValueError(f"it has {count} as a number of {name}")
    return count


def _meaning(cell: ElementTree.Element) -> tuple[str | None, bool, bool]:
    """The cell's `text`, `is_month` and `is_number`. Its format shows in the text that is stored with it."""
    seen = "".join(text for paragraph in cell.iterfind("{*}p") for text in paragraph.itertext())
    kind = cell.get(f"{_OFFICE}value-type")
    if cell.get(_KIND) == "error":
        return seen if seen.startswith("#") else "#VALUE!", False, False
    if cell.get(f"{_TABLE}formula") and not (kind or len(cell)):
        return UNCALCULATED, False, False
    if kind == "date":
        return None, read_spelling(seen).month_only, False
    if kind not in ("float", "currency", "percentage"):
        return None, False, False
    number = float(cell.get(f"{_OFFICE}value", "0"))
    # A sheet keeps 15 digits, so a longer id must be seen to be rounded.
    if abs(number) >= 1e15:
        return re.sub(r"\.0$", "e+0", repr(number)), False, False
    if unit := cell.get(f"{_OFFICE}currency") or unit_in(seen):
        return f"{number:.15g} {unit}", False, True
    is_padded = number.is_integer() and re.fullmatch("0[0-9]+", seen)
    return f"{number:.0f}".zfill(len(seen)) if is_padded else None, False, not number.is_integer()
