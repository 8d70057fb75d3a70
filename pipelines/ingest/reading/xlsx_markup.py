"""What an xlsx workbook says and calamine does not pass on: extent, errors, formats and merged cells.

openpyxl would give these too, but takes many times as long as calamine and this module together.
"""

import posixpath
import re
from collections.abc import Iterator
from string import ascii_letters
from xml.etree import ElementTree
from zipfile import ZipFile

import polars as pl

from pipelines.ingest.reading.markup import CELL_SCHEMA, Markup, check_extent
from pipelines.ingest.reading.number_formats import NumberFormat, format_table, formatted, read_format
from pipelines.ingest.reading.table import UNCALCULATED

_BLOCK = 1 << 22
# The start of a row, or a whole cell.
_PIECE = r"(?s)<(?:\w+:)?(?:row\b[^>]*>|c(?:\s[^>]*)?/>|c(?:\s[^>]*)?>.*?</(?:\w+:)?c>)"
_MERGE = re.compile(r"""mergeCell [^>]*?ref=["']([A-Z]{1,3})([0-9]{1,7}):[A-Z]+([0-9]{1,7})""")
_ROW_END = re.compile(r"(?s).*</(?:\w+:)?row>")
_XML, _VALUE, _KIND, _NUMBER = map(pl.col, ("xml", "value", "kind", "number"))


def sheet_visibility(book: ZipFile) -> dict[str, bool]:
    """The sheets that hold cells, as chart sheets do not."""
    return {
        name: element.get("state", "visible") == "visible"
        for name, element in _sheets(book).items()
        if "chartsheets/" not in _sheet_member(book, name)
    }


def xlsx_markup(book: ZipFile, sheet: str, place: str) -> Markup:
    """Raises if the sheet is too large to be loaded."""
    root = ElementTree.fromstring(book.read("xl/workbook.xml"))
    from_1904, formats = _is_set(root, "workbookPr", "date1904"), _formats(book)
    plain_styles = [style for style, each in enumerate(formats) if each == NumberFormat()]
    by_style = format_table(formats)
    is_zero = (_NUMBER == 0).fill_null(False) | (_VALUE.is_null() & (_KIND == "n"))
    rows = columns = filled = last_row = 0
    special, formulas, merged = [pl.DataFrame(schema=CELL_SCHEMA)], [], []
    for block in _blocks(book, _sheet_member(book, sheet)):
        cells, last_row = _placed(block, last_row)
        bottom, right = cells.select(pl.col("row", "column").max().fill_null(0)).row(0)
        rows, columns, filled = max(rows, bottom), max(columns, right), filled + cells.height
        cells = _valued(cells)
        is_plain = pl.col("style").is_in(plain_styles) & (_NUMBER.floor() == _NUMBER) & (_NUMBER.abs() < 1e15)
        special.append(formatted(cells.filter(pl.col("text").is_not_null() | ~is_plain), by_style, from_1904))
        formulas.append(cells.filter("is_formula").select("row", "column", is_zero=is_zero))
        merged += [(_column_number(at), int(top), int(end)) for at, top, end in _MERGE.findall(block)]
    check_extent(place, rows, columns, filled)
    if _is_set(root, "calcPr", "fullCalcOnLoad"):
        # A program that cannot calculate stores 0 for each formula, and asks the spreadsheet to do the rest.
        zeros = pl.concat(formulas).filter(pl.col("is_zero").all().over("column"))
        special.insert(0, zeros.select("row", "column", text=pl.lit(UNCALCULATED)))
    return Markup(rows, columns, pl.concat(special, how="diagonal"), merged, from_1904)


def _is_set(root: ElementTree.Element, tag: str, name: str) -> bool:
    return any(element.get(name) in ("1", "true") for element in root.iterfind(f"{{*}}{tag}"))


def _placed(block: str, last_row: int) -> tuple[pl.DataFrame, int]:
    """The `xml`, `row` and `column` of each filled cell, and the number of the block's last row.

    A row or cell that does not state its place follows the one before it.
    """
    is_row, place = pl.col("is_row"), pl.col("place")
    pieces = (
        pl.DataFrame({"xml": [block]})
        .select(_XML.str.extract_all(_PIECE).explode())
        .drop_nulls()
        .with_columns(is_row=_XML.str.contains(r"^<(?:\w+:)?row"), place=_attribute("r"))
        .with_columns(letters=place.str.strip_chars_end("0123456789").replace("", None))
    )
    numbers = {letters: _column_number(letters) for letters in pieces["letters"].drop_nulls().unique()}
    stated = pl.col("letters").replace_strict(numbers, default=None) if numbers else pl.lit(None)
    column = pl.when(is_row).then(0).otherwise(stated.cast(pl.Int64))
    row = place.str.strip_chars_start(ascii_letters).cast(pl.Int64)
    pieces = pieces.with_columns(
        row=_counted_on(row, is_row.cum_sum().cast(pl.Int64), last_row),
        column=_counted_on(column, pl.int_range(pl.len(), dtype=pl.Int64), 1),
    )
    cells = pieces.filter(~is_row & ~_XML.str.ends_with("/>") & ~_XML.str.contains("^[^>]*></"))
    return cells, pieces["row"][-1] if pieces.height else last_row


def _counted_on(stated: pl.Expr, steps: pl.Expr, start: int) -> pl.Expr:
    return (stated - steps).forward_fill().fill_null(start) + steps


def _valued(cells: pl.DataFrame) -> pl.DataFrame:
    """The cells that are not mere text, with their `style`, their `number`, or the `text` of their fault."""
    is_formula = pl.col("is_formula")
    # A formula that gives text may well give none, but then says so.
    lacks_value = _VALUE.is_null() & ((_KIND == "n") | ~_XML.str.contains(r"<(?:\w+:)?(?:v|is)\b"))
    return (
        cells.filter(~_XML.str.contains(r'^[^>]* t="(?:s|inlineStr)"'))
        .with_columns(
            kind=_attribute("t").fill_null("n"),
            style=_attribute("s").cast(pl.Int64, strict=False).fill_null(0),
            value=_XML.str.extract(r"<(?:\w+:)?v>([^<]+)<"),
            is_formula=_XML.str.contains(r"<(?:\w+:)?f\b"),
        )
        .with_columns(
            number=pl.when(_KIND == "n").then(_VALUE.cast(pl.Float64, strict=False)),
            text=pl.when(_KIND == "e").then(_VALUE).when(is_formula & lacks_value).then(pl.lit(UNCALCULATED)),
        )
    )


def _attribute(name: str) -> pl.Expr:
    return _XML.str.extract(f"""^[^>]*\\s{name}=["']([^"']*)""")


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters[:4].upper())))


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


def _formats(book: ZipFile) -> list[NumberFormat]:
    """The number format of each style."""
    if "xl/styles.xml" not in book.namelist():
        return [NumberFormat()]
    root = ElementTree.fromstring(book.read("xl/styles.xml"))
    codes = {item.get("numFmtId"): item.get("formatCode") for item in root.iterfind("{*}numFmts/{*}numFmt")}
    numbers = [item.get("numFmtId", "0") for item in root.iterfind("{*}cellXfs/{*}xf")]
    formats = {number: read_format(int(number), codes.get(number)) for number in set(numbers)}
    return [formats[number] for number in numbers]
