"""What every format is read into: headers, and batches of text cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import polars as pl

from pipelines.errors import InputError
from pipelines.reading.limits import MAX_COLUMNS

# Cells in one batch. This bounds the memory that reading takes, however long or wide the file.
BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class Table:
    """A batch holds `line` and a text column `cell(i)` for each header. It may also hold

    - `stored_as_number(i)`: true where the file holds a number, whose decimal mark is thus a point;
    - `fault`: why a row does not fit the header, and `overflow`: its text beyond the last column.
    """

    place: str
    headers: tuple[str, ...]
    batches: Callable[[], Iterator[pl.DataFrame]]
    header_line: int = 0
    separator: str = ","
    notes: tuple[str, ...] = ()

    @property
    def cells(self) -> list[str]:
        return [cell(index) for index in range(len(self.headers))]


def cell(index: int) -> str:
    return f"cell_{index}"


def stored_as_number(index: int) -> str:
    return f"number_{index}"


def whole_table(table: Table) -> pl.DataFrame:
    empty = pl.DataFrame(schema={"line": pl.Int64, **dict.fromkeys(table.cells, pl.String)})
    return pl.concat([empty, *table.batches()], how="diagonal")


def check_width(place: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{place}: has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer columns."
        )


def shown(text: str) -> str:
    """A user's text, quoted and cut short for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
