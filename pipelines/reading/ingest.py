"""Reads one input file into a DuckDB file of typed rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from pipelines.config.inputs import Source
from pipelines.config.project import Project
from pipelines.reading.cells import CellReader
from pipelines.reading.fields import is_segment, match_columns, segment_fields, wanted_headers
from pipelines.reading.formats import file_format, open_table
from pipelines.reading.locate import input_files
from pipelines.reading.records import records
from pipelines.reading.store import write_rows
from pipelines.reading.table import cell


@dataclass(frozen=True)
class FileFacts:
    rows: int
    fields: tuple[str, ...]
    # Date fields that are written as months, and stored as the first of the month.
    month_only: tuple[str, ...]
    notes: tuple[str, ...]


def ingest_file(path: Path, source: Source, project: Project, target: Path) -> FileFacts:
    """Writes a new DuckDB file at `target`, whose view `rows` has one row for each data row of the file."""
    config = project.config
    settings = config.inputs()[source]
    beside_sales = source == "claims" and _also_sales(path, project)
    with open_table(path, settings, wanted_headers(config, source).values(), target.parent) as table:
        columns = match_columns(table, config, source)
        reader = CellReader(table, columns, settings, config.monthly)
        # Storing a clean cell beside its value would double the time and space that a large file takes.
        printable = [field for field in columns if source != "survey" and not is_segment(field)]
        printed_from = {cell(columns[field]): field for field in printable}

        def batches() -> Iterator[pl.DataFrame]:
            for batch in table.batches():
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
    return FileFacts(rows, tuple(fields), reader.month_only(), (*table.notes, *reader.notes()))


def _also_sales(path: Path, project: Project) -> bool:
    sales, claims = project.config.sales, project.config.claims
    parts = {"workbook": (sales.sheet, claims.sheet), "database": (sales.table, claims.table)}
    first, second = parts.get(file_format(path), (None, None))
    return first == second and any(path.samefile(file) for file in input_files(project, "sales"))
