"""Turns a batch of text cells into typed fields, with each column's faults in words."""

import sys
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import polars as pl

from pipelines.config.inputs import Inputs, Source
from pipelines.errors import InputError
from pipelines.ingest.fields import is_factor, is_segment, whole_field
from pipelines.ingest.reading.column import Column, Parsed
from pipelines.ingest.reading.dates import DateReader, in_usual_calendar
from pipelines.ingest.reading.names import LabelReader, read_ids
from pipelines.ingest.reading.non_data import non_data_kind, quoted_rows
from pipelines.ingest.reading.numbers import NumberReader
from pipelines.ingest.reading.table import (
    MAX_GROUPS,
    MAX_MODES,
    OTHER_TYPE,
    UNCALCULATED,
    Table,
    all_at_once,
    cell,
    counted_once,
    file_spans,
    stored_as_number,
)

NUMBERS = ("quantity", "usage", "cost", "age_days")
# A unit is of use without these dates, and most systems fill them with 9999-12-31 until they come.
ENDS = ("warranty_end_date", "removal_date")
# The number of which each gives the unit. Both may be in one column, as in "900 km".
_UNITS = {"currency": "cost", "usage_unit": "usage"}
_LACKING_VALUES = {
    UNCALCULATED: "holds formulas that were never calculated. Open the workbook in a spreadsheet, "
    "recalculate it (Ctrl+Shift+F9) and save it, or export values in place of formulas",
    OTHER_TYPE: "holds lists, records or values of another type that cannot be read. Export it as text, "
    "numbers or dates, or name another column under `columns`",
}
_Reader = DateReader | NumberReader


class UnlikeFiles(Exception):
    """The files of a batch write dates or numbers in different ways. Those of one of the `styles` agree."""

    def __init__(self, styles: Sequence[Hashable]) -> None:
        self.styles = styles


@dataclass(frozen=True)
class Cells:
    """The data rows of one batch: as written, and parsed by field."""

    table: Table
    columns: dict[str, int]
    text: pl.DataFrame
    parsed: dict[str, Parsed]
    spans: list[slice]  # the rows of each file

    def has(self, field: str) -> bool:
        return field in self.parsed

    def value(self, field: str) -> pl.Expr:
        return pl.lit(self.parsed[field].value) if self.has(field) else pl.lit(None)

    def complaint(self, field: str, cause: str | pl.Series) -> pl.Expr:
        """Such as: repair_date '31/02/2024' is not a date."""
        index = self.columns[field]
        written = pl.col(cell(index)).str.strip_chars().str.slice(0, 60)
        return pl.concat_str(pl.lit(f"{self.table.headers[index]} '"), written, pl.lit("' "), pl.lit(cause))

    def header(self, field: str) -> str:
        return self.table.headers[self.columns[field]]


class CellReader:
    """Holds what is learnt about each column of one file as its batches go by.

    Several small `files` come as one batch, and need no settling: each is judged alone before it is read.
    """

    def __init__(
        self,
        table: Table,
        headers: tuple[str, ...],
        columns: dict[str, int],
        inputs: Inputs,
        source: Source,
        files: int,
    ) -> None:
        """`headers` are those of the table and then those of its lookups."""
        self._table, self._with_lookups = table, replace(table, headers=headers)
        self._columns, self._files = columns, files
        self._dates: dict[str, DateReader] = {}
        self._numbers: dict[str, NumberReader] = {}
        self._labels: dict[str, LabelReader] = {}
        self._skipped: list[dict[str, set[int]]] = [defaultdict(set) for _ in range(files)]
        # For each file, the first and last lines of the rows whose quotes may hide other rows.
        self._joined: list[dict[int, int]] = [{} for _ in range(files)]
        settings = inputs.sections()[source]
        self._unasked = [field for field in ENDS if field in columns and field not in settings.columns]
        self.given_up: dict[str, str] = {}  # from each field to why it is not read
        converted = {"cost": inputs.currency is not None, "usage": "usage_unit" in columns}
        for field, index in columns.items():
            column, whole = Column(table.place, headers[index]), whole_field(field)
            if is_segment(whole) or whole in ("product", "mode"):
                limit = MAX_MODES if whole == "mode" else sys.maxsize if is_factor(whole) else MAX_GROUPS
                self._labels[field] = LabelReader(column, limit, is_segment(whole), coded=field == "product")
            elif field in _UNITS and index != columns.get(_UNITS[field]):
                self._labels[field] = LabelReader(column, MAX_GROUPS)
            elif field.endswith("_date") and ":" not in field:
                self._dates[field] = DateReader(column, settings.date_order, inputs.monthly)
            elif whole in NUMBERS:
                mixed_units, counts = converted.get(whole, False), whole == "quantity"
                self._numbers[field] = NumberReader(column, settings.decimal, mixed_units, counts)

    def read(self, batch: pl.DataFrame) -> Cells:
        def written(field: str) -> pl.Series:
            index = self._columns[field]
            if whole_field(field) in ("cost", "quantity"):
                # Of the rows that share a merged claim id, the last may be the only one that counts.
                return counted_once(batch, index, with_last_of=self._columns.get("claim_id"))
            text = batch[cell(index)] if field in self._numbers else _without_units(batch, index)
            return in_usual_calendar(text, self._table.from_1904) if field in self._dates else text

        def stored(field: str) -> pl.Series | None:
            return batch.get_column(stored_as_number(self._columns[field]), default=None)

        spans = file_spans(batch, self._files)
        if self._files > 1:
            _agree({dates: dates.apart(written(field), spans) for field, dates in self._dates.items()})
        parsed = {field: dates.read(written(field)) for field, dates in self._dates.items()}
        if (keep := self._data_rows(batch, parsed)) is not None:
            batch = batch.filter(keep)
            parsed = {field: dates.filter(keep) for field, dates in parsed.items()}
            spans = file_spans(batch, self._files)
        self._refuse_lacking_values(batch, spans)
        if "quoted_to" in batch and batch["quoted_to"].count():
            for joined, span in zip(self._joined, spans, strict=True):
                joined.update(batch[span].select("line", "quoted_to").drop_nulls().iter_rows())
        if self._files > 1:
            _agree({each: each.apart(written(f), stored(f), spans) for f, each in self._numbers.items()})
        for field in self._columns:
            if field in self._numbers:
                parsed[field] = self._numbers[field].read(written(field), stored(field))
            elif field in self._labels:
                parsed[field] = self._labels[field].read(written(field))
            elif whole_field(field) in ("unit_id", "claim_id"):
                parsed[field] = read_ids(written(field))
            elif whole_field(field) == "text":
                parsed[field] = Parsed(batch[cell(self._columns[field])], verbatim=True)
        return Cells(self._with_lookups, self._columns, batch, parsed, spans)

    def settle(self) -> bool:
        """Whether every column was read by the convention that the whole file shows."""
        return _settle([*self._dates.values(), *self._numbers.values()])

    def settle_optional(self) -> bool:
        """As `settle`. An optional column that no setting names is given up rather than stop the run."""
        settled = True
        for field in [field for field in self._unasked if field in self._dates]:
            try:
                settled &= self._dates[field].settle()
            except InputError as error:
                cause = str(error).removeprefix(f"{self._table.place}, ")
                self.given_up[field] = (
                    f"{cause} Until then it is not read; to leave it so, list it in `ignore_columns`"
                )
                del self._dates[field]
                settled = False
        return settled

    def month_only(self) -> tuple[str, ...]:
        return tuple(field for field, dates in self._dates.items() if dates.month_only)

    def notes(self, part: int) -> list[str]:
        return [
            f"skipped the {kind} row on line {min(lines)}"
            + (f" and {len(lines) - 1:,} more like it" if len(lines) > 1 else "")
            for kind, lines in sorted(self._skipped[part].items())
        ]

    def findings(self, part: int) -> list[tuple[str, str, str]]:
        found = [("warning", "unread_column", message) for message in self.given_up.values()]
        if joined := self._joined[part]:
            found.append(("warning", "rows_within_quotes", quoted_rows(sorted(joined.items()))))
        return found

    def _refuse_lacking_values(self, batch: pl.DataFrame, spans: list[slice]) -> None:
        """A lone formula, such as a total without a label, costs only its row."""
        # The columns of lookups come after the table's own, and may be from any kind of file.
        first = 0 if self._table.may_lack_values else len(self._table.headers)
        asked = {
            index for field, index in self._columns.items() if field not in self._unasked and index >= first
        }
        for index, (mark, complaint) in product(sorted(asked), _LACKING_VALUES.items()):
            lacking = batch[cell(index)] == mark
            for span in spans if lacking.any() else ():
                lines, rows = batch["line"][span].filter(lacking[span]), span.stop - span.start
                if len(lines) > max(1, rows / 100) or 0 < len(lines) == rows:
                    column = Column(self._table.place, self._with_lookups.headers[index])
                    raise InputError(f"{column}, line {lines[0]}: {complaint}.")

    def _data_rows(self, batch: pl.DataFrame, dates: dict[str, Parsed]) -> pl.Series | None:
        """None if all rows are data. A row with a date is, so only the others need a closer look."""
        undated = pl.repeat(True, batch.height, eager=True)
        for parsed in dates.values():
            undated &= parsed.value.is_null()
        if not undated.any():
            return None
        suspects = batch.filter(undated)
        kinds = non_data_kind(suspects, self._table, self._columns.get("unit_id"))
        part = pl.col("part") if self._files > 1 else pl.lit(0)
        skipped = suspects.select("line", part=part, kind=kinds).drop_nulls()
        for line, number, kind in skipped.filter(pl.col("kind") != "blank").iter_rows():
            self._skipped[number][kind].add(line)
        return (~undated).scatter(undated.arg_true(), kinds.is_null()) if skipped.height else None


def _without_units(batch: pl.DataFrame, index: int) -> pl.Series:
    """A currency format that was applied to a whole sheet says nothing about its ids and codes."""
    text, stored = batch[cell(index)], batch.get_column(stored_as_number(index), default=None)
    if (
        stored is None
        or not (has_unit := stored.fill_null(False) & text.str.contains(" ", literal=True)).any()
    ):
        return text
    return text.str.replace(" .*", "").zip_with(has_unit.fill_null(False), text)


def _settle(readers: Sequence[_Reader]) -> bool:
    settled, errors = True, []
    NumberReader.share_mark([reader for reader in readers if isinstance(reader, NumberReader)])
    for reader in readers:
        try:
            settled &= reader.settle()
        except InputError as error:
            errors.append(error)
    if errors:
        raise all_at_once(errors)
    return settled


def _agree(apart: Mapping[Any, Sequence[_Reader]]) -> None:
    """Gives each reader of the batch the style on which its readers of the single files settle."""
    styles: list[Hashable] = []
    for part, readers in enumerate(zip(*apart.values(), strict=True)):
        try:
            _settle(readers)
            styles.append(tuple(reader.style for reader in readers))
        except InputError:  # read alone, the file gives its own message
            styles.append(part)
    if len(set(styles)) > 1:
        raise UnlikeFiles(styles)
    for reader, of_files in apart.items():
        reader.style = of_files[0].style
