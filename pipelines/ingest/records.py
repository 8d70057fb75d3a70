"""What makes a row of sales, claims or a survey: which faults cost the row, and which only a value."""

import polars as pl

from pipelines.config.inputs import Inputs, Source
from pipelines.ingest.cells import ENDS, Cells
from pipelines.ingest.conversion import USAGE_PLACEHOLDERS
from pipelines.ingest.fields import is_entity, label_fields
from pipelines.ingest.reading.table import MAX_AGE_DAYS, MAX_COST, MAX_QUANTITY, STRAY_QUOTE, cell
from pipelines.labels import SEGMENT_SEPARATOR


class _Rows:
    """Gathers the values of a batch, and its `problem` and `note` in order of precedence."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.values = {field: cells.value(field) for field in cells.parsed}
        # The values of a row that does not fit the header cannot be trusted to exclude it.
        self._problems = [pl.col(name) for name in ("fault", "exclusion") if name in cells.text]
        if "fault" in cells.text:
            # A stray quote in a column that is not read, such as a remark, does no harm.
            read = pl.col(map(cell, set(cells.columns.values())))
            is_read = pl.any_horizontal(read.str.starts_with('"').fill_null(False))
            self._problems[0] = pl.when((pl.col("fault") != STRAY_QUOTE) | is_read).then("fault")
        self._notes: list[pl.Expr] = []
        for field, parsed in cells.parsed.items():
            if field in ENDS:
                if parsed.fault is not None:
                    self._notes.append(f"{field} " + pl.lit(parsed.fault))
                continue
            if parsed.fault is not None:
                self._problems.append(cells.complaint(field, parsed.fault))
            if parsed.doubt is not None:
                self._notes.append(f"{field} " + pl.lit(parsed.doubt))

    def reject(self, rows: pl.Expr, words: str | pl.Expr) -> None:
        if self._any(rows):
            self._problems.append(pl.when(rows).then(pl.lit(words) if isinstance(words, str) else words))

    def discard(self, field: str, rows: pl.Expr, cause: str, costs_row: bool) -> None:
        if not self._any(rows):
            return
        self.values[field] = pl.when(rows).then(None).otherwise(self.values[field])
        if costs_row:
            self.reject(rows, self.cells.complaint(field, cause))
        else:
            self._notes.append(pl.when(rows).then(pl.lit(f"{field} {cause}")))

    def require(self, *choices: str, rows: pl.Expr | None = None) -> None:
        """Rejects the rows that have none of these fields."""
        fields = [field for field in choices if self.cells.has(field)]
        absent = pl.all_horizontal(self.cells.value(field).is_null() for field in fields)
        absent = absent if rows is None else absent & rows
        for field in fields:
            if (doubt := self.cells.parsed[field].doubt) is not None:
                self.reject(absent, self.cells.complaint(field, doubt))
        verb = "is" if len(fields) == 1 else "are"
        self.reject(absent, f"{' and '.join(map(self.cells.header, fields))} {verb} empty")

    def frame(self) -> pl.DataFrame:
        columns = {name: value for name, value in self.values.items() if ":" not in name}
        if self._problems:
            columns["problem"] = pl.coalesce(self._problems)
        if "exclusion" in self.cells.text:
            columns["excluded"] = pl.when(columns["problem"] == pl.col("exclusion")).then(True)
        if self._notes:
            columns["note"] = pl.concat_str(self._notes, separator="; ", ignore_nulls=True).replace("", None)
        return self.cells.text.with_columns(**columns)

    def _any(self, rows: pl.Expr) -> bool:
        return bool(self.cells.text.select(rows.any()).item())


def records(cells: Cells, source: Source, inputs: Inputs, beside_sales: bool) -> pl.DataFrame:
    """The batch with the source's fields added. `beside_sales`: these claims share the rows of the sales."""
    rows = _Rows(cells)
    if source == "survey":
        assert inputs.survey
        _survey(rows, inputs.survey.max_usage)
        return rows.frame()
    for name, wanted in label_fields(inputs, source).items():
        # Claims need not name the entity, which is the last of their labels.
        fields = [field for field in wanted if cells.has(field) or not is_entity(field)]
        if fields and all(map(cells.has, fields)):
            labels = [cells.value(field).fill_null("") for field in fields]
            rows.values[name] = pl.concat_str(labels, separator=SEGMENT_SEPARATOR)
    if source == "sales":
        _sales(rows)
        return rows.frame()
    _claims(rows, inputs.claims.max_usage)
    keep = pl.lit(True)
    if beside_sales:
        keep = _claimed(cells)
    if cells.has("quantity"):
        keep &= cells.value("quantity").ne_missing(0) | _is_credit(cells)
    return rows.frame().filter(keep)


def _sales(rows: _Rows) -> None:
    cells = rows.cells
    rows.require("unit_id", "quantity")
    for field in filter(cells.has, ENDS if cells.has("sale_date") else ()):
        rows.discard(field, cells.value(field) < cells.value("sale_date"), "is before the sale", False)
    if cells.has("quantity"):
        unit, quantity = cells.value("unit_id"), cells.value("quantity")
        _whole_quantity(rows)
        rows.reject(
            unit.is_not_null() & (quantity == 0), cells.complaint("quantity", "is 0, but the row has an id")
        )
        # Such a row is most often a total without a label, which would double the fleet.
        rows.require("sale_date", "production_date", rows=unit.is_null())


def _claims(rows: _Rows, max_usage: float) -> None:
    cells = rows.cells
    # A credit that names its claim need only say when it was booked.
    booked = _is_credit(cells) & cells.value("claim_id").is_not_null()
    rows.require("failure_date", rows=~(booked & cells.value("report_date").is_not_null()))
    rows.require("unit_id", "sale_date", rows=~booked)
    if cells.has("quantity"):
        rows.require("quantity")
        _whole_quantity(rows)
    if cells.has("usage"):
        _believable_usage(rows, max_usage, costs_row=False)
    if cells.has("cost"):
        rows.discard("cost", cells.value("cost").abs() > MAX_COST, "is impossible", costs_row=False)


def _is_credit(cells: Cells) -> pl.Expr:
    credit = (cells.value("cost") < 0).fill_null(False) if cells.has("cost") else pl.lit(False)
    return credit | pl.col("recovery").is_not_null() if "recovery" in cells.text else credit


def _claimed(cells: Cells) -> pl.Expr:
    """Which units of a joint file have a claim, be it one that cannot be read."""
    claimed = cells.value("failure_date").is_not_null()
    if (fault := cells.parsed["failure_date"].fault) is not None:
        claimed |= pl.lit(fault).is_not_null()
    return claimed


def _survey(rows: _Rows, max_usage: float) -> None:
    cells = rows.cells
    rows.require("usage")
    _believable_usage(rows, max_usage, costs_row=True)
    age = cells.value("age_days").cast(pl.Float64)
    sold, read = (cells.value(field).cast(pl.Date) for field in ("sale_date", "reading_date"))
    if cells.has("sale_date") and cells.has("reading_date"):
        for field in ("sale_date", "reading_date"):
            rows.require("age_days", field)
        rows.reject(age.is_null() & (read <= sold), cells.complaint("reading_date", "is not after the sale"))
    else:
        rows.require("age_days")
    possible = age.is_between(0, MAX_AGE_DAYS, closed="right")
    if cells.has("age_days"):
        rows.reject(age <= 0, cells.complaint("age_days", "is not above zero"))
        rows.reject(~possible, cells.complaint("age_days", "is impossible"))
    days = pl.when(possible).then(age).floor().cast(pl.Int32)
    rows.values["age_days"] = pl.coalesce(age, (read - sold).dt.total_days())
    rows.values["reading_date"] = pl.coalesce(read, (sold.cast(pl.Int32) + days).cast(pl.Date))
    rows.values.pop("sale_date", None)


def _whole_quantity(rows: _Rows) -> None:
    quantity = rows.cells.value("quantity")
    rows.discard("quantity", quantity < 0, "is negative", costs_row=True)
    rows.discard("quantity", quantity != quantity.floor(), "is not a whole number", costs_row=True)
    rows.discard("quantity", quantity > MAX_QUANTITY, f"is above {MAX_QUANTITY:,}", costs_row=True)
    rows.values["quantity"] = rows.values["quantity"].cast(pl.Int64)


def _believable_usage(rows: _Rows, max_usage: float, costs_row: bool) -> None:
    usage = rows.cells.value("usage")
    placeholder = usage.is_in(USAGE_PLACEHOLDERS)
    rows.discard("usage", placeholder, "is a placeholder", costs_row)
    rows.discard("usage", usage < 0, "is impossible", costs_row)
    rows.discard("usage", ~placeholder & (usage > max_usage), "is above max_usage", costs_row)
