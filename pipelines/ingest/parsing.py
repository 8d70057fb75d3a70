"""Reads one input file into a DuckDB file of typed rows."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from pipelines.config.inputs import Source
from pipelines.config.project import Config, Project
from pipelines.ingest.cells import CellReader
from pipelines.ingest.fields import (
    has_columns,
    is_segment,
    match_columns,
    overlooked_columns,
    segment_fields,
    wanted_headers,
)
from pipelines.ingest.reading.formats import Sought, open_table
from pipelines.ingest.reading.header import by_names
from pipelines.ingest.reading.locate import input_files
from pipelines.ingest.reading.nevada import chart_rows, find_chart_header, is_chart_table
from pipelines.ingest.reading.table import Table, cell
from pipelines.ingest.records import records
from pipelines.ingest.store import write_rows


@dataclass(frozen=True)
class FileFacts:
    rows: int
    fields: tuple[str, ...]
    # Date fields that are written as months, and stored as the first of the month.
    month_only: tuple[str, ...]
    notes: tuple[str, ...]
    # The last month that a Nevada chart covers, as 2024-09. No row shows it if it had no returns.
    last_month: str | None = None


def ingest_file(path: Path, source: Source, project: Project, target: Path) -> FileFacts:
    """Writes a new DuckDB file at `target`, whose view `rows` has one row for each data row of the file."""
    config = project.config
    settings = config.inputs()[source]
    is_chart = source != "survey" and config.nevada
    with open_table(path, settings, _sought(config, source), target.parent) as table:
        beside_sales = (
            source == "claims" and not is_chart and _also_sales(path, table, project, target.parent)
        )
        if is_chart:
            table, columns, last_month = chart_rows(table, config, source)
        else:
            columns, last_month = match_columns(table, config, source), None
        reader = CellReader(table, columns, settings, config.monthly)
        # Storing a clean cell beside its value would double the time and space that a large file takes.
        printable = [field for field in columns if source != "survey" and not is_segment(field)]
        printed_from = {cell(columns[field]): field for field in printable}

        def batches() -> Iterator[pl.DataFrame]:
            for batch in _read_ahead(table.batches()):
                cells = reader.read(batch)
                repeated = [name for name, field in printed_from.items() if cells.parsed[field].verbatim]
                yield records(cells, source, config, beside_sales).drop(repeated)

        rows = write_rows(batches(), table, printed_from, source, config.resources, target)
        if not reader.settle():
            # The start of the file suggested another date order or decimal mark than the whole does.
            rows = write_rows(batches(), table, printed_from, source, config.resources, target)
    fields = [field for field in columns if not is_segment(field)]
    if config.analysis.segments and set(segment_fields(config)) <= set(columns):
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


def _sought(config: Config, source: Source) -> Sought:
    if source != "survey" and config.nevada:
        return Sought(find_chart_header, is_chart_table)
    find_header = by_names(wanted_headers(config, source).values())
    return Sought(find_header, partial(has_columns, config=config, source=source), source)


def _also_sales(path: Path, claims: Table, project: Project, scratch: Path) -> bool:
    """Whether the sales are read from the same table as these claims."""
    if not any(path.samefile(file) for file in input_files(project, "sales")):
        return False
    with open_table(path, project.config.sales, _sought(project.config, "sales"), scratch) as sales:
        return sales.place == claims.place
