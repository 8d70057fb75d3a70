"""Copies tables and queries out of PostgreSQL, read-only and from one snapshot, into Parquet files."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from pipelines.config.inputs import Input
from pipelines.config.operations import Resources
from pipelines.database import connect, file_pattern, identifier, literal
from pipelines.errors import InputError
from pipelines.ingest.reading.header import name_key
from pipelines.ingest.reading.table import MAX_LINE_LENGTH
from pipelines.ingest.remote.copies import short_digest
from pipelines.ingest.remote.postgres_session import asked, in_one_state
from pipelines.progress import announce
from pipelines.warehouse.layout import scratch_name

# What is asked of the server for a column of each type, and the type that stores it. Others are text.
_TYPES = {
    **dict.fromkeys(("int2", "int4", "int8"), ("{0}", "BIGINT")),
    "float4": ("{0}", "FLOAT"),
    "float8": ("{0}", "DOUBLE"),
    "numeric": ("{0}", "NUMERIC"),
    "money": ("{0}::numeric", "NUMERIC"),
    "interval": ("extract(epoch FROM {0}) / 86400", "DOUBLE"),
    "bool": ("{0}", "BOOLEAN"),
    **dict.fromkeys(
        ("date", "timestamp", "timestamptz"),
        ("CASE WHEN NOT isfinite({0}) THEN '9999-12-31' ELSE {0}::text END", "VARCHAR"),
    ),
}


@dataclass(frozen=True)
class Extract:
    section: Input
    copy: Path
    # The columns that say when a row became known.
    dated_by: Collection[str]


def fetch_extracts(extracts: Sequence[Extract], resources: Resources, scratch: Path) -> None:
    """All must have the same `url_env`."""
    texts = [scratch_name(scratch) for _ in extracts]

    def stream(database: Any) -> list[list[tuple[str, str]]]:
        # This locks all the tables at once, so that no reload starts while the first is being read.
        for extract in extracts:
            asked(extract.section, _rows, database, extract.section)
        columns = []
        for extract, text in zip(extracts, texts, strict=True):
            announce(f"Fetching {extract.section.path}")
            columns.append(asked(extract.section, _stream, database, extract.section, text))
        return columns

    streamed = zip(extracts, texts, in_one_state(extracts[0].section, stream), strict=True)
    # Sorting comes after, so that the server's transaction is short.
    for extract, text, columns in streamed:
        _store(text, columns, extract, resources, scratch)
        text.unlink()


def rows_digest(section: Input) -> str:
    """Changes whenever a row does. The server reads them all, but sends none."""

    def summed(database: Any) -> object:
        digest = "('x' || left(md5(ROW(fetched.*)::text), 16))::bit(64)::bigint"
        rows, columns = _rows(database, section)
        return columns, database.execute(f"SELECT count(*), sum({digest}) FROM {rows} AS fetched").fetchall()

    return short_digest(in_one_state(section, partial(asked, section, summed)))


def _rows(database: Any, section: Input) -> tuple[str, list[tuple[str, str]]]:
    """SQL for a FROM clause, and the name and type of each of its columns."""
    if section.query:
        rows = f"(\n{_without_end(section.query)}\n)"
    else:
        # The server reads the name as SQL would, and quotes it.
        [(rows,)] = database.execute("SELECT %s::text::regclass::text", [section.table]).fetchall()
    # In binary, the server takes only a single statement.
    described = database.execute(f"SELECT * FROM {rows} AS fetched LIMIT 0", binary=True).description
    if not described:
        raise InputError(f"{section.path}: has no columns. Select some.")
    types = [database.adapters.types.get(column.type_code) for column in described]
    return rows, [
        (column.name, kind.name if kind and kind.oid == column.type_code else "text")  # else an array
        for column, kind in zip(described, types, strict=True)
    ]


def _without_end(query: str) -> str:
    """Without the semicolons and comments at its end."""
    encoded = query.encode()
    for position, _ in reversed(duckdb.tokenize(query)):
        if not encoded.startswith((b";", b"--", b"/*"), position):
            break
        encoded = encoded[:position]
    return encoded.decode()


def _stream(database: Any, section: Input, target: Path) -> list[tuple[str, str]]:
    """Writes the rows as CSV. Returns the name of each column, and the type that will store it."""
    rows, columns = _rows(database, section)
    names = [f"c{index}" for index in range(len(columns))]
    forms = [_TYPES.get(kind, ("{0}", "VARCHAR")) for _, kind in columns]
    values = ", ".join(form.format(name) for name, (form, _) in zip(names, forms, strict=True))
    query = f"SELECT 0, {values} FROM {rows} AS fetched ({', '.join(names)})"  # so that no line is blank
    with target.open("wb") as file, database.cursor().copy(f"COPY ({query}) TO STDOUT (FORMAT csv)") as copy:
        for row in copy:
            if file.write(row) > MAX_LINE_LENGTH:
                raise InputError(
                    f"{section.path}: has a row of more than {MAX_LINE_LENGTH:,} bytes. Write a query that "
                    "leaves out its long columns."
                )
    return [(name, stored) for (name, _), (_, stored) in zip(columns, forms, strict=True)]


def _store(
    text: Path, columns: list[tuple[str, str]], extract: Extract, resources: Resources, scratch: Path
) -> None:
    """A server returns rows in any order. By date, new rows come last, and earlier months stay up to date."""
    cells = [f"c{index}" for index in range(len(columns))]
    dated_by = set(map(name_key, extract.dated_by))
    dates = [
        f"r.{cell}" for cell, (name, _) in zip(cells, columns, strict=True) if name_key(name) in dated_by
    ]
    order = [f"greatest({', '.join(dates)})"] if dates else []
    with connect(resources, scratch) as connection:
        types = ", ".join(f"{cell}: 'VARCHAR'" for cell in ("first", *cells))
        rows = (
            f"read_csv({literal(file_pattern(text))}, columns = {{{types}}}, auto_detect = false, "
            """delim = ',', quote = '"', escape = '"', new_line = '\\n', hive_partitioning = false, """
            f"header = false, max_line_size = {MAX_LINE_LENGTH + 100})"
        )
        selected: dict[str, str] = {}
        for cell, (name, kind) in zip(cells, columns, strict=True):
            if kind == "NUMERIC":  # an id must keep every digit
                whole = f"bool_and(regexp_full_match({cell}, '-?[0-9]{{1,38}}([.]0+)?'))"
                [(is_whole,)] = connection.execute(f"SELECT {whole} FROM {rows}").fetchall()
                kind = "DECIMAL(38, 0)" if is_whole else "DOUBLE"
            while name.casefold() in selected:
                name += " "  # headers match without their spaces, so the reader names the repeat
            selected[name.casefold()] = f"r.{cell}::{kind} AS {identifier(name)}"
        sorted_rows = f"SELECT {', '.join(selected.values())} FROM {rows} AS r ORDER BY "
        sorted_rows += ", ".join([*order, *(f"r.{cell}" for cell in cells)])
        connection.execute(
            f"COPY ({sorted_rows}) TO {literal(draft := scratch_name(scratch))} (FORMAT parquet)"
        )
    draft.replace(extract.copy)
