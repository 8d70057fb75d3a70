"""Reads the typed formats: Parquet files, tables of a DuckDB file, and data frames."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

import duckdb
import polars as pl

from pipelines.database import Connection, attach, connect, identifier, literal
from pipelines.errors import InputError
from pipelines.ingest.reading.header import header_names, name_key
from pipelines.ingest.reading.table import BATCH_CELLS, Table, cell, check_width, stored_as_number

_TICKS_PER_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}


def open_parquet(path: Path, place: str) -> Table:
    with _parquet_errors(place):
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        stored = set(map(name_key, scan.collect_schema()))
    added = [
        pl.lit(value, pl.String).alias(key)
        for key, value in _partition(path).items()
        if name_key(key) not in stored
    ]
    return open_frame(scan.with_columns(added), place)


def _partition(path: Path) -> dict[str, str | None]:
    """The columns in the names of a file's nearest folders, as in Model=Van/. Polars would make 007 a 7."""
    folders = takewhile(lambda name: "=" in name[1:], reversed(path.absolute().parent.parts))
    pairs = [unquote(name).partition("=")[::2] for name in reversed(list(folders))]
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else value for key, value in pairs}


def open_frame(scan: pl.LazyFrame, place: str) -> Table:
    with _parquet_errors(place):
        schema = scan.collect_schema()
        height = scan.select(pl.len()).collect().item()
    check_width(place, len(schema))
    step = BATCH_CELLS // max(1, len(schema))

    def batches() -> Iterator[pl.DataFrame]:
        for start in range(0, height, step):
            with _parquet_errors(place):
                batch = scan.slice(start, step).collect().pipe(text_cells)
            yield batch.with_columns(line=pl.int_range(start + 1, start + 1 + pl.len(), dtype=pl.Int64))

    return Table(place, header_names(schema.names()), batches)


def text_cells(typed: pl.DataFrame) -> pl.DataFrame:
    """A batch of a `Table`, but for its `line`."""
    kinds = list(enumerate(typed.dtypes))
    return typed.select(
        *(_as_text(pl.nth(index), kind).alias(cell(index)) for index, kind in kinds),
        *(pl.lit(True).alias(stored_as_number(index)) for index, kind in kinds if kind.is_numeric()),
    )


def database_tables(path: Path) -> list[str]:
    with _attached(path) as connection:
        return list(_tables(connection))


def open_database(path: Path, name: str, scratch: Path) -> Table:
    """Copies the table out as Parquet, so that the user's database is held only briefly."""
    with _attached(path) as connection:
        table = _tables(connection)[name]
        copy = scratch / "table.parquet"
        connection.execute("SET TimeZone = 'UTC'")
        columns = connection.execute(f"DESCRIBE {table}").fetchall()
        # Parquet would round the widest integers, and hold a UUID as bytes.
        selected = ", ".join(
            f"{identifier(column)}::VARCHAR AS {identifier(column)}"
            if kind in ("HUGEINT", "UHUGEINT", "UUID", "INTERVAL")
            else identifier(column)
            for column, kind, *_ in columns
        )
        connection.execute(f"COPY (SELECT {selected} FROM {table}) TO {literal(copy)}")
    return open_parquet(copy, f"{path}, table {name!r}")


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


def _as_text(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    if kind.is_float():
        # Whole numbers lose their ".0", unless they are too large to be exact and must be seen as such.
        exact = column.abs() < (2**24 if kind == pl.Float32 else 1e15)
        whole = column.cast(pl.Int64, strict=False).cast(pl.String)
        rough = column.cast(pl.String).str.replace(r"\.0$", "e+0")
        return pl.when(exact & (column == column.floor())).then(whole).otherwise(rough)
    if isinstance(kind, pl.Duration):
        return (column.dt.total_seconds() / 86_400).cast(pl.String) + "e0"
    if kind == pl.Binary:
        return column.map_batches(_bytes_as_text, pl.String)
    if kind == pl.Date or isinstance(kind, pl.Datetime):
        # Databases know an infinite date, which Polars cannot print.
        per_day = _TICKS_PER_DAY[kind.time_unit] if isinstance(kind, pl.Datetime) else 1
        finite = (column.to_physical() // per_day).abs() < 3_000_000
        return (
            pl.when(~finite)
            .then(pl.lit("9999-12-31"))
            .otherwise(pl.when(finite).then(column).cast(pl.String))
        )
    if kind.is_nested() or kind.is_object():
        return pl.when(column.is_not_null()).then(pl.lit(f"({kind.base_type()})"))
    return column.cast(pl.String)


def _bytes_as_text(column: pl.Series) -> pl.Series:
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:
        return column.bin.encode("hex")


@contextmanager
def _parquet_errors(place: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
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
