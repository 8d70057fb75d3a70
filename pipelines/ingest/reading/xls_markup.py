"""Reads the sheets of an xls workbook. xlrd gives their formats too, so the markup holds every cell."""

import io
from pathlib import Path
from typing import Any

import polars as pl
import xlrd

from pipelines.ingest.reading.markup import Markup
from pipelines.ingest.reading.number_formats import format_table, formatted, read_format

_SCHEMA = {"row": pl.Int64, "column": pl.Int64, "style": pl.Int64, "number": pl.Float64, "text": pl.String}


def xls_sheets(path: Path) -> dict[str, tuple[Markup, bool]]:
    """Each sheet's markup, and whether the sheet is visible."""
    content = path.read_bytes()
    try:
        book = xlrd.open_workbook(
            file_contents=content,
            formatting_info=True,
            ragged_rows=True,
            ignore_workbook_corruption=True,
            logfile=io.StringIO(),
        )
        codes = {number: each.format_str for number, each in book.format_map.items()}
        styles = [read_format(style.format_key, codes.get(style.format_key)) for style in book.xf_list]
        formats, from_1904 = format_table(styles), book.datemode == 1
        return {sheet.name: (_markup(sheet, formats, from_1904), not sheet.visibility) for sheet in book}
    except Exception as error:  # xlrd checks little, so damage shows as any kind of error.
        raise ValueError(str(error) or type(error).__name__) from error


def _markup(sheet: Any, formats: pl.DataFrame, from_1904: bool) -> Markup:
    filled = [
        (row + 1, column + 1, sheet.cell_xf_index(row, column), *_value(kind, value))
        for row in range(sheet.nrows)
        for column, (kind, value) in enumerate(zip(sheet.row_types(row), sheet.row_values(row), strict=True))
        if value != ""
    ]
    cells = pl.DataFrame(filled, _SCHEMA, orient="row")
    rows, columns = cells.select(pl.col("row", "column").max().fill_null(0)).row(0)
    merged = [(left + 1, top + 1, end) for top, end, left, _ in sheet.merged_cells]
    return Markup(rows, columns, formatted(cells, formats, from_1904), merged, from_1904)


def _value(kind: int, value: Any) -> tuple[float | None, str | None]:
    if kind == xlrd.XL_CELL_TEXT:
        return None, value.encode(errors="replace").decode()
    if kind == xlrd.XL_CELL_BOOLEAN:
        return None, "true" if value else "false"
    if kind == xlrd.XL_CELL_ERROR:
        return None, xlrd.error_text_from_code.get(value, "#VALUE!")
    return float(value), None
