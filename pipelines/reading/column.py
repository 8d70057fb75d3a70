"""What the readers of ids, labels, dates and numbers have in common."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from pipelines.reading.table import shown

_EMPTY = [
    *("", "-", "--", "---", "\u2013", "\u2014", ".", "?", "\\n", "na", "n/a", "n.a.", "n.a", "#n/a", "#na"),
    *("#nv", "<na>", "nan", "nat", "nil", "none", "null", "(null)", "<null>", "[null]", "(none)", "(blank)"),
    *("(empty)", "missing"),
]
SHEET_ERROR = r"^#(?:[A-Z/0]+[!?]|#+)$"


@dataclass(frozen=True)
class Column:
    """Where a column is, for messages."""

    place: str
    header: str
    # Where the user states how the column is written.
    settings_at: str = "beside the file's path"

    def __str__(self) -> str:
        return f"{self.place}, column {shown(self.header)}"


@dataclass(frozen=True)
class Parsed:
    """One batch of a column. A cell that is not empty has a value, a fault or a doubt."""

    value: pl.Series
    # Why the cell cannot be read, as in "is not a date". None if every cell can.
    fault: pl.Series | None = None
    # Why a readable cell is not believed, as in "is a placeholder".
    doubt: pl.Series | None = None
    # Whether the values, printed, are the cells as they were written.
    verbatim: bool = False

    def filter(self, keep: pl.Series) -> "Parsed":
        fault, doubt = (None if words is None else words.filter(keep) for words in (self.fault, self.doubt))
        return Parsed(self.value.filter(keep), fault, doubt, self.verbatim)


def tidy(text: pl.Expr) -> pl.Expr:
    """Without stray or invisible spaces, and without the wrapping that keeps a cell as text in Excel."""
    return (
        text.str.replace_all(r"[\u200b\u200e\u200f\u2060\ufeff\x00]", "")
        .str.replace_all(r"[\s\x1f]+", " ")
        .str.strip_chars()
        .str.replace(r'^=" ?(.*?) ?"$', "$1")
    )


def is_empty(tidied: pl.Expr) -> pl.Expr:
    return tidied.is_null() | tidied.str.to_lowercase().is_in(_EMPTY)


class Distinct:
    """Each `text` of a column once, with its number of `rows`. Parsing only these makes large files quick."""

    def __init__(self, text: pl.Series) -> None:
        unique = text.unique().drop_nulls()
        self._codes = text.cast(pl.Enum(unique)).to_physical()
        rows = np.bincount(self._codes.drop_nulls().to_numpy(), minlength=len(unique))
        self.values = pl.DataFrame({"text": unique, "rows": rows})

    def spread(self, readings: pl.DataFrame) -> Parsed:
        """Gives each cell the `value`, `fault` and `doubt` in its text's row of `readings`."""
        value = readings["value"]
        fault, doubt = (
            readings[name].gather(self._codes) if name in readings and readings[name].count() else None
            for name in ("fault", "doubt")
        )
        verbatim = not value.dtype.is_numeric() and value.cast(pl.String).eq_missing(readings["text"]).all()
        return Parsed(value.gather(self._codes), fault, doubt, verbatim)
