"""Finds a Nevada chart, shipments by month of return, and unfolds it into rows of sales or of claims."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from pipelines.config.inputs import Inputs, Source
from pipelines.errors import InputError
from pipelines.ingest.fields import columns_named, is_segment, wanted_headers
from pipelines.ingest.reading.column import Column, is_empty, tidy
from pipelines.ingest.reading.date_spellings import ORDERS, TIME_OF_DAY, read_spelling
from pipelines.ingest.reading.dates import DateReader
from pipelines.ingest.reading.header import Header, Row, by_names, header_names
from pipelines.ingest.reading.non_data import non_data_kind
from pipelines.ingest.reading.table import Table, cell, shown, whole_table
from pipelines.ingest.reading.usual_names import guess_columns

_AGE = re.compile(r"(?i)(?:(?:months?|mis|mo|m|age|period)[ ._]*)?([0-9]{1,3})(?:[ _]*(?:months?|mis|mo|m))?")
_MONTH = pl.col("month")
# No return where this many were due has a chance below 1 in 1,000.
_SURPRISING_COUNT = 7


class Periods(NamedTuple):
    """The columns of returns."""

    columns: list[int]
    # For each, the months in service, or the calendar month as 12 * year + month - 1.
    months: list[int]
    by_age: bool
    # The order of day and month, if the headers show one.
    order: str | None = None

    @property
    def consecutive(self) -> bool:
        return self.months == list(range(self.months[0], self.months[0] + len(self.months)))


def periods(headers: Sequence[str]) -> Periods | None:
    """None unless the headers are two or more names and then periods."""
    ages = {index: int(age[1]) for index, header in enumerate(headers) if (age := _AGE.fullmatch(header))}
    spellings = [read_spelling(re.sub(TIME_OF_DAY, "", header)) for header in headers]
    choices = [Periods(list(ages), list(ages.values()), by_age=True)] if ages else []
    for order in ORDERS:
        days = {index: day for index, spelling in enumerate(spellings) if (day := getattr(spelling, order))}
        if days:
            months = [12 * day.year + day.month - 1 for day in days.values()]
            telling = len(days) > 1 and any(spellings[index].dmy != spellings[index].mdy for index in days)
            choices.append(Periods(list(days), months, by_age=False, order=order if telling else None))
    if not choices or min(choice.columns[0] for choice in choices) < 2:
        return None
    # Of the orders of day and month, only the right one gives one month after another.
    return max(choices, key=lambda choice: (len(choice.columns), choice.consecutive))


def find_chart_header(rows: Sequence[Row]) -> Header | None:
    """Falls back on the widest row, so that a file which is no chart is told so, and not that it is empty."""
    runs = [periods(header_names(row)) for row in rows]
    headers = [Header(index, (1, len(run.columns))) for index, run in enumerate(runs) if run]
    # A row of small counts looks like months in service too, but the header comes first.
    for header in headers:
        if (run := runs[header.position]) and run.consecutive and len(run.columns) > 1:
            return header
    return max(headers, key=lambda header: header.merit) if headers else by_names(())(rows)


def is_chart_table(table: Table) -> bool:
    return periods(table.headers) is not None


def chart_rows(chart: Table, inputs: Inputs, source: Source) -> tuple[Table, dict[str, int], str | None]:
    """A table with one row for each shipment or each cell of returns, its fields, and the last month."""
    returns = _returns(chart)
    rows = whole_table(chart)
    rows = rows.filter(non_data_kind(rows, chart).is_null())
    # A triangle's rows may well be short, but none may be long.
    if "overflow" in rows and (long := rows.drop_nulls("overflow")).height:
        raise InputError(
            f"{chart.place}, line {long['line'][0]}: has more cells than the header. Correct it."
        )
    columns = _leading_columns(chart, rows, returns, inputs)
    order = inputs.sales.date_order or returns.order
    rows = rows.with_columns(month=_shipment_months(chart, rows, columns.pop("sale_date"), order))
    shipped = columns.pop("quantity")
    labels = {field: pl.col(cell(index)) for field, index in columns.items()}
    _refuse_repeats(chart, rows, list(labels.values()))
    cells = pl.concat(
        rows.with_columns(
            returned=cell(index), when=_MONTH + month if returns.by_age else pl.lit(month, pl.Int32)
        )
        for index, month in zip(returns.columns, returns.months, strict=True)
    )
    filled = cells.filter(~is_empty(tidy(pl.col("returned")))).sort("line", "when")
    last_month = _last_month(filled)
    fields = {"sale_date": _month_text(_MONTH), **labels}
    if source == "sales":
        fields["quantity"] = pl.col(cell(shipped))
    else:
        rows = filled
        fields |= {"failure_date": _month_text(pl.col("when")), "quantity": pl.col("returned")}
    batch = rows.select("line", *(text.alias(cell(index)) for index, text in enumerate(fields.values())))
    names = {field: chart.headers[index] for field, index in columns.items()}
    names["quantity"] = "shipped" if source == "sales" else "returns"
    headers = tuple(names.get(field, field) for field in fields)
    table = replace(chart, headers=headers, batches=lambda: iter([batch]))
    return table, {field: index for index, field in enumerate(fields)}, last_month


def _last_month(filled: pl.DataFrame) -> str | None:
    """Zeros may stand in months that are still to come. They count unless many returns were due in them."""
    when = pl.col("when")
    months = filled.group_by(when).agg(pl.col("returned").cast(pl.Float64, strict=False).fill_null(1).sum())
    last = pl.coalesce(when.filter(pl.col("returned") > 0).max(), when.max())
    due = pl.col("returned").filter(when > last - 3).sum() / 3 * (when.max() - last)
    return months.select(
        _month_text(pl.when(due < _SURPRISING_COUNT).then(when.max()).otherwise(last))
    ).item()


def _returns(chart: Table) -> Periods:
    returns = periods(chart.headers)
    if not returns:
        raise InputError(
            f"{chart.place}: is no Nevada chart. Its header must name the month of shipment and the number "
            "shipped, then the months of return with their year (2024-07, Jul 2024) or the months in service "
            "(1, 2, 3)."
        )
    place = f"{chart.place}, line {chart.header_line}"
    if not returns.consecutive or (returns.by_age and returns.months[0] > 1):
        listed = ", ".join(chart.headers[index] for index in returns.columns[:12])
        raise InputError(
            f"{place}: the columns of returns ({listed}) must go month by month. Add those missing."
        )
    for index in range(returns.columns[0], len(chart.headers)):
        header = chart.headers[index]
        # A mistyped first or last month must not pass for a column of remarks.
        if index not in returns.columns and any(map(str.isdigit, header)) and "total" not in header.lower():
            raise InputError(
                f"{place}: {shown(header)} is not a month like the others. Correct or delete it."
            )
    return returns


def _leading_columns(chart: Table, rows: pl.DataFrame, returns: Periods, inputs: Inputs) -> dict[str, int]:
    """Month, number shipped, product and segments. Both sources go by the `columns` of [sales]."""
    columns = {}
    for field, header in wanted_headers(inputs, "sales").items():
        if found := columns_named(chart, header):
            columns[field] = found[0]
        elif field in inputs.sales.columns or is_segment(field):
            raise InputError(f"{chart.place}: has no column {shown(header)}. Correct the name in the config.")
    columns = {
        field: index for field, index in columns.items() if field not in ("unit_id", "production_date")
    }
    free = {
        index: header
        for index, header in enumerate(chart.headers[: returns.columns[0]])
        if index not in columns.values() and rows[cell(index)].str.contains("[0-9]").any()
    }
    missing = [field for field in ("sale_date", "quantity") if field not in columns]
    guessed = guess_columns(free, missing)
    # Minitab's "Ship" is the number shipped.
    if "sale_date" in guessed and rows[cell(guessed["sale_date"])].str.contains("^ *[0-9]+ *$").all():
        del guessed["sale_date"]
    columns |= guessed
    missing = [field for field in missing if field not in columns]
    left = [index for index in free if index not in columns.values()]
    if len(missing) == len(left) == 2 and rows[cell(left[1])].str.contains("[0-9][-/][0-9]|[a-zA-Z]").all():
        left.reverse()
    if missing and len(left) != len(missing):
        raise InputError(
            f"{chart.place}: cannot tell which columns hold the month of shipment, with its year, and the "
            'number shipped. Under [sales], state columns = { sale_date = "...", quantity = "..." }.'
        )
    return columns | dict(zip(missing, left, strict=False))


def _shipment_months(chart: Table, rows: pl.DataFrame, index: int, order: str | None) -> pl.Series:
    column = Column(chart.place, chart.headers[index])
    reader = DateReader(column, order, monthly=True)
    days = reader.read(rows[cell(index)]).value
    reader.settle()
    if (unread := rows.filter(days.is_null())).height:
        raise InputError(
            f"{column}, line {unread['line'][0]}: {shown(unread[cell(index)][0] or '')} is not a month with "
            "its year. Write it as 2024-06 or Jun 2024, or delete the row."
        )
    return 12 * days.dt.year() + days.dt.month().cast(pl.Int32) - 1


def _refuse_repeats(chart: Table, rows: pl.DataFrame, labels: list[pl.Expr]) -> None:
    key = pl.struct(_MONTH, *(tidy(label).str.to_lowercase() for label in labels))
    if (again := rows.filter(~key.is_first_distinct())).height:
        raise InputError(
            f"{chart.place}, line {again['line'][0]}: repeats a month of shipment. Add the rows up, or "
            'name the column that tells them apart under [sales], as in columns = { product = "..." }.'
        )


def _month_text(month: pl.Expr) -> pl.Expr:
    return pl.format("{}-{}", month // 12, (month % 12 + 1).cast(pl.String).str.zfill(2))
