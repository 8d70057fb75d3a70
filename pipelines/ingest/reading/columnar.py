"""Reads the typed formats: Parquet files, tables of a DuckDB file, and data frames."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

import duckdb
import polars as pl

from pipelines.database import Connection, attach, connect, file_pattern, identifier, literal
from pipelines.errors import InputError
from pipelines.ingest.reading.header import header_names, name_key
from pipelines.ingest.reading.table import BATCH_CELLS, OTHER_TYPE, Table, check_width
from pipelines.ingest.reading.typed_cells import text_cells

# The types of DuckDB that come through a Parquet file unchanged. It would round a HUGEINT, for one.
_PLAIN_TYPE = (
    r"U?(?:TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL.*|BOOLEAN|VARCHAR|BLOB|DATE|TIMESTAMP.*"
)
# How a footer declares a column of 12 bytes, with any name, whose type is INTERVAL.
_INTERVAL_IN_FOOTER = rb"(?s)\x15\x0e\x15\x18\x15.\x18.{1,300}?\x25\x2a"
_SCHEMA_BYTES = 1_000_000
_NESTED_TYPE = r"(?s)(?:STRUCT|MAP|UNION|TUPLE)\(.*|.*\]"


@contextmanager
def open_parquet(path: Path, encoding: str | None, scratch: Path | None) -> Iterator[Table]:
    with ExitStack() as stack:
        try:
            scan = None if _has_intervals(path) else _scan(path, str(path))
        except InputError:
            scan = None
        if scan is None:
            # DuckDB knows types that Polars does not, such as VARIANT.
            rows = f"read_parquet({literal(file_pattern(path))}, hive_partitioning = false)"
            copy = stack.enter_context(_scratch_file(scratch))
            with _parquet_errors(str(path)), connect() as connection:
                _copy_out(connection, rows, copy)
            scan = _scan(copy, str(path))
        stored = set(map(name_key, scan.collect_schema()))
        added = [
            pl.lit(value, pl.String).alias(key)
            for key, value in _partition(path).items()
            if name_key(key) not in stored
        ]
        yield open_frame(scan.with_columns(added), str(path), encoding)


def _has_intervals(path: Path) -> bool:
    """Polars would panic, and print that, as soon as it was asked for the schema of such a file."""
    with path.open("rb") as file:
        end = file.seek(max(0, path.stat().st_size - 8))
        footer = min(int.from_bytes(file.read(4), "little"), end)
        file.seek(end - footer)
        return bool(re.search(_INTERVAL_IN_FOOTER, file.read(min(footer, _SCHEMA_BYTES))))


def _scan(path: Path, place: str) -> pl.LazyFrame:
    with _parquet_errors(place):
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        scan.collect_schema()
    return scan


def _partition(path: Path) -> dict[str, str | None]:
    """The columns in the names of a file's nearest folders, as in Model=Van/. Polars would make 007 a 7."""
    folders = takewhile(lambda name: "=" in name[1:], reversed(path.absolute().parent.parts))
    pairs = [unquote(name).partition("=")[::2] for name in reversed(list(folders))]
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}


def open_frame(scan: pl.LazyFrame, place: str, encoding: str | None) -> Table:
    with _parquet_errors(place):
        schema = scan.collect_schema()
        height = scan.select(pl.len()).collect().item()
    check_width(place, len(schema))
    step = BATCH_CELLS // max(1, len(schema))

    def batches() -> Iterator[pl.DataFrame]:
        for start in range(0, height, step):
            with _parquet_errors(place):
                batch = scan.slice(start, step).select(text_cells(schema.dtypes(), encoding)).collect()
            yield batch.with_columns(line=pl.int_range(start + 1, start + 1 + pl.len(), dtype=pl.Int64))

    return Table(place, header_names(schema.names()), batches)


def database_tables(path: Path) -> list[str]:
    with _attached(path) as connection:
        return list(_tables(connection))


@contextmanager
def open_database(path: Path, name: str, encoding: str | None, scratch: Path | None) -> Iterator[Table]:
    """Copies the table out as Parquet, so that the user's database is held only briefly."""
    place = f"{path}, table {name!r}"
    with _scratch_file(scratch) as copy:
        with _attached(path) as connection:
            _copy_out(connection, _tables(connection)[name], copy)
        yield open_frame(_scan(copy, place), place, encoding)


def _copy_out(connection: Connection, rows: str, copy: Path) -> None:
    connection.execute("SET TimeZone = 'UTC'")
    selected = []
    for column, kind, *_ in connection.execute(f"DESCRIBE FROM {rows}").fetchall():
        name = identifier(column)
        if re.fullmatch(_NESTED_TYPE, kind):
            value = literal(OTHER_TYPE)
        elif kind == "INTERVAL":
            value = f"epoch({name}) / 86400"
        else:
            value = name if re.fullmatch(_PLAIN_TYPE, kind) else f"{name}::VARCHAR"
        selected.append(f"{value} AS {name}")
    connection.execute(f"COPY (SELECT {', '.join(selected)} FROM {rows}) TO {literal(copy)}")


@contextmanager
def _scratch_file(scratch: Path | None) -> Iterator[Path]:
    with TemporaryDirectory(dir=scratch, suffix=".tmp") as folder:
        yield Path(folder) / "table.parquet"


def _tables(connection: Connection) -> dict[str, str]:
    """From the name that a user writes to the name in SQL."""
    found = connection.execute(
        "SELECT table_schema, table_name FROM information_schema.tables "
        "WHERE table_catalog = 'input' ORDER BY ALL"
    ).fetchall()
    return {
        f"{schema}.{table}".removeprefix("main."): f"input.{identifier(schema)}.{identifier(table)}"
        for schema, table in found
    }


@contextmanager
def _parquet_errors(place: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, duckdb.Error, UnicodeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{place}: is damaged or cut short ({cause}). Copy or export it again.") from error


@contextmanager
def _attached(path: Path) -> Iterator[Connection]:
    try:
        with connect() as connection:
            attach(connection, path, "input")
            yield connection
    except duckdb.Error as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{path}: cannot be read ({cause}). Close any program that is writing to it, or export the table."
        ) from error
