"""Reads a small table of any supported format as text, with no project."""

from collections.abc import Collection
from pathlib import Path

import polars as pl

from pipelines.config.inputs import Input
from pipelines.errors import InputError
from pipelines.reading.formats import Sought, open_table
from pipelines.reading.header import by_names
from pipelines.reading.non_data import non_data_kind
from pipelines.reading.table import cell, stored_as_number, whole_table


def read_text_table(path: Path, sheet: str | None = None, expected: Collection[str] = ()) -> pl.DataFrame:
    """The data rows as trimmed text under their headers, null where blank, with the integer `line` of each.

    `sheet` also chooses the table of a DuckDB file. `expected` names help to tell the header from titles.
    A repeated header gets a suffix, as in "time (2)".
    """
    with open_table(
        path, Input(path=str(path), sheet=sheet, table=sheet), Sought(by_names(expected))
    ) as table:
        rows = whole_table(table)
    rows = rows.filter(non_data_kind(rows, table).is_null())
    if "fault" in rows and (ragged := rows.drop_nulls("fault")).height:
        raise InputError(f"{table.place}, line {ragged['line'][0]}: {ragged['fault'][0]}. Correct that line.")
    columns = {"line": pl.col("line")}
    for index, header in enumerate(table.headers):
        text = pl.col(cell(index)).str.strip_chars().replace("", None)
        if stored_as_number(index) in rows:
            # As text, the number 1.234 could be taken for 1,234.
            text = (
                pl.when(stored_as_number(index))
                .then(text.str.replace(r"(\.[0-9]{3})$", "${1}0"))
                .otherwise(text)
            )
        if header:
            columns[f"{header} ({index + 1})" if header in columns else header] = text
    return rows.select(text.alias(name) for name, text in columns.items())
