"""What every format is read into: headers and batches of text cells, within size caps.

Each cap lies well above real use, so that reaching one means a mistake.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import polars as pl

from pipelines.errors import InputError

MAX_FIELD_LENGTH = 100_000
MAX_LINE_LENGTH = 4_000_000
MAX_NAME_LENGTH = 500  # of an id or a label
MAX_COLUMNS = 2_000
MAX_TITLE_ROWS = 100
MAX_WORKBOOK_BYTES = 1_000_000_000  # unpacked
MAX_ARCHIVE_BYTES = 10_000_000_000  # of a file in a zip archive, unpacked
MAX_PACKING_RATIO = 200
MAX_SHEET_CELLS = 30_000_000
MAX_GROUPS = 2_000
MAX_MODES = 50_000
MAX_DATE_SPELLINGS = 200_000
MAX_QUANTITY = 1_000_000_000
MAX_COST = 1e12
MAX_AGE_DAYS = 54_785
FIRST_DATE = date(1800, 1, 1)
LAST_DATE = date(2099, 12, 30)
# Cells in one batch. This bounds the memory that reading takes, however long or wide the file.
BATCH_CELLS = 2_000_000
# Empty cells cost memory and time, but no space in a file. Beyond this size, most cells must hold something.
_MAX_SPARSE_CELLS, _CELLS_PER_VALUE = 10_000_000, 20

# What stands in a cell whose value cannot be had. That matters only in a column that is read.
UNCALCULATED = "#UNCALCULATED!"
OTHER_TYPE = "(not a plain value)"
# The `fault` of a row that fits the header if its open quote is taken for text.
STRAY_QUOTE = "a quote is opened and never closed"


class FileFault(InputError):
    """`settings` maps each setting that must be stated to a value that it might take."""

    def __init__(self, message: str, **settings: str) -> None:
        super().__init__(message)
        self.settings = settings


def all_at_once(errors: Sequence[InputError]) -> FileFault:
    settings = {
        name: value
        for error in errors
        if isinstance(error, FileFault)
        for name, value in error.settings.items()
    }
    return FileFault("\n".join(map(str, errors)), **settings)


@dataclass(frozen=True)
class Table:
    """A batch holds `line` and a text column `cell(i)` for each header. It may also hold

    - `stored_as_number(i)`: true where the file holds a number, whose decimal mark is thus a point;
    - `merged_lines(i)`: the first and last line, as in "2:4", of a merged cell whose text each of them has;
    - `part`: the number of the row's file, where one batch holds several small files in order;
    - `fault`: why a row does not fit the header, and `overflow`: its text beyond the last column;
    - `quoted_to`: the last line of a row whose further lines could be rows, were it not for its quotes.
    """

    place: str
    headers: tuple[str, ...]
    batches: Callable[[], Iterator[pl.DataFrame]]
    header_line: int = 0
    separator: str = ","
    notes: tuple[str, ...] = ()
    # The code and message of each doubt that could change the results.
    warnings: tuple[tuple[str, str], ...] = ()
    # Whether a date that is written as a number counts its days from 1904, as in workbooks from old Macs.
    from_1904: bool = False
    # Whether a cell can be UNCALCULATED or of an OTHER_TYPE, as none of a text file can.
    may_lack_values: bool = True

    @property
    def cells(self) -> list[str]:
        return [cell(index) for index in range(len(self.headers))]


def cell(index: int) -> str:
    return f"cell_{index}"


def stored_as_number(index: int) -> str:
    return f"number_{index}"


def merged_lines(index: int) -> str:
    return f"merged_{index}"


def counted_once(batch: pl.DataFrame, index: int, with_last_of: int | None = None) -> pl.Series:
    """A column of amounts, in which a merged cell has its text only in its first row.

    It is in its last row instead if the column `with_last_of` is merged over the same rows.
    """
    if merged_lines(index) not in batch:
        return batch[cell(index)]
    span = pl.col(merged_lines(index))
    first, last = (span.str.split(":").list.get(end).cast(pl.Int64) for end in (0, 1))
    if with_last_of is not None and merged_lines(with_last_of) in batch:
        first = pl.when(span == pl.col(merged_lines(with_last_of))).then(last).otherwise(first)
    return batch.select(pl.when(span.is_null() | (pl.col("line") == first)).then(cell(index))).to_series()


def file_spans(batch: pl.DataFrame, files: int) -> list[slice]:
    """Where in the batch the rows of each file are."""
    inner = batch["part"].search_sorted(pl.Series(range(1, files))).to_list() if files > 1 else []
    return [slice(start, end) for start, end in pairwise([0, *inner, batch.height])]


def whole_table(table: Table) -> pl.DataFrame:
    empty = pl.DataFrame(schema={"line": pl.Int64, **dict.fromkeys(table.cells, pl.String)})
    return pl.concat([empty, *table.batches()], how="diagonal")


def check_width(place: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{place}: has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer columns."
        )


def is_too_sparse(cells: int, values: int) -> bool:
    return cells > max(_MAX_SPARSE_CELLS, _CELLS_PER_VALUE * values)


def shown(text: str) -> str:
    """A user's text, quoted and cut short for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
