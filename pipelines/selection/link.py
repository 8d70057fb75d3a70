"""Links claims to their units and ranks the versions of each, once for all months."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from pipelines.config.inputs import Source
from pipelines.config.project import Config
from pipelines.database import Connection, attach, register, run_sql
from pipelines.selection.row_findings import CONFLICT

_OTHER_OPEN_FILES = 256


def expose_rows(connection: Connection, tables: Mapping[Source, Sequence[str]]) -> None:
    """Creates `sales_rows`, `claims_rows` and `survey_rows` over one table per file, earliest file first."""
    run_sql(connection, "link/no_survey")
    for source, names in tables.items():
        files = _union([f"SELECT {n} AS file, * FROM {name}" for n, name in enumerate(names)])
        connection.execute(f"CREATE OR REPLACE TEMP VIEW {source}_rows AS {files}")


def _union(queries: Sequence[str]) -> str:
    """Nested by halves, since a chain of a thousand daily files would be too deep for the parser."""
    half = len(queries) // 2
    return f"({_union(queries[:half])}) UNION ALL BY NAME ({_union(queries[half:])})" if half else queries[0]


def _allow_open_files(count: int) -> None:
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


def attach_rows(connection: Connection, files: Mapping[Source, Sequence[Path]]) -> None:
    _allow_open_files(sum(map(len, files.values())) + _OTHER_OPEN_FILES)
    tables: dict[Source, list[str]] = {source: [] for source in files}
    for source, paths in files.items():
        for number, path in enumerate(paths):
            attach(connection, path, f"{source}_{number}")
            tables[source].append(f"{source}_{number}.rows")
    expose_rows(connection, tables)


def link(connection: Connection, config: Config, file_counts: Mapping[Source, int]) -> None:
    """Creates the linked tables in the connection's current database."""
    parameters = {
        "conflict": CONFLICT,
        "estimate": config.analysis.undated_units == "estimate",
        "replace_sales": config.sales.overlap == "replace",
        "replace_claims": config.claims.overlap == "replace",
        "several_sales_files": file_counts["sales"] > 1,
        "several_claims_files": file_counts["claims"] > 1,
    }
    run_sql(connection, "link/claims", parameters)
    _find_repeated_units(connection)
    run_sql(connection, "link/sales", parameters)


def _find_repeated_units(connection: Connection) -> None:
    """NumPy sorts ten million hashes in a tenth of the time that DuckDB takes to group them."""
    query = "SELECT hash(unit_id) AS unit FROM sales_rows WHERE unit_id IS NOT NULL"
    units = np.asarray(connection.execute(query).fetchnumpy()["unit"])
    units.sort()
    register(connection, "repeats", pl.DataFrame({"unit": units[1:][units[1:] == units[:-1]]}))
    connection.execute("CREATE OR REPLACE TEMP TABLE repeated_units AS SELECT DISTINCT unit FROM repeats")
