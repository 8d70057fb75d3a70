"""The published tables and views, as `sql/schema/` declares and describes them.

The comment above a CREATE describes the table, and the one after a column describes the column. A column
with none takes the first that was given for its name.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextvars import copy_context
from dataclasses import dataclass
from datetime import date
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol

import duckdb

from pipelines.database import SQL_FOLDER, Connection, connect, fetch, identifier, literal, register, sql_text
from pipelines.progress import check_stop

if TYPE_CHECKING:
    import polars as pl

_CREATE = re.compile(
    r'CREATE\s+(?:OR\s+REPLACE\s+)?(TABLE|VIEW)\s+(?:IF\s+NOT\s+EXISTS\s+)?"?(\w+)', re.IGNORECASE
)
_COLUMN = re.compile(r'^\s+(?:.* AS "?(\w+)"?|"?(\w+)"?(?:\s[^\n]*?)?),?\s+-- ?(.*)$', re.MULTILINE)


_OF_UNITS = {
    "unit_id": "The serial number, in upper case.",
    "production_date": "The day on which the unit was built.",
    "quantity": "The units that its row of the sales stands for.",
}


class SchemaError(Exception):
    """The code and `sql/schema/` disagree. No input can cause this."""


@dataclass(frozen=True)
class Relation:
    name: str
    kind: str  # TABLE or VIEW
    statement: str
    comment: str
    column_comments: dict[str, str]


@cache
def relations() -> tuple[Relation, ...]:
    names = sorted(file.stem for file in (SQL_FOLDER / "schema").glob("*.sql"))
    names.sort(key=lambda name: name != "curves")  # it describes the columns that most tables share
    return tuple(relation for name in names for relation in _declared(sql_text(f"schema/{name}")))


def table_names() -> list[str]:
    return [relation.name for relation in relations() if relation.kind == "TABLE"]


@cache
def frame_schemas() -> "dict[str, pl.Schema]":
    with connect() as connection:
        connection.execute("\n".join(each.statement for each in relations() if each.kind == "TABLE"))
        return {name: fetch(connection, f"FROM {name}").schema for name in table_names()}


@cache
def described_columns(table: str) -> list[tuple[str, str, str | None]]:
    """The name, type and comment of each column."""
    (relation,) = (each for each in relations() if each.name == table)
    comments = _usual_comments() | relation.column_comments
    return [(name, kind, comments.get(name)) for own, name, kind in _columns() if own == table]


@cache
def _columns() -> list[tuple[str, str, str]]:
    with connect() as connection:
        connection.execute("\n".join(each.statement for each in relations() if each.kind == "TABLE"))
        query = "SELECT table_name, column_name, data_type FROM duckdb_columns() ORDER BY column_index"
        return connection.execute(query).fetchall()


def _usual_comments() -> dict[str, str]:
    return {
        name: text for relation in reversed(relations()) for name, text in relation.column_comments.items()
    }


class Batches(Protocol):
    """A long table that gives its rows as frames, each of which may lack some of its columns."""

    @property
    def columns(self) -> Collection[str]: ...

    def __len__(self) -> int: ...

    def __iter__(self) -> "Iterator[pl.DataFrame]": ...


def conformed(
    tables: "Mapping[str, pl.DataFrame | Batches]", declared: Collection[str], as_of: date
) -> "dict[str, pl.LazyFrame]":
    """Each declared table, with `as_of` and the schema's types. One with no rows need not be given.

    They are lazy, so that a long table is converted in batches as it is written.
    """
    schemas = frame_schemas()
    if unknown := set(declared) - set(schemas):
        raise SchemaError(f"sql/schema/ has no table {', '.join(sorted(unknown))}.")
    if undeclared := set(tables) - set(declared):
        raise SchemaError(
            f"A stage gave the table {', '.join(sorted(undeclared))}, which it does not declare."
        )
    for name, frame in tables.items():
        given, wanted = {*frame.columns, "as_of"}, set(schemas[name])
        if given - wanted or (len(frame) and wanted - given):
            raise SchemaError(
                f"The table {name} was given columns that sql/schema/ lacks, {sorted(given - wanted)}, "
                f"or lacks columns that it has, {sorted(wanted - given)}."
            )
    return {name: _typed(tables.get(name), schemas[name], as_of) for name in declared}


def _typed(rows: "pl.DataFrame | Batches | None", schema: "pl.Schema", as_of: date) -> "pl.LazyFrame":
    import polars as pl
    from polars.io.plugins import register_io_source

    if rows is None or not len(rows):
        return pl.LazyFrame(schema=schema)
    if isinstance(rows, pl.DataFrame):
        return rows.lazy().with_columns(as_of=as_of).select(list(schema)).cast(schema)
    caller = copy_context()  # Polars asks for the batches on a thread of its own

    def batches(
        columns: list[str] | None, kept: pl.Expr | None, most: int | None, _: int | None
    ) -> Iterator[pl.DataFrame]:
        left = len(rows) if most is None else most
        for frame in rows:
            caller.copy().run(check_stop)
            absent = {name: None for name in schema if name not in frame.columns} | {"as_of": as_of}
            frame = frame.head(left).with_columns(**absent).select(list(schema)).cast(schema)
            left -= len(frame)
            yield (frame if kept is None else frame.filter(kept)).select(columns or list(schema))
            if not left:
                return

    return register_io_source(batches, schema=schema)


def view_rows(name: str, table: "Callable[[str], pl.DataFrame]") -> "pl.DataFrame":
    """A view, over only those tables that it names."""
    declared = {relation.name: relation for relation in relations()}

    def create(relation: Relation) -> None:
        if relation.kind == "TABLE":
            register(connection, "given", table(relation.name))
            connection.execute(f"{relation.statement} INSERT INTO {relation.name} BY NAME FROM given")
        else:
            for other in re.findall(r"(?:FROM|JOIN)\s+(\w+)", relation.statement, re.IGNORECASE):
                if other in declared:
                    create(declared.pop(other))
            connection.execute(relation.statement)

    with connect() as connection:
        create(declared.pop(name))
        return fetch(connection, f"FROM {name}")


def create_schema(connection: Connection, format_version: int) -> None:
    """Creates every table and view, its `latest_` view and all comments in the current database."""
    usual = _usual_comments()
    tables_first = sorted(relations(), key=lambda relation: relation.kind)
    for relation in tables_first:
        connection.execute(relation.statement)
    mark_newest(connection)
    for relation in tables_first:
        name, comments = relation.name, usual | relation.column_comments
        _describe(connection, relation.kind, name, relation.comment, comments)
        connection.execute(f"CREATE VIEW latest_{name} AS FROM {name} WHERE as_of = newest_as_of()")
        _describe(connection, "VIEW", f"latest_{name}", f"The rows of {name} for the newest as_of.", comments)
    connection.execute(f"CREATE VIEW warehouse_format AS SELECT {format_version} AS version")
    about = "The version of the warehouse's format."
    _describe(connection, "VIEW", "warehouse_format", about, {"version": about})


def describe_listing(connection: Connection, view: str, comment: str, of_claims: bool) -> None:
    """For a view of claims or units, with some columns of `signal_claims`, and one for each factor."""
    (listed,) = (each for each in relations() if each.name == "signal_claims")
    factors = dict.fromkeys(connection.sql(f"FROM {view}").columns, "The unit's value of this factor.")
    own = listed.column_comments | ({} if of_claims else _OF_UNITS)
    _describe(connection, "VIEW", view, comment, factors | _usual_comments() | own)


def mark_newest(connection: Connection) -> None:
    """A constant, unlike a subquery, lets DuckDB skip the other months inside the views that join them."""
    (newest,) = connection.execute("SELECT max(as_of) FROM runs").fetchall()[0]
    value = literal(newest.isoformat()) if newest else "NULL"
    connection.execute(f"CREATE OR REPLACE MACRO newest_as_of() AS {value}::DATE")


def _declared(text: str) -> Iterator[Relation]:
    """DuckDB's tokenizer finds the statements. One that declares nothing is refused, never skipped."""
    source = text.encode()
    tokens = [start for start, kind in duckdb.tokenize(text) if kind != duckdb.token_type.comment]
    ends = [start + 1 for start in tokens if source[start:].startswith(b";")]
    for begin, end in pairwise([0, *ends, len(source)]):
        if own := [start for start in tokens if begin <= start < end]:
            above = re.findall(r"^\s*--(.*)", source[begin : own[0]].decode(), re.MULTILINE)
            statement = source[own[0] : end].decode().rstrip().removesuffix(";") + "\n;"
            if not (created := _CREATE.match(statement)):
                raise SchemaError(f"sql/schema/ takes only tables and views, not: {statement[:60]}")
            comments = {(found[1] or found[2]): found[3] for found in _COLUMN.finditer(statement)}
            yield Relation(
                created[2], created[1].upper(), statement, " ".join(map(str.strip, above)), comments
            )


def _describe(connection: Connection, kind: str, name: str, comment: str, columns: dict[str, str]) -> None:
    statements = [f"COMMENT ON {kind} {name} IS {literal(comment)}"] + [
        f"COMMENT ON COLUMN {name}.{identifier(column)} IS {literal(columns[column])}"
        for column in connection.sql(f"FROM {name}").columns
        if column in columns
    ]
    connection.execute(";".join(statements))
