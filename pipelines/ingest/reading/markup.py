"""What a workbook says about a sheet beyond its bare values, in one form for all kinds of workbook."""

from dataclasses import dataclass

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.table import MAX_SHEET_CELLS, check_width, is_too_sparse

CELL_SCHEMA = {
    **{"row": pl.Int64, "column": pl.Int64, "text": pl.String},
    **{"is_month": pl.Boolean, "is_number": pl.Boolean},
}


@dataclass(frozen=True)
class Markup:
    """Rows and columns count from 1."""

    rows: int
    columns: int
    # The cells that mean more than their bare value: the `text` to put in, if any, whether it is a date that
    # is shown as a month, and whether it is a number with decimals or a unit.
    cells: pl.DataFrame
    # Column, first row and last row.
    merged: list[tuple[int, int, int]]
    from_1904: bool


def check_extent(place: str, rows: int, columns: int, filled: int, extra_cells: int = 0) -> None:
    """The whole rectangle is allocated, so one stray cell far away could exhaust the memory."""
    check_width(place, columns)
    if rows * columns > MAX_SHEET_CELLS:
        cause = f"the limit is {MAX_SHEET_CELLS:,} cells"
    elif is_too_sparse(rows * columns + extra_cells, filled):
        cause = "nearly all of that is empty or repeated"
    else:
        return
    raise InputError(
        f"{place}: spans {rows:,} rows and {columns:,} columns, and {cause}. Delete stray cells outside the "
        "table (Ctrl+End goes to the last), or save the table as CSV."
    )
