"""What the readers of ids, labels, dates and numbers have in common."""

from dataclasses import dataclass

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


def distinct(text: pl.Series) -> pl.DataFrame:
    """Each `text` once, with its number of `rows`. Parsing only these is what makes large files quick."""
    return text.rename("text").drop_nulls().value_counts(name="rows")


def spread(text: pl.Series, readings: pl.DataFrame) -> Parsed:
    """Gives each cell the `value`, `fault` and `doubt` of its text."""
    kept = [name for name in ("fault", "doubt") if name in readings and readings[name].is_not_null().any()]
    lookup = readings.select("text", "value", *kept)
    cells = text.to_frame("text").join(lookup, on="text", how="left", maintain_order="left")
    value = readings["value"]
    return Parsed(
        cells["value"],
        cells.get_column("fault", default=None),
        cells.get_column("doubt", default=None),
        verbatim=not value.dtype.is_numeric() and value.cast(pl.String).eq_missing(readings["text"]).all(),
    )
