"""Reads one input file into a DuckDB table of typed rows."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from pipelines.config.inputs import Inputs, Source
from pipelines.database import Connection, run_sql
from pipelines.ingest.cells import CellReader
from pipelines.ingest.fields import (
    has_columns,
    is_segment,
    match_columns,
    overlooked_columns,
    segment_fields,
    wanted_headers,
)
from pipelines.ingest.reading.formats import Origin, Sought, open_table
from pipelines.ingest.reading.header import by_names
from pipelines.ingest.reading.nevada import chart_rows, find_chart_header, is_chart_table
from pipelines.ingest.reading.table import cell
from pipelines.ingest.records import records
from pipelines.ingest.store import COLUMNS, write_rows

_ENDS = ("warranty_end_date", "removal_date")


@dataclass(frozen=True)
class FileFacts:
    rows: int
    fields: tuple[str, ...]
    # Date fields that are written as months, and stored as the first of the month.
    month_only: tuple[str, ...]
    notes: tuple[str, ...]
    # The last month that a Nevada chart covers, as 2024-09. No row shows it if it had no returns.
    last_month: str | None = None


def parse(
    connection: Connection, origin: Origin, source: Source, inputs: Inputs, also_sales: bool, scratch: Path
) -> FileFacts:
    """Creates `rows` in the current database, with one row for each data row, and `counts` for sales.

    `also_sales` says that the sales are read from the same file.
    """
    settings = inputs.sections()[source]
    is_chart = source != "survey" and inputs.nevada
    with open_table(origin, settings, _sought(inputs, source), scratch) as table:
        beside_sales = source == "claims" and also_sales and not is_chart
        if beside_sales:
            with open_table(origin, inputs.sales, _sought(inputs, "sales"), scratch) as sales:
                beside_sales = sales.place == table.place
        if is_chart:
            table, columns, last_month = chart_rows(table, inputs, source)
        else:
            columns, last_month = match_columns(table, inputs, source), None
        reader = CellReader(table, columns, settings, inputs.monthly)
        # Storing a clean cell beside its value would double the time and space that a large file takes.
        printable = [field for field in columns if source != "survey" and not is_segment(field)]
        printable = [field for field in printable if field in COLUMNS[source] and not field.endswith(_ENDS)]
        printed_from = {cell(columns[field]): field for field in printable}

        def batches() -> Iterator[pl.DataFrame]:
            for batch in _read_ahead(table.batches()):
                cells = reader.read(batch)
                repeated = [name for name, field in printed_from.items() if cells.parsed[field].verbatim]
                yield records(cells, source, inputs, beside_sales).drop(repeated)

        rows = write_rows(connection, batches(), table, printed_from, source)
        if not reader.settle():
            # The start of the file suggested another date order or decimal mark than the whole does.
            rows = write_rows(connection, batches(), table, printed_from, source)
    if source == "sales":
        run_sql(connection, "macros")
        run_sql(connection, "ingest/counts", {"estimate": inputs.estimate_undated})
    fields = [field for field in columns if not is_segment(field)]
    if inputs.segments and set(segment_fields(inputs)) <= set(columns):
        fields.append("segments")
    notes = (*table.notes, *reader.notes(), *(() if is_chart else overlooked_columns(table, columns, source)))
    return FileFacts(rows, tuple(fields), reader.month_only(), notes, last_month)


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
