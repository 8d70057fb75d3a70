"""Links claims to their units and ranks the versions of each, once for all months."""

import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING

from pipelines.config.inputs import Inputs, Source
from pipelines.config.project import Project
from pipelines.database import Connection, attach, connect, fetch, register, run_sql, use_draft
from pipelines.errors import RunError
from pipelines.ingest.files import pinned
from pipelines.ingest.inventory import Inventory
from pipelines.progress import announce
from pipelines.warehouse.layout import Warehouse

if TYPE_CHECKING:
    import polars as pl

CONFLICT = "another row has this id, with other values"
OTHER_CASE = "another row has this id, in other case"
OTHER_SALE_DATE = "another row has this id, with another sale date"
_OTHER_OPEN_FILES = 256
# Each connection opens every input file, and may use all the memory that DuckDB is allowed.
_ONE_AT_A_TIME = Lock()


def allow_open_files(inputs: int) -> None:
    if sys.platform != "win32":
        import resource

        needed = inputs + _OTHER_OPEN_FILES
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= hard < needed:
            raise RunError(
                f"{inputs:,} input files need {needed:,} open files, but this process may have {hard:,} "
                "(`ulimit -Hn`). Raise that limit, or combine the files into fewer."
            )
        if 0 <= soft < needed:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def repeated_values(hashes: "pl.Series") -> "pl.Series":
    """NumPy sorts ten million numbers in a fraction of the time that grouping them takes."""
    import polars as pl  # a run with nothing to do needs no Polars

    ordered = hashes.drop_nulls().to_numpy(writable=True)
    ordered.sort()
    return pl.Series(hashes.name, ordered[1:][ordered[1:] == ordered[:-1]]).unique()


def expose_rows(
    connection: Connection, databases: Mapping[Source, Sequence[str]], case_sensitive: Collection[str]
) -> None:
    """Creates `sales_rows`, `claims_rows`, `survey_rows` and `sales_counts` over the ingested files."""
    run_sql(connection, "macros")
    run_sql(connection, "link/no_survey")
    for source, table in [*((source, "rows") for source in databases), ("sales", "counts")]:
        spelt = ["coalesce(cased_unit, unit) AS unit"] if "unit_id" in case_sensitive else []
        if source == "claims" and "claim_id" in case_sensitive:
            spelt.append("claim_id || coalesce(chr(31) || cased_claim, '') AS claim_id")
        columns = f"* REPLACE ({', '.join(spelt)})" if spelt and table == "rows" else "*"
        files = [
            f"SELECT {n} AS file, {columns} FROM {name}.{table}" for n, name in enumerate(databases[source])
        ]
        connection.execute(f"CREATE OR REPLACE TEMP VIEW {source}_{table} AS {_union(files)}")


def name_claims_files(connection: Connection, inventory: Inventory) -> None:
    connection.execute("SET VARIABLE claims_files = ?", [[file.name for file in inventory.files["claims"]]])


def _union(queries: Sequence[str]) -> str:
    """Nested by halves, since a chain of a thousand daily files would be too deep for the parser."""
    half = len(queries) // 2
    return f"({_union(queries[:half])}) UNION ALL BY NAME ({_union(queries[half:])})" if half else queries[0]


def attach_rows(
    connection: Connection, files: Mapping[Source, Sequence[Path]], case_sensitive: Collection[str]
) -> None:
    databases: dict[Source, list[str]] = {source: [] for source in files}
    for source, paths in files.items():
        for number, path in enumerate(paths):
            attach(connection, path, f"{source}_{number}")
            databases[source].append(f"{source}_{number}")
    expose_rows(connection, databases, case_sensitive)


def link(connection: Connection, inputs: Inputs, file_counts: Mapping[Source, int]) -> None:
    """Creates the linked tables in the connection's current database."""
    parameters = {
        "conflict": CONFLICT,
        "other_case": OTHER_CASE,
        "other_sale_date": OTHER_SALE_DATE,
        "lines": inputs.claims.repeated_ids == "lines",
        "separate_repeats": inputs.claims.same_day_repeats == "separate",
        "estimate": inputs.estimate_undated,
        "replace_sales": inputs.sales.overlap == "replace",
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


def linked_key(inventory: Inventory) -> str:
    return inventory.linked_key


@contextmanager
def open_linked(
    project: Project, inventory: Inventory, work: Path, keep: bool = True
) -> Iterator[Connection]:
    """A connection that has the linked tables and the ingested rows."""
    inventory.require_linkable()
    allow_open_files(sum(map(len, inventory.files.values())))
    with _ONE_AT_A_TIME, connect(project.config.resources, work) as connection:
        tables = {
            source: [file.table_file(work) for file in files] for source, files in inventory.files.items()
        }
        attach_rows(connection, tables, inventory.case_sensitive)
        name_claims_files(connection, inventory)

        def make(target: Path) -> None:
            announce("Linking claims to sales")
            use_draft(connection, target)
            link(connection, inventory.inputs, {source: len(files) for source, files in tables.items()})
            connection.execute("CHECKPOINT; USE memory; DETACH draft")

        linked = pinned(Warehouse(project.warehouse), f"{linked_key(inventory)}.duckdb", work, make, keep)
        attach(connection, linked, "linked")
        connection.execute("USE linked")
        yield connection
