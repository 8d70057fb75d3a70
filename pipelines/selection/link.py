"""Links claims to their units and ranks the versions of each, once for all months."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from pipelines.config.inputs import Source
from pipelines.config.project import Config
from pipelines.database import Connection, attach, fetch, register, run_sql
from pipelines.selection.repeats import repeated_values
from pipelines.selection.row_findings import CONFLICT


def expose_rows(connection: Connection, databases: Mapping[Source, Sequence[str]]) -> None:
    """Creates `sales_rows`, `claims_rows`, `survey_rows` and `sales_counts` over the ingested files."""
    run_sql(connection, "macros")
    run_sql(connection, "link/no_survey")
    for source, table in [*((source, "rows") for source in databases), ("sales", "counts")]:
        files = [f"SELECT {n} AS file, * FROM {name}.{table}" for n, name in enumerate(databases[source])]
        connection.execute(f"CREATE OR REPLACE TEMP VIEW {source}_{table} AS {_union(files)}")


def _union(queries: Sequence[str]) -> str:
    """Nested by halves, since a chain of a thousand daily files would be too deep for the parser."""
    half = len(queries) // 2
    return f"({_union(queries[:half])}) UNION ALL BY NAME ({_union(queries[half:])})" if half else queries[0]


def attach_rows(connection: Connection, files: Mapping[Source, Sequence[Path]]) -> None:
    databases: dict[Source, list[str]] = {source: [] for source in files}
    for source, paths in files.items():
        for number, path in enumerate(paths):
            attach(connection, path, f"{source}_{number}")
            databases[source].append(f"{source}_{number}")
    expose_rows(connection, databases)


def link(connection: Connection, config: Config, file_counts: Mapping[Source, int]) -> None:
    """Creates the linked tables in the connection's current database."""
    parameters = {
        "conflict": CONFLICT,
        "estimate": config.analysis.undated_units == "estimate",
        "replace_sales": config.sales.overlap == "replace",
        "several_sales_files": file_counts["sales"] > 1,
        "several_claims_files": file_counts["claims"] > 1,
    }
    run_sql(connection, "link/identities")
    _find_repeated(connection, "identity", "keyed_claims", "repeated_claims")
    run_sql(connection, "link/claims", parameters)
    _find_repeated(connection, "unit", "sales_rows", "repeated_units")
    run_sql(connection, "link/sales", parameters)


def _find_repeated(connection: Connection, column: str, view: str, table: str) -> None:
    hashes = fetch(connection, f"SELECT {column} FROM {view}").to_series()
    register(connection, "repeats", repeated_values(hashes).to_frame())
    connection.execute(f"CREATE OR REPLACE TEMP TABLE {table} AS FROM repeats")
