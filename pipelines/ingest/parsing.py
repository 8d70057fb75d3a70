"""Reads one input file into a DuckDB table of prepared rows, from the file or from its stored cells."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from pipelines.config.inputs import Inputs, Source
from pipelines.database import Connection, run_sql
from pipelines.errors import InputError
from pipelines.ingest.cells import ENDS, CellReader
from pipelines.ingest.column_profiles import ColumnWatch, Profile
from pipelines.ingest.fields import (
    has_columns,
    is_filter,
    match_columns,
    overlooked_columns,
    preparing_section,
    segment_fields,
    wanted_headers,
)
from pipelines.ingest.lookups import Lookups
from pipelines.ingest.preparation import Preparer
from pipelines.ingest.reading.formats import Origin, Sought, open_table
from pipelines.ingest.reading.header import by_names
from pipelines.ingest.reading.nevada import chart_rows, find_chart_header, is_chart_table
from pipelines.ingest.reading.table import Table, cell, shown
from pipelines.ingest.records import records
from pipelines.ingest.store import COLUMNS, keep_cells, stored_cells, write_rows


@dataclass(frozen=True)
class FileFacts:
    rows: int
    fields: tuple[str, ...]
    # Date fields that are written as months, and stored as the first of the month.
    month_only: tuple[str, ...]
    notes: tuple[str, ...]
    # Each with its severity, code and message.
    findings: tuple[tuple[str, str, str], ...]
    # The sum of all costs after conversion; None if no row has one.
    cost: float | None
    currencies: tuple[str, ...]
    # The id fields in which the file shows that case matters.
    case_sensitive: tuple[str, ...]
    unread: list[Profile]
    # The last month that a Nevada chart covers, as 2024-09. No row shows it if it had no returns.
    last_month: str | None = None


def parse(
    connection: Connection,
    origin: Origin,
    source: Source,
    inputs: Inputs,
    also_sales: bool,
    scratch: Path,
    lookup_files: Sequence[Origin] = (),
) -> FileFacts:
    """Creates `rows` in the current database, with one row for each data row, and `counts` for sales.

    `also_sales` says that the sales are read from the same file.
    """
    is_chart = source != "survey" and inputs.nevada
    with open_table(origin, inputs.sections()[source], _sought(inputs, source), scratch) as table:
        beside_sales = source == "claims" and also_sales and not is_chart
        if beside_sales:
            with open_table(origin, inputs.sales, _sought(inputs, "sales"), scratch) as sales:
                beside_sales = sales.place == table.place
        if is_chart:
            table, columns, last_month = chart_rows(table, inputs, source)
            job = _Preparation(table, Lookups(table, (), (), scratch), columns, source, inputs, is_chart=True)
            return replace(job.write(connection), last_month=last_month)
        return _matched(table, source, inputs, scratch, lookup_files).write(connection, beside_sales)


def prepare_again(
    connection: Connection,
    earlier: Path,
    source: Source,
    inputs: Inputs,
    scratch: Path,
    lookup_files: Sequence[Origin],
) -> FileFacts | None:
    """As `parse`, from what it stored under other settings. None if the file itself must be read."""
    with stored_cells(earlier) as table:
        job = None
        # The columns may be on another sheet, and if they are not, the file gives the better message.
        with suppress(InputError):
            job = table and _matched(table, source, inputs, scratch, lookup_files)
        return job.write(connection) if job else None


@dataclass(frozen=True)
class _Preparation:
    table: Table
    lookups: Lookups
    columns: dict[str, int]
    source: Source
    inputs: Inputs
    is_chart: bool = False

    def write(self, connection: Connection, beside_sales: bool = False) -> FileFacts:
        table, columns, source, inputs = self.table, self.columns, self.source, self.inputs
        reader = CellReader(table, self.lookups.table.headers, columns, inputs, source)
        # Storing a clean cell beside its value would double the time and space that a large file takes.
        printed_from = {
            cell(index): field
            for field, index in columns.items()
            if source != "survey"
            and field in COLUMNS[source]
            and field not in ENDS
            and index < len(table.headers)
        }
        costs: list[float] = []
        dropped: list[int] = []

        def batches(preparer: Preparer, watch: ColumnWatch) -> Iterator[pl.DataFrame]:
            self.lookups.start_again()
            costs.clear()
            for batch in _read_ahead(table.batches()):
                as_written = reader.read(self.lookups.joined(batch))
                cells = preparer.prepared(as_written)
                watch.see(as_written, cells.text.get_column("exclusion", default=None))
                repeated = [name for name, field in printed_from.items() if cells.parsed[field].verbatim]
                rows = records(cells, source, inputs, beside_sales).drop(repeated)
                dropped.append(cells.text.height - rows.height)
                if "cost" in rows and rows["cost"].count():
                    costs.append(float(rows["cost"].sum()))
                yield rows

        # The start of the file may suggest another date order or decimal mark than the whole does.
        for _ in range(2):
            preparer, watch = Preparer(table.place, columns, inputs, source), ColumnWatch(table, columns)
            rows = write_rows(connection, batches(preparer, watch), table, printed_from, source)
            if reader.settle_optional() & reader.settle():
                break
        preparer.exchange.settle()
        notes = (*table.notes, *reader.notes())
        if not (self.is_chart or any(dropped)):
            keep_cells(connection, replace(table, notes=notes), printed_from)
        if source == "sales":
            run_sql(connection, "macros")
            run_sql(connection, "ingest/counts", {"estimate": inputs.estimate_undated})
        fields = [field for field in columns if ":" not in field and field not in reader.given_up]
        if inputs.segments and set(segment_fields(inputs)) <= set(columns):
            fields.append("segments")
        read = [index for field, index in columns.items() if not is_filter(field)]
        findings = [*preparer.findings(), *self.lookups.findings(read)]
        findings += [("warning", "unread_column", message) for message in reader.given_up.values()]
        findings += [("warning", code, message) for code, message in table.warnings]
        if preparer.may_differ_by_zeros():
            findings += _differing_by_zeros(connection)
        return FileFacts(
            rows,
            tuple(fields),
            reader.month_only(),
            (*notes, *(() if self.is_chart else overlooked_columns(table, columns, inputs, source))),
            tuple(findings),
            sum(costs) if costs else None,
            tuple(sorted(preparer.exchange.met)),
            preparer.case_sensitive(),
            watch.profiles(),
        )


def _matched(
    table: Table, source: Source, inputs: Inputs, scratch: Path, lookup_files: Sequence[Origin]
) -> _Preparation:
    lookups = Lookups(table, preparing_section(inputs, source).lookups, lookup_files, scratch)
    columns = match_columns(lookups.table, inputs, source) | lookups.key_columns
    lookups.keep(columns.values())
    return _Preparation(table, lookups, columns, source, inputs)


def _differing_by_zeros(connection: Connection) -> Iterator[tuple[str, str, str]]:
    [(count, pair)] = run_sql(connection, "inspect/zeros").fetchall()
    if count:
        message = (
            f"{count:,} ids differ from another only by leading zeros, as {shown(pair[0])} from "
            f"{shown(pair[1])}, and were counted as units of their own. Under [ids], set "
            "ignore_leading_zeros = true if they are the same units, or false if they are not"
        )
        yield "warning", "conflicting_ids", message


def _read_ahead(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Reads the next batch while the caller works on this one."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch


def _sought(inputs: Inputs, source: Source) -> Sought:
    if source != "survey" and inputs.nevada:
        return Sought(find_chart_header, is_chart_table)
    find_header = by_names(wanted_headers(inputs, source).values())
    return Sought(find_header, partial(has_columns, inputs=inputs, source=source), source)
