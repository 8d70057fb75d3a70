"""Reads the columns that name things: ids and labels."""

import re
import string
from decimal import Decimal

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.column import (
    LONGEST_EMPTY,
    SHEET_ERROR,
    Column,
    Distinct,
    Parsed,
    is_empty,
    tidy,
)
from pipelines.ingest.reading.table import MAX_NAME_LENGTH, OTHER_TYPE

# Upper case with a digit: needs no cleaning and cannot be a spelling of empty.
_CLEAN_ID = r"^[A-Z_-]*[0-9][0-9A-Z_-]*$"
_ID_CHARACTERS = (string.digits + string.ascii_uppercase + "_-").encode()
_SCIENTIFIC = r"^(?:[0-9]+(?:[.,][0-9]+)?[eE]\+[0-9]{1,3}|[0-9][.,][0-9]+[eE][0-9]{1,2})$"
_TYPOGRAPHY = dict(zip("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---", strict=True))
_TEXT = pl.col("text")


def read_ids(text: pl.Series) -> Parsed:
    """Trimmed, with case and leading zeros kept. If they are `verbatim`, none holds a small letter."""
    if _are_clean(text):
        return Parsed(text, verbatim=True)
    # A leading apostrophe keeps zeros in Excel, and ".0" is left by programs that took the id for a number.
    cleaned = tidy(_TEXT).str.normalize("NFKC").str.strip_prefix("'").str.replace(r"^([0-9]+)\.0+$", "$1")
    ids = text.to_frame("text").select(cleaned).select(pl.when(~is_empty(_TEXT)).then(_TEXT))
    scientific = ids.filter(_TEXT.str.contains(_SCIENTIFIC))["text"].unique()
    restored = pl.Series([_exact_digits(written) for written in scientific], dtype=pl.String)
    value = _TEXT.replace(scientific, restored)
    lost = pl.when(_TEXT.is_not_null() & value.is_null()).then(pl.lit("was rounded by a spreadsheet"))
    cells = ids.select(value=value, fault=pl.coalesce(lost, _unfit_name(_TEXT)))
    cells = cells.with_columns(value=pl.when(pl.col("fault").is_null()).then("value"))
    return Parsed(cells["value"], cells["fault"])


def _are_clean(ids: pl.Series) -> bool:
    lengths = ids.str.len_bytes()
    if (lengths > MAX_NAME_LENGTH).any():
        return False
    if (lengths <= LONGEST_EMPTY).any():
        return ids.str.contains(_CLEAN_ID).all()
    # Longer ids need no digit, and one look at all their characters takes a third of the time.
    return not ids.str.join("").cast(pl.Binary).item().translate(None, _ID_CHARACTERS)


def folded_cells(text: pl.Series) -> pl.Series:
    """Equal where labels are (see `labels.folded`), and for 3 and 3.0. An empty cell gives ""."""
    if text.str.contains(_CLEAN_ID).all():
        return text.str.to_lowercase().fill_null("")
    distinct = Distinct(text)
    plain = tidy(_TEXT.str.normalize("NFKC")).str.replace_many(_TYPOGRAPHY).str.strip_prefix("'")
    # By way of upper case, which spells out the German sharp s.
    value = plain.str.to_uppercase().str.to_lowercase().str.replace(r"^([0-9]+)\.0+$|\.$", "$1")
    return distinct.spread(distinct.values.with_columns(value=value)).value.fill_null("").alias(text.name)


def _exact_digits(written: str) -> str | None:
    """R and Python shorten 100000 to 1e+05 without loss. Excel's 1.2E+16 has lost digits for good."""
    number = Decimal(written.replace(",", "."))
    if number != number.to_integral_value() or number >= 10**15:
        return None
    digits = str(int(number))
    given = len(re.sub(r"\D", "", re.split("[eE]", written)[0]))
    shortened = len(digits) < 12 and ("e" in written or given == 1)
    return digits if (given >= len(digits) and not written.endswith("e+0")) or shortened else None


def _unfit_name(tidied: pl.Expr) -> pl.Expr:
    return (
        pl.when(tidied.str.len_chars() > MAX_NAME_LENGTH)
        .then(pl.lit(f"is longer than {MAX_NAME_LENGTH} characters"))
        .when(tidied.str.contains(SHEET_ERROR))
        .then(pl.lit("is a spreadsheet error"))
        .when(tidied == OTHER_TYPE)
        .then(pl.lit("is a list or a record"))
    )


class LabelReader:
    """Reads products, modes or a segment, and refuses a column that has too many values to be one."""

    def __init__(self, column: Column, limit: int, is_segment: bool = False, coded: bool = False) -> None:
        """If `coded`, the values are categorical, and a label has one number in all batches."""
        self._type = pl.Categorical(pl.Categories.random()) if coded else pl.String
        self._column = column
        self._limit = limit
        # A region may well be called NA, and an option None.
        self._real = ["na", "none"] if is_segment else []
        self._seen: set[str] = set()

    def read(self, text: pl.Series) -> Parsed:
        label = pl.col("label")
        present = ~is_empty(label) | label.str.to_lowercase().is_in(self._real)
        distinct = Distinct(text)
        readings = (
            distinct.values.with_columns(label=tidy(_TEXT).str.normalize("NFC"))
            .with_columns(fault=_unfit_name(label))
            .with_columns(value=pl.when(present & pl.col("fault").is_null()).then(label))
        )
        self._seen.update(readings["value"].drop_nulls().str.to_lowercase().unique().head(self._limit + 1))
        if len(self._seen) > self._limit:
            raise InputError(
                f"{self._column}: has more than {self._limit:,} different values, which is the limit. "
                "Each value gets its own curves, so choose a column with coarser groups."
            )
        return distinct.spread(readings.cast({"value": self._type}))
