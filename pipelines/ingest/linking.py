"""Links claims to their units and ranks the versions of each, once for all months."""

import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING

from pipelines.config.project import Project
from pipelines.database import Connection, attach, connect, fetch, keep_little, register, run_sql, use_draft
from pipelines.errors import RunError
from pipelines.ingest.cache import Cache
from pipelines.ingest.inventory import Inventory
from pipelines.progress import announce
from pipelines.warehouse.layout import Warehouse

if TYPE_CHECKING:
    import polars as pl

CONFLICT = "another row has this id, with other values"
OTHER_CASE = "another row has this id, in other case"
OTHER_SALE_DATE = "another row has this id, with another sale date"
_OTHER_OPEN_FILES = 256
_HASHES_AT_ONCE = 25_000_000
# Each connection opens every ingested table, and may use all the memory that DuckDB is allowed.
_ONE_AT_A_TIME = Lock()


def allow_open_files(inputs: int) -> None:
    if sys.platform != "win32":
        import resource

        needed = inputs + _OTHER_OPEN_FILES
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= hard < needed:
            raise RunError(
                f"{inputs:,} tables of input files need {needed:,} open files, but this process may have "
                f"{hard:,} (`ulimit -Hn`). Raise that limit, or combine the files into fewer."
            )
        if 0 <= soft < needed:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def repeated_values(hashes: "pl.Series") -> "pl.Series":
    """NumPy sorts ten million numbers in a fraction of the time that grouping them takes."""
    import polars as pl  # a run with nothing to do needs no Polars

    ordered = hashes.drop_nulls().to_numpy(writable=True)
    ordered.sort()
    return pl.Series(hashes.name, ordered[1:][ordered[1:] == ordered[:-1]]).unique()


def expose_rows(connection: Connection, inventory: Inventory, databases: Mapping[str, str]) -> None:
    """Creates `sales_rows`, `claims_rows`, `survey_rows` and `sales_counts` over the ingested files.

    `databases` has the name under which the connection knows each `IngestedFile.table`.
    """
    run_sql(connection, "macros")
    run_sql(connection, "link/no_survey")
    for source, files in inventory.files.items():
        connection.execute(f"SET VARIABLE {source}_files = ?", [[file.name for file in files]])
        numbers: dict[str, dict[int, int]] = defaultdict(dict)
        for number, file in enumerate(files):
            numbers[databases[file.table]][file.part] = number
        spelt = ["coalesce(cased_unit, unit) AS unit"] if "unit_id" in inventory.case_sensitive else []
        if source == "claims" and "claim_id" in inventory.case_sensitive:
            spelt.append("claim_id || coalesce(chr(31) || cased_claim, '') AS claim_id")
        for table in ("rows", "counts") if source == "sales" else ("rows",):
            replaced = f"REPLACE ({', '.join(spelt)})" if spelt and table == "rows" else ""
            tables = [_numbered(f"{name}.{table}", parts, replaced) for name, parts in numbers.items()]
            connection.execute(f"CREATE OR REPLACE TEMP VIEW {source}_{table} AS {_union(tables)}")


def _numbered(table: str, numbers: Mapping[int, int], replaced: str) -> str:
    """The rows of those parts, each with the number of its `file`. A table may hold files that are gone."""
    first, last = min(numbers), max(numbers)
    shifts = {number - part for part, number in numbers.items()}
    if len(shifts) == 1 and last - first + 1 == len(numbers):
        file, known = f"part + {shifts.pop()}", f"part BETWEEN {first} AND {last}"
    else:
        # As one text, which is parsed many times faster than a list of thousands of numbers.
        listed = ", ".join(str(numbers.get(part, "NULL")) for part in range(last + 1))
        file = f"('[{listed}]'::INTEGER[])[part + 1]"
        known = f"{file} IS NOT NULL"
    return f"SELECT {file} AS file, * EXCLUDE (part) {replaced} FROM {table} WHERE {known}"


def _union(queries: Sequence[str]) -> str:
    """Nested by halves, since a chain of a thousand tables would be too deep for the parser."""
    half = len(queries) // 2
    return f"({_union(queries[:half])}) UNION ALL BY NAME ({_union(queries[half:])})" if half else queries[0]


def link(connection: Connection, inventory: Inventory) -> None:
    """Creates the linked tables in the connection's current database."""
    inputs = inventory.inputs
    parameters = {
        "conflict": CONFLICT,
        "other_case": OTHER_CASE,
        "other_sale_date": OTHER_SALE_DATE,
        "lines": inputs.claims.repeated_ids == "lines",
        "separate_repeats": inputs.claims.same_day_repeats == "separate",
        "estimate": inputs.estimate_undated,
        "replace_sales": inputs.sales.overlap == "replace",
        "several_sales_files": len(inventory.files["sales"]) > 1,
        "several_claims_files": len(inventory.files["claims"]) > 1,
    }
    run_sql(connection, "link/identities")
    _find_repeated(connection, "identity", "keyed_claims", "repeated_claims", inventory.rows("claims"))
    run_sql(connection, "link/claims", parameters)
    _find_repeated(connection, "unit", "sales_rows", "repeated_units", inventory.rows("sales"))
    run_sql(connection, "link/sales", parameters)


def _find_repeated(connection: Connection, column: str, view: str, table: str, rows: int) -> None:
    """Hashes are spread evenly, so each range of them holds a known share of the rows."""
    connection.execute(f"CREATE OR REPLACE TEMP TABLE {table} ({column} UBIGINT)")
    ranges = rows // _HASHES_AT_ONCE + 1
    for start, end in pairwise(2**64 * number // ranges for number in range(ranges + 1)):
        within = f"WHERE {column} BETWEEN {start}::UBIGINT AND {end - 1}::UBIGINT" if ranges > 1 else ""
        hashes = fetch(connection, f"SELECT {column} FROM {view} {within}").to_series()
        register(connection, "repeats", repeated_values(hashes).to_frame())
        connection.execute(f"INSERT INTO {table} FROM repeats")


@contextmanager
def open_linked(
    project: Project, inventory: Inventory, work: Path, keep: bool = True
) -> Iterator[Connection]:
    """A connection that has the linked tables and the ingested rows."""
    inventory.require_linkable()
    tables = {file.table: file.table_file(work) for files in inventory.files.values() for file in files}
    allow_open_files(len(tables))
    with _ONE_AT_A_TIME, connect(project.config.resources, work) as connection:
        databases = {table: f"ingested_{number}" for number, table in enumerate(tables)}
        for table, file in tables.items():
            attach(connection, file, databases[table])
        expose_rows(connection, inventory, databases)

        def make(target: Path) -> None:
            announce("Linking claims to sales")
            use_draft(connection, target)
            link(connection, inventory)
            connection.execute("CHECKPOINT; USE memory; DETACH draft")

        linked = Cache(Warehouse(project.warehouse), work, keep).pinned(
            f"{inventory.linked_key}.duckdb", make
        )
        keep_little(connection, project.config.resources)
        attach(connection, linked, "linked")
        connection.execute("USE linked")
        yield connection
