"""What a workbook says and its reader does not pass on: extent, errors, number formats, merged cells."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

import fastexcel
import polars as pl

from pipelines.ingest.reading.date_spellings import read_spelling
from pipelines.ingest.reading.table import MAX_COLUMNS, MAX_SHEET_CELLS

_BLOCK = 1 << 22
_CELL = r"(?s)<(?:\w+:)?c [^>]*[^/>]>.*?</(?:\w+:)?c>"
_MERGE = re.compile(r'mergeCell [^>]*?ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]+([0-9]{1,7})"')
_ROW_END = re.compile(r"(?s).*</(?:\w+:)?row>")
_BUILT_IN_MONTH_FORMAT = {"17": "mmm-yy"}
_SPECIAL = {
    **{"row": pl.Int64, "column": pl.Int64, "digits": pl.Int64},
    **{"is_month": pl.Boolean, "text": pl.String, "is_number": pl.Boolean},
}
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_ODS_KIND = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_XML, _VALUE, _KIND = pl.col("xml"), pl.col("value"), pl.col("kind")


@dataclass(frozen=True)
class Markup:
    """Rows and columns count from 1."""

    rows: int
    columns: int
    # Cells to correct: `row`, `column`, `text` to put in, `digits` to pad to, `is_month`, `is_number`.
    special: pl.DataFrame
    # Column, first row and last row.
    merged: list[tuple[int, int, int]]


def sheet_visibility(book: ZipFile) -> dict[str, bool]:
    """The sheets that hold cells, as chart sheets do not."""
    return {
        name: element.get("state", "visible") == "visible"
        for name, element in _sheets(book).items()
        if "chartsheets/" not in _sheet_member(book, name)
    }


def read_markup(book: ZipFile, sheet: str) -> Markup:
    styles = _styles(book)
    rows, columns, special, merged = 0, 0, [], []
    for block in _blocks(book, _sheet_member(book, sheet)):
        cells = (
            pl.DataFrame({"xml": [block]})
            .select(_XML.str.extract_all(_CELL).explode())
            .with_columns(place=_attribute("r"))
            .drop_nulls()
            .with_columns(
                row=pl.col("place").str.replace("^[A-Z]+", "").cast(pl.Int64),
                letters=pl.col("place").str.strip_chars_end("0123456789"),
            )
        )
        numbers = {letters: _column_number(letters) for letters in cells["letters"].unique()}
        column = pl.col("letters").replace_strict(numbers, return_dtype=pl.Int64)
        cells = cells.with_columns(column=column if numbers else pl.lit(None, pl.Int64))
        rows = max(rows, cells.select(pl.col("row").max()).item() or 0)
        columns = max([columns, *numbers.values()])
        special.append(_special(cells, styles))
        merged += [(_column_number(at), int(top), int(end)) for at, top, end in _MERGE.findall(block)]
    return Markup(rows, columns, pl.concat(special), merged)


def _special(cells: pl.DataFrame, styles: pl.DataFrame) -> pl.DataFrame:
    number = pl.when(_KIND == "n").then(_VALUE.cast(pl.Float64, strict=False))
    text = (
        pl.when(_KIND == "e")
        .then(_VALUE)
        .when((_KIND == "n") & _VALUE.is_null() & _XML.str.contains(r"<(?:\w+:)?f[ >]"))
        .then(pl.lit("#UNCALCULATED!"))
        # A sheet keeps 15 digits, so a longer id must be seen to be rounded.
        .when(number.abs() >= 1e15)
        .then(number.cast(pl.String).str.replace(r"\.0$", "e+0"))
    )
    return (
        cells.filter(~_XML.str.contains(r'^[^>]* t="(?:s|str|inlineStr)"'))
        .with_columns(
            kind=_attribute("t").fill_null("n"),
            style=_attribute("s"),
            value=_XML.str.extract(r"<(?:\w+:)?v>([^<]+)<"),
        )
        .join(styles, on="style", how="left")
        .select("row", "column", "digits", "is_month", text=text, is_number=number != number.floor())
        .filter(pl.any_horizontal(pl.col("digits", "text").is_not_null(), "is_month", "is_number"))
    )


def _attribute(name: str) -> pl.Expr:
    return _XML.str.extract(f"""^[^>]* {name}=["']([^"']*)""")


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters[:4])))


def _blocks(book: ZipFile, member: str) -> Iterator[str]:
    """The XML in pieces that end where a row does."""
    rest = ""
    with book.open(member) as file:
        while data := file.read(_BLOCK):
            # Only the ASCII markup is of interest, so a character cut in two does no harm.
            text = rest + data.decode(errors="ignore")
            end = whole.end() if (whole := _ROW_END.match(text)) else len(text)
            yield text[:end]
            rest = text[end:]
    yield rest


def _sheets(book: ZipFile) -> dict[str, ElementTree.Element]:
    root = ElementTree.fromstring(book.read("xl/workbook.xml"))
    return {element.get("name", ""): element for element in root.iterfind("{*}sheets/{*}sheet")}


def _sheet_member(book: ZipFile, sheet: str) -> str:
    link = next(value for key, value in _sheets(book)[sheet].items() if key.endswith("}id"))
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = {relation.get("Id"): relation.get("Target", "") for relation in links}[link]
    return posixpath.normpath(posixpath.join("/xl", target)).removeprefix("/")


def _styles(book: ZipFile) -> pl.DataFrame:
    """The styles that show leading zeros, as 000000 does, or a month without its day."""
    found = []
    if "xl/styles.xml" in book.namelist():
        root = ElementTree.fromstring(book.read("xl/styles.xml"))
        custom = root.iterfind("{*}numFmts/{*}numFmt")
        codes = _BUILT_IN_MONTH_FORMAT | {
            item.get("numFmtId", ""): item.get("formatCode", "") for item in custom
        }
        for style, item in enumerate(root.iterfind("{*}cellXfs/{*}xf")):
            code = re.sub(r'\[.*?\]|".*?"|\\.|;.*', "", codes.get(item.get("numFmtId", ""), "")).lower()
            digits = len(code) if re.fullmatch("00+", code) else None
            found.append((str(style), digits, "y" in code and "m" in code and "d" not in code))
    return pl.DataFrame(found, {"style": pl.String, "digits": pl.Int64, "is_month": pl.Boolean}, orient="row")


def xls_markup(reader: fastexcel.ExcelReader, sheet: str) -> Markup:
    """Only which cells are numbers can be learnt: those, unlike text, can be read as true or false."""
    logical, numeric = (
        reader.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=kind) for kind in ("boolean", "float")
    )
    special = [pl.DataFrame(schema=_SPECIAL)]
    for stored, values, info in zip(
        logical.to_polars(), numeric.to_polars(), numeric.selected_columns, strict=True
    ):
        number = pl.when(stored.is_not_null()).then(values)
        cells = pl.select(
            row=pl.int_range(1, len(values) + 1, dtype=pl.Int64),
            column=pl.lit(info.absolute_index + 1, pl.Int64),
            text=pl.when(number.abs() >= 1e15).then(number.cast(pl.String).str.replace(r"\.0$", "e+0")),
            is_number=number != number.floor(),
        )
        special.append(cells.filter(pl.col("is_number") | pl.col("text").is_not_null()))
    return Markup(numeric.height, numeric.width, pl.concat(special, how="diagonal"), [])


def ods_markup(path: Path) -> dict[str, Markup]:
    """Of each sheet."""
    status = path.stat()
    return _ods_markup(path, (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=1)
def _ods_markup(path: Path, version: tuple[int, ...]) -> dict[str, Markup]:
    sheets = {}
    with ZipFile(path) as book, book.open("content.xml") as content:
        elements = (element for _, element in ElementTree.iterparse(content))
        while named := _next_ods_sheet(elements):
            sheets[named[0]] = named[1]
    if not sheets:
        raise ValueError("it has no sheets")
    return sheets


def _next_ods_sheet(elements: Iterator[ElementTree.Element]) -> tuple[str, Markup] | None:
    """A row or a cell may stand for many like it, so a small file can describe a vast sheet."""
    row, rows, columns = 1, 0, 0
    special: list[tuple[object, ...]] = []
    merged: list[tuple[int, int, int]] = []
    for element in elements:
        if element.tag == f"{_ODS_TABLE}table":
            cells = pl.DataFrame(special, _SPECIAL, orient="row")
            return element.get(f"{_ODS_TABLE}name", ""), Markup(rows, columns, cells, merged)
        if element.tag != f"{_ODS_TABLE}table-row":
            continue
        column, height = 1, _ods_count(element, "rows-repeated")
        for cell in element:
            width = _ods_count(cell, "columns-repeated")
            if len(cell) or cell.get(f"{_ODS_OFFICE}value-type"):
                rows, columns = row + height - 1, max(columns, column + width - 1)
                if columns <= MAX_COLUMNS and rows * columns <= MAX_SHEET_CELLS and (seen := _ods_cell(cell)):
                    special += [(row + i, column + j, *seen) for i in range(height) for j in range(width)]
                if (span := _ods_count(cell, "rows-spanned")) > 1:
                    merged.append((column, row, row + span - 1))
            column += width
        row += height
        element.clear()
    return None


def _ods_count(element: ElementTree.Element, name: str) -> int:
    return int(element.get(f"{_ODS_TABLE}number-{name}", "1"))


def _ods_cell(cell: ElementTree.Element) -> tuple[int | None, bool, str | None, bool] | None:
    """`digits`, `is_month`, `text` and `is_number`, if any of them applies."""
    seen = "".join(text for paragraph in cell.iterfind("{*}p") for text in paragraph.itertext())
    number = float(cell.get(f"{_ODS_OFFICE}value", "0"))
    text = repr(number).replace(".0", "e+0") if 1e15 <= abs(number) < 1e16 else None
    if cell.get(_ODS_KIND) == "error":
        text = seen if seen.startswith("#") else "#VALUE!"
    elif abs(number) >= 1e16:
        text = repr(number)
    special = (
        len(seen) if re.fullmatch("0[0-9]+", seen) else None,
        cell.get(f"{_ODS_OFFICE}value-type") == "date" and read_spelling(seen).month_only,
        text,
        not number.is_integer(),
    )
    return special if any(special) else None
