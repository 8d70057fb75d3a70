"""Finds a Nevada chart, shipments by period of return, and unfolds it into rows of sales or of claims."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints
from pipelines.config.inputs import Inputs, Source
from pipelines.errors import InputError
from pipelines.ingest.fields import columns_named, is_segment, wanted_headers
from pipelines.ingest.reading.chart_layout import (
    LENGTHS,
    PERIOD_NAMES,
    SURPRISING_COUNT,
    Periods,
    Shape,
    last_month_of,
    month_of,
    periods,
    read_label,
    word_length,
)
from pipelines.ingest.reading.column import Column, is_empty, tidy
from pipelines.ingest.reading.dates import DateReader, in_usual_calendar
from pipelines.ingest.reading.header import Header, Row, by_names, header_names
from pipelines.ingest.reading.non_data import non_data_kind
from pipelines.ingest.reading.numbers import NumberReader
from pipelines.ingest.reading.table import (
    MAX_QUANTITY,
    FileFault,
    Table,
    cell,
    counted_once,
    shown,
    stored_as_number,
    whole_table,
)
from pipelines.ingest.reading.usual_names import guess_columns

RUNNING_TOTALS = "running_totals"
_MONTH = pl.col("month")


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
    """A table with one row for each shipment or each month's returns, its fields, and the last month."""
    chart = replace(chart, headers=tuple(in_usual_calendar(pl.Series(chart.headers), chart.from_1904)))
    returns = _returns(chart)
    rows = whole_table(chart)
    rows = rows.filter(non_data_kind(rows, chart).is_null())
    if rows.is_empty():
        raise InputError(f"{chart.place}: has no rows. Put one shipment on each line below the header.")
    # A triangle's rows may well be short, but none may be long.
    if "overflow" in rows and (long := rows.drop_nulls("overflow")).height:
        raise InputError(
            f"{chart.place}, line {long['line'][0]}: has more cells than the header. Correct it."
        )
    columns = _leading_columns(chart, rows, returns, inputs)
    shipped, dated = columns.pop("quantity"), columns.pop("sale_date")
    rows = _with_plain_counts(rows, [shipped, *returns.columns], inputs)
    days, labelled = _shipment_days(chart, rows, dated, inputs.sales.date_order or returns.order)
    labels = {field: pl.col(cell(index)) for field, index in columns.items()}
    written = pl.concat(rows[cell(index)] for index in returns.columns)
    shape = Shape(np.array(list(map(month_of, days))), _counts(chart, written, inputs, rows.height))
    named = next(filter(None, map(word_length, re.findall(r"\w{4,}", chart.headers[dated]))), None)
    length = _period_length(chart, returns, shape, inputs, labelled or named)
    months = np.array([last_month_of(day, length) for day in days])
    if ((months - months[0]) % length).any() or (labelled or length) < length:
        raise _unlike_periods(chart, length)
    rows = rows.with_columns(month=months)
    _refuse_repeats(chart, rows, list(labels.values()))
    ends, notes = _period_ends(chart, returns, replace(shape, months=months), length, inputs)
    counts, warnings = shape.counts, []
    if (kind := _stated(inputs, "chart_counts")) == "cumulative":
        counts = _differences(chart, rows, shape)
    elif not kind and shape.looks_cumulative() and not _has_row_sums(chart, rows, counts):
        warnings.append((RUNNING_TOTALS, _running_totals_message(counts)))
    cells = pl.concat([rows.select("line", "month", *labels.values())] * len(returns.columns)).with_columns(
        written=written, when=ends.ravel("F"), count=pl.Series(counts.ravel("F"), nan_to_null=True)
    )
    filled = _by_month(cells, length).sort("line", "when")
    fields = {"sale_date": _month_text(_MONTH), **labels}
    if source == "sales":
        fields["quantity"] = pl.col(cell(shipped))
    else:
        rows = filled
        fields |= {"failure_date": _month_text(pl.col("when")), "quantity": pl.col("returned")}
        chart = replace(chart, notes=(*chart.notes, *notes), warnings=(*chart.warnings, *warnings))
    batch = rows.select("line", *(text.alias(cell(index)) for index, text in enumerate(fields.values())))
    names = {field: chart.headers[index] for field, index in columns.items()}
    names["quantity"] = "shipped" if source == "sales" else "returns"
    headers = tuple(names.get(field, field) for field in fields)
    table = replace(chart, headers=headers, batches=lambda: iter([batch]))
    return table, {field: index for index, field in enumerate(fields)}, _last_month(cells, length)


def _stated(inputs: Inputs, setting: str) -> str | None:
    return getattr(inputs.sales, setting) or getattr(inputs.claims, setting)


def _with_plain_counts(rows: pl.DataFrame, columns: list[int], inputs: Inputs) -> pl.DataFrame:
    """Counts a merged cell once. Beside a count such as 3, with no decimals, 1,000 is a thousand."""
    rows = rows.with_columns(counted_once(rows, index) for index in columns)
    written = pl.concat(rows[cell(index)] for index in columns).str.strip_chars()
    is_stored = any(
        stored_as_number(index) in rows and rows[stored_as_number(index)].any() for index in columns
    )
    if (
        is_stored
        or inputs.sales.decimal
        or inputs.claims.decimal
        or not written.str.contains("^[1-9][0-9]*$").any()
    ):
        return rows
    text = pl.col(map(cell, columns))
    is_grouped = text.str.contains(r"^\s*[1-9][0-9]{0,2}(?:(?:,[0-9]{3})+|(?:\.[0-9]{3})+)\s*$")
    return rows.with_columns(pl.when(is_grouped).then(text.str.replace_all("[.,]", "")).otherwise(text))


def _counts(chart: Table, written: pl.Series, inputs: Inputs, height: int) -> Floats:
    """NaN for a blank cell, and -1 for one that is no count."""
    decimal = inputs.claims.decimal or inputs.sales.decimal
    reader = NumberReader(Column(chart.place, "returns"), decimal, counts=True)
    count = pl.lit(reader.read(written).value)
    reader.settle()
    is_count = (count == count.floor()) & count.is_between(0, MAX_QUANTITY)
    counts = pl.select(pl.when(is_count).then(count).when(~is_empty(tidy(pl.lit(written)))).then(-1.0))
    return counts.to_series().to_numpy().reshape(-1, height).T


def _period_length(chart: Table, returns: Periods, shape: Shape, inputs: Inputs, of_rows: int | None) -> int:
    """The months in one column. `of_rows` is what the names of the rows suggest."""
    stated = LENGTHS.get(_stated(inputs, "chart_period") or "")
    if returns.stride > 1 or (returns.unit and (len(returns.columns) > 1 or not returns.days)):
        length = returns.stride * (returns.unit or 1)
        # Months 1, 2, 3 may be a template's headers over other periods. Dates leave no doubt.
        if stated and stated != length and (returns.days or returns.stride > 1):
            raise InputError(
                f"{chart.place}: its columns go by {PERIOD_NAMES[length]}, but chart_period is "
                f'"{PERIOD_NAMES[stated]}". Correct the setting.'
            )
        return stated or length
    spacing = int(np.gcd.reduce(shape.months - shape.months.min()))
    if stated or spacing not in (3, 6, 12):
        return stated or (1 if spacing else of_rows or 1)
    if length := shape.period_length(spacing) or (of_rows if of_rows == spacing else 0):
        return length
    name = PERIOD_NAMES[spacing]
    raise FileFault(
        f"{chart.place}: its rows are a {name} apart, so its numbered columns may be months or {name}s. "
        f'Under [sales], state chart_period = "{name}" or "month".',
        chart_period=name,
    )


def _period_ends(
    chart: Table, returns: Periods, shape: Shape, length: int, inputs: Inputs
) -> tuple[Ints, list[str]]:
    """The last month of each cell's period, and notes on how the chart was understood."""
    name, notes = PERIOD_NAMES[length], []
    if length > 1:
        notes.append(
            f"was read by {name}: a shipment is dated in its {name}'s last month and returns are spread "
            f"evenly over their {name}, so the curves are observed only every {length} months"
        )
    months, first = shape.months[:, None], returns.numbers[0] // returns.stride
    if returns.days:
        ends = np.array([last_month_of(day, length) for day in returns.days]) + 0 * months
        if ((ends - months) % length).any():
            raise _unlike_periods(chart, length)
        return ends, notes
    meaning = _stated(inputs, "chart_columns") or (
        "age" if returns.says_age else shape.column_meaning(length)
    )
    if meaning is None:
        raise FileFault(
            f"{chart.place}: its numbered columns may count {name}s in service or calendar {name}s. "
            'Under [sales], state chart_columns = "age" or "calendar", or head the columns with dates.',
            chart_columns="calendar",
        )
    if meaning == "age":
        return months + length * (first + shape.positions()), notes
    # The first diagonal that is filled holds the period after shipment, or with a column 0 that of shipment.
    lead = shape.diagonals(length)[shape.marked].min(initial=1) if first else 0
    notes.append(
        f"its numbered columns were read as calendar {name}s, {shown(chart.headers[returns.columns[0]])} "
        f"ending with {pl.select(_month_text(pl.lit(months.min() + length * (first - lead)))).item()}; "
        "if that is wrong, head them with dates"
    )
    return months + length * (first + shape.diagonals(length) - lead), notes


def _unlike_periods(chart: Table, length: int) -> InputError:
    name = PERIOD_NAMES[length]
    return InputError(
        f"{chart.place}: its returns go by {name}, but its shipments do not go by the same {name}s. "
        f"Add the rows up to those {name}s, or give the returns month by month."
    )


def _differences(chart: Table, rows: pl.DataFrame, shape: Shape) -> Floats:
    totals = shape.without_padding()
    so_far = np.maximum.accumulate(np.nan_to_num(totals), axis=1)
    if (faulty := (totals < so_far).any(axis=1) | (shape.counts < 0).any(axis=1)).any():
        raise InputError(
            f"{chart.place}, line {rows['line'][int(faulty.argmax())]}: has a running total that falls, or "
            'is no whole number. Correct it, or state chart_counts = "per-period".'
        )
    return np.where(np.isnan(totals), np.nan, np.diff(so_far, prepend=0))


def _has_row_sums(chart: Table, rows: pl.DataFrame, counts: Floats) -> bool:
    """Nobody adds running totals up."""
    sums = pl.Series(np.nansum(counts, axis=1))
    return any((rows[name].cast(pl.Float64, strict=False).fill_null(0) == sums).all() for name in chart.cells)


def _running_totals_message(counts: Floats) -> str:
    return (
        f"No row of the chart ever falls, as if it held running totals. They would make "
        f"{np.nan_to_num(counts).max(axis=1).sum():,.0f} returns, and {np.nansum(counts):,.0f} were "
        'counted. Under [sales], state chart_counts = "cumulative", or else "per-period"'
    )


def _by_month(cells: pl.DataFrame, length: int) -> pl.DataFrame:
    """Spreads each count over the months of its period. A cell that is no count stays, to be rejected."""
    count, back = pl.col("count").cast(pl.Int64), pl.col("back")
    spread = pl.when((count > 0) & (pl.col("when") > _MONTH)).then(length).otherwise(1)
    # What is left over goes to each month in turn, so that small counts lean neither early nor late.
    turn = (back + pl.col("line") + pl.col("when") // length) % spread
    share = count // spread + (turn < count % spread)
    return (
        cells.drop_nulls("count")
        .with_columns(back=pl.int_ranges(spread))
        .explode("back")
        .with_columns(
            when=pl.col("when") - back,
            returned=pl.when(count < 0).then("written").otherwise(share.cast(pl.String)),
        )
    )


def _last_month(cells: pl.DataFrame, length: int) -> str | None:
    """Zeros may stand in periods that are still to come. They count unless many returns were due in them."""
    when, count = pl.col("when"), pl.col("count").abs()
    last = pl.coalesce(when.filter(count > 0).max(), when.max())
    due = count.filter(when > last - 3 * length).sum() / 3 * (when.max() - last) / length
    month = pl.when(due < SURPRISING_COUNT).then(when.max()).otherwise(last)
    return cells.drop_nulls("count").select(_month_text(month)).item()


def _returns(chart: Table) -> Periods:
    returns = periods(chart.headers)
    if not returns:
        raise InputError(
            f"{chart.place}: is no Nevada chart. Its header must name the month of shipment and the number "
            "shipped, then the periods of return with their year (2024-07, 2024 Q3) or the periods in "
            "service (1, 2, 3)."
        )
    place = f"{chart.place}, line {chart.header_line}"
    if not returns.consecutive or not (returns.days or returns.numbers[0] in (0, returns.stride)):
        listed = ", ".join(chart.headers[index] for index in returns.columns[:12])
        raise InputError(
            f"{place}: the columns of returns ({listed}) must go month by month, or by quarter, half-year "
            "or year. Add those missing."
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
    if "sale_date" in guessed and not _names_periods(rows[cell(guessed["sale_date"])]):
        del guessed["sale_date"]
    columns |= guessed
    missing = [field for field in missing if field not in columns]
    left = [index for index in free if index not in columns.values()]
    if len(missing) == len(left) == 2 and [_names_periods(rows[cell(index)]) for index in left] == [
        False,
        True,
    ]:
        left.reverse()
    if missing and len(left) != len(missing):
        raise InputError(
            f"{chart.place}: cannot tell which columns hold the month of shipment, with its year, and the "
            'number shipped. Under [sales], state columns = { sale_date = "...", quantity = "..." }.'
        )
    return columns | dict(zip(missing, left, strict=False))


def _names_periods(text: pl.Series) -> bool:
    years = text.str.contains("^ *(?:19|20)[0-9]{2}(?:[01][0-9]){0,1} *$").all() and text.n_unique() > 1
    return years or text.str.contains("[0-9][-/][0-9]|[0-9][.][0-9]+[.]|[a-zA-Z]|[0-9]{8}").all()


def _shipment_days(
    chart: Table, rows: pl.DataFrame, index: int, order: str | None
) -> tuple[list[date], int | None]:
    """A day in each row's period, and the periods' length if they are named as in 2024 Q1."""
    written = rows.select(tidy(pl.col(cell(index))).fill_null("")).to_series()
    written = in_usual_calendar(written, chart.from_1904)
    labels = [read_label(text) for text in written]
    column, length = Column(chart.place, chart.headers[index]), None
    if labels[0]:
        length = labels[0][1]
        days = [label[0] if label and label[1] == length else None for label in labels]
    else:
        reader = DateReader(column, order or _order_of_first_days(written), monthly=True)
        days = reader.read(written).value.to_list()
        reader.settle()
    if None in days:
        row = days.index(None)
        raise InputError(
            f"{column}, line {rows['line'][row]}: {shown(written[row])} is not a "
            f"{PERIOD_NAMES[length or 1]} with its year. Write all rows alike, as 2024-06, Jun 2024, "
            "2024 Q2, 2024 H1 or 2024, or delete the row."
        )
    return [day for day in days if day], length


def _order_of_first_days(written: pl.Series) -> str | None:
    """1/4/2024 below 1/1/2024 is April: read the other way, all shipments would be in one month."""
    for order, pattern in (("dmy", "^0?1[./-][0-9]{1,2}[./-]"), ("mdy", "^[0-9]{1,2}[./-]0?1[./-]")):
        if written.n_unique() > 1 and written.str.contains(pattern + "[0-9]{4}").all():
            return order
    return None


def _refuse_repeats(chart: Table, rows: pl.DataFrame, labels: list[pl.Expr]) -> None:
    key = pl.struct(_MONTH, *(tidy(label).str.to_lowercase() for label in labels))
    if (again := rows.filter(~key.is_first_distinct())).height:
        raise InputError(
            f"{chart.place}, line {again['line'][0]}: repeats a month of shipment. Add the rows up, or "
            'name the column that tells them apart under [sales], as in columns = { product = "..." }.'
        )


def _month_text(month: pl.Expr) -> pl.Expr:
    return pl.format("{}-{}", month // 12, (month % 12 + 1).cast(pl.String).str.zfill(2))
