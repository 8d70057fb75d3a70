"""Private DuckDB connections, the named SQL files, and moving frames in and out."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb

if TYPE_CHECKING:
    import polars as pl

    from pipelines.config.operations import Resources

Connection = duckdb.DuckDBPyConnection

# An editable install keeps the SQL at the repository root, a wheel inside the package.
_PACKAGE = Path(__file__).parent
SQL_FOLDER = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parent / "sql"

# The rest of the memory is for Python, Polars and what DuckDB does not count.
_DUCKDB_SHARE = 0.45
# DuckDB keeps what it has read or written up to its limit, which is wasted where rows only pass through.
_PASSING_SHARE, _BYTES_PER_THREAD = 0.1, 200_000_000


def connect(resources: "Resources | None" = None, spill: Path | None = None) -> Connection:
    """An in-memory connection. Files are attached to it, so that a replaced file is seen anew."""
    settings: dict[str, Any] = {"autoinstall_known_extensions": False}
    if spill:
        settings["temp_directory"] = str(spill)
    if resources and spill:
        settings["memory_limit"] = f"{int(resources.memory() * _DUCKDB_SHARE)}B"
    if resources:
        settings["threads"] = resources.cores()
    connection = duckdb.connect(config=settings)
    connection.execute("SET enable_progress_bar = false")
    return connection


def keep_little(connection: Connection, resources: "Resources") -> None:
    """For a connection whose rows only pass through, on their way to or from Polars."""
    limit = max(int(resources.memory() * _PASSING_SHARE), _BYTES_PER_THREAD * resources.cores())
    connection.execute(f"SET memory_limit = '{min(limit, int(resources.memory() * _DUCKDB_SHARE))}B'")


@cache
def sql_text(name: str) -> str:
    return (SQL_FOLDER / f"{name}.sql").read_text(encoding="utf-8")


def run_sql(connection: Connection, name: str, parameters: Mapping[str, Any] | None = None) -> Connection:
    """Runs each statement of `sql/<name>.sql`."""
    for statement in re.split(r";[ \t]*\n", sql_text(name)):
        if statement.strip():
            connection.execute(statement, _mentioned(statement, parameters))
    return connection


def _mentioned(statement: str, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    names = set(re.findall(r"\$(\w+)", statement))
    return {name: value for name, value in (parameters or {}).items() if name in names}


def literal(text: str | Path) -> str:
    """For the few statements that take no parameters, such as ATTACH."""
    return "'" + str(text).replace("'", "''") + "'"


def file_pattern(file: Path) -> str:
    """DuckDB would read the brackets and stars of a folder's name as a pattern."""
    return "".join(f"[{sign}]" if sign in "[*?" else sign for sign in str(file))


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def attach(connection: Connection, file: Path, name: str) -> None:
    connection.execute(f"ATTACH {literal(file)} AS {name} (READ_ONLY)")


def use_draft(connection: Connection, file: Path) -> None:
    """Makes a new file the current database, named `draft`, for data that can be made again."""
    # A file that is cut short is thrown away, so it needs no log.
    connection.execute(f"ATTACH {literal(file)} AS draft (RECOVERY_MODE no_wal_writes); USE draft")
    # Trying these on each column takes longer than making the data.
    connection.execute("SET disabled_compression_methods = 'zstd,fsst,rle,alp,alprd'")


class _ArrowStream:
    """Hides the frame's type from DuckDB, which would otherwise require pyarrow."""

    def __init__(self, frame: "pl.DataFrame") -> None:
        self._frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._frame.__arrow_c_stream__(requested_schema)


def register(connection: Connection, name: str, frame: "pl.DataFrame") -> None:
    connection.register(name, _ArrowStream(frame))


def fetch(connection: Connection, query: str, parameters: Mapping[str, Any] | None = None) -> "pl.DataFrame":
    import polars as pl

    return pl.DataFrame(connection.sql(query, params=_mentioned(query, parameters) or None))


def fetch_compact(connection: Connection, query: str, parameters: Mapping[str, Any]) -> "pl.DataFrame":
    """For many rows whose texts are few. Those become categorical, and an empty column takes no memory."""
    import polars as pl

    rows = pl.scan_arrow_c_stream(connection.sql(query, params=_mentioned(query, parameters) or None))
    schema = rows.cast({pl.String: pl.Categorical}).collect_schema()
    columns, height = {name: pl.Series(name, dtype=kind) for name, kind in schema.items()}, 0
    for batch in rows.collect_batches():
        for piece in (each for each in batch if each.count()):
            # Copied at once, so that DuckDB's buffers are used again rather than piled up.
            _padded(columns[piece.name], height).extend(piece.cast(schema[piece.name]))
        height += batch.height
    return pl.DataFrame(
        [_padded(each, height) if len(each) else each.clear(height) for each in columns.values()]
    )


def _padded(column: "pl.Series", length: int) -> "pl.Series":
    missing = length - len(column)
    return column.extend(column.clear().extend_constant(None, missing)) if missing else column
