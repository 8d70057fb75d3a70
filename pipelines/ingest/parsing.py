"""Reads one input file into a DuckDB table of prepared rows, from the file or from its stored cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from pipelines.config.inputs import Inputs, Source
from pipelines.database import Connection, run_sql
from pipelines.errors import InputError
from pipelines.ingest.cells import ENDS, CellReader
from pipelines.ingest.column_profiles import ColumnWatch, Profile
from pipelines.ingest.current_modes import last_numbers
from pipelines.ingest.early_dates import EarlyDates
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
from pipelines.ingest.reading.table import Table, cell, file_spans, shown
from pipelines.ingest.records import records
from pipelines.ingest.store import COLUMNS, count_sales, keep_cells, stored_cells, write_rows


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
    with opened(origin, source, inputs, also_sales, scratch) as (table, beside_sales):
        if is_chart(source, inputs):
            table, columns, last_month = chart_rows(table, inputs, source)
            job = Preparation(table, Lookups(table, inputs.sales, (), scratch), columns, source, inputs, {})
            return replace(job.write(connection), last_month=last_month)
        return matched(table, source, inputs, scratch, lookup_files).write(connection, beside_sales)


def is_chart(source: Source, inputs: Inputs) -> bool:
    return source != "survey" and inputs.nevada


@contextmanager
def opened(
    origin: Origin, source: Source, inputs: Inputs, also_sales: bool, scratch: Path
) -> Iterator[tuple[Table, bool]]:
    """The source's table in that file, and whether these are claims in the very table of the sales."""
    with open_table(origin, inputs.sections()[source], _sought(inputs, source), scratch) as table:
        beside_sales = source == "claims" and also_sales and not is_chart(source, inputs)
        if beside_sales:
            with open_table(origin, inputs.sales, _sought(inputs, "sales"), scratch) as sales:
                beside_sales = sales.place == table.place
        yield table, beside_sales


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
            job = table and matched(table, source, inputs, scratch, lookup_files)
        return job.write(connection) if job else None


@dataclass(frozen=True)
class Outcome:
    facts: list[FileFacts]  # of each file
    # What is noted of the first file's cells, if every data row was kept.
    cell_notes: tuple[str, ...] | None
    may_differ_by_zeros: bool


@dataclass(frozen=True)
class Preparation:
    table: Table
    lookups: Lookups
    columns: dict[str, int]
    source: Source
    inputs: Inputs
    last_numbers: Mapping[str, str]  # see `current_modes.py`

    def write(self, connection: Connection, beside_sales: bool = False) -> FileFacts:
        table, source = self.table, self.source
        # Storing a clean cell beside its value would double the time and space that a large file takes.
        printed_from = {
            cell(index): field
            for field, index in self.columns.items()
            if source != "survey"
            and field in COLUMNS[source]
            and field not in ENDS
            and index < len(table.headers)
        }
        store = partial(write_rows, connection, table=table, printed_from=printed_from, source=source)
        outcome = self.run(store, [table], beside_sales, printed_from)
        if outcome.cell_notes is not None and not is_chart(source, self.inputs):
            keep_cells(connection, replace(table, notes=outcome.cell_notes), printed_from)
        return finished(connection, {0: outcome.facts[0]}, outcome.may_differ_by_zeros, source, self.inputs)[
            0
        ]

    def run(
        self,
        store: Callable[[Iterator[pl.DataFrame]], None],
        files: Sequence[Table],
        beside_sales: bool,
        printed_from: Mapping[str, str],
    ) -> Outcome:
        """`table` holds the rows of the `files`. If `store` is called again, its first rows are void."""
        table, columns, source, inputs, parts = self.table, self.columns, self.source, self.inputs, len(files)
        reader = CellReader(table, self.lookups.table.headers, columns, inputs, source, parts)

        def batches(
            preparer: Preparer, watch: ColumnWatch, early: EarlyDates, tally: _Tally
        ) -> Iterator[pl.DataFrame]:
            self.lookups.start_again()
            for batch in _read_ahead(table.batches()):
                as_written = reader.read(self.lookups.joined(batch, parts))
                cells = preparer.prepared(as_written)
                watch.see(as_written, cells.text.get_column("exclusion", default=None))
                early.see(cells)
                repeated = [name for name, field in printed_from.items() if cells.parsed[field].verbatim]
                rows = records(cells, source, inputs, beside_sales).drop(repeated)
                tally.add(rows, cells.text.height)
                yield rows

        # The start of the file may suggest another date order or decimal mark than the whole does.
        for _ in range(2):
            preparer, tally = Preparer(table.place, columns, inputs, source, self.last_numbers), _Tally(parts)
            watch, early = ColumnWatch(table, columns, parts), EarlyDates()
            store(batches(preparer, watch, early, tally))
            if self.lookups.settle() & (parts > 1 or reader.settle_optional() & reader.settle()):
                break
        fields = [field for field in columns if ":" not in field and field not in reader.given_up]
        if inputs.segments and set(segment_fields(inputs)) <= set(columns):
            fields.append("segments")
        read = [index for field, index in columns.items() if not is_filter(field)]
        overlooked = [] if is_chart(source, inputs) else overlooked_columns(table, columns, inputs, source)
        facts = []
        for part, (file, unread) in enumerate(zip(files, watch.profiles(), strict=True)):
            preparer.exchange.settle(part)
            findings = [*preparer.findings(part), *self.lookups.findings(read, part)]
            findings += [*reader.findings(part), *early.findings(part)]
            findings += [("warning", code, message) for code, message in file.warnings]
            facts.append(
                FileFacts(
                    tally.rows[part],
                    tuple(fields),
                    reader.month_only(),
                    (*file.notes, *reader.notes(part), *overlooked),
                    tuple(findings),
                    tally.costs.get(part),
                    tuple(sorted(preparer.exchange.met[part])),
                    preparer.case_sensitive(part),
                    unread,
                )
            )
        notes = None if tally.dropped else (*table.notes, *reader.notes(0))
        return Outcome(facts, notes, preparer.may_differ_by_zeros())


class _Tally:
    """The rows and the cost of each file."""

    def __init__(self, files: int) -> None:
        self.rows, self.costs, self.dropped = [0] * files, dict[int, float](), False

    def add(self, batch: pl.DataFrame, data_rows: int) -> None:
        self.dropped |= batch.height < data_rows
        costs = batch.get_column("cost", default=None)
        for part, span in enumerate(file_spans(batch, len(self.rows))):
            self.rows[part] += span.stop - span.start
            if costs is not None and (own := costs[span]).null_count() < len(own):
                self.costs[part] = self.costs.get(part, 0.0) + float(own.sum())


def matched(
    table: Table, source: Source, inputs: Inputs, scratch: Path, lookup_files: Sequence[Origin]
) -> Preparation:
    """`lookup_files` are the section's `side_files`."""
    section, last = preparing_section(inputs, source), {}
    lookups = Lookups(table, section, lookup_files[: len(section.lookups)], scratch)
    if source == "claims" and inputs.claims.supersessions:
        last = last_numbers(inputs.claims.supersessions, lookup_files[-1], scratch)
    columns = match_columns(lookups.table, inputs, source) | lookups.key_columns
    lookups.keep(columns.values())
    return Preparation(table, lookups, columns, source, inputs, last)


def finished(
    connection: Connection, facts: Mapping[int, FileFacts], check_zeros: bool, source: Source, inputs: Inputs
) -> dict[int, FileFacts]:
    """Does what needs all of the stored `rows`. The facts are by `part`."""
    count_sales(connection, source, inputs.estimate_undated)
    facts = dict(facts)
    for part, count, pair in run_sql(connection, "inspect/zeros").fetchall() if check_zeros else ():
        message = (
            f"{count:,} ids differ from another only by leading zeros, as {shown(pair[0])} from "
            f"{shown(pair[1])}, and were counted as units of their own. Under [ids], set "
            "ignore_leading_zeros = true if they are the same units, or false if they are not"
        )
        finding = "warning", "conflicting_ids", message
        facts[part] = replace(facts[part], findings=(*facts[part].findings, finding))
    return facts


def _read_ahead(batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Reads the next batch while the caller works on this one."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, batches, None)
        while (batch := coming.result()) is not None:
            coming = reader.submit(next, batches, None)
            yield batch


def _sought(inputs: Inputs, source: Source) -> Sought:
    if is_chart(source, inputs):
        return Sought(find_chart_header, is_chart_table)
    find_header = by_names(wanted_headers(inputs, source).values())
    return Sought(find_header, partial(has_columns, inputs=inputs, source=source), source)
