"""The published tables and views, as `sql/schema/` declares and describes them.

The comment above a CREATE describes the table, and the one after a column describes the column. A column
with none takes the first that was given for its name.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from pipelines.database import SQL_FOLDER, Connection, connect, fetch, literal, sql_text

if TYPE_CHECKING:
    import polars as pl

_DECLARATION = re.compile(r"((?:^--.*\n)+)(CREATE (TABLE|VIEW) (\w+)(?s:.*?);)[ \t]*$", re.MULTILINE)
_COLUMN = re.compile(r'^ +(?:.* AS )?"?(\w+)"?(?: [^-\n]*)?,? -- (.*)$', re.MULTILINE)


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


def create_schema(connection: Connection, format_version: int) -> None:
    """Creates every table and view, its `latest_` view and all comments in the current database."""
    usual: dict[str, str] = {}
    for relation in relations():
        usual = relation.column_comments | usual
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


def mark_newest(connection: Connection) -> None:
    """A constant, unlike a subquery, lets DuckDB skip the other months inside the views that join them."""
    (newest,) = connection.execute("SELECT max(as_of) FROM runs").fetchall()[0]
    value = literal(newest.isoformat()) if newest else "NULL"
    connection.execute(f"CREATE OR REPLACE MACRO newest_as_of() AS {value}::DATE")


def _declared(text: str) -> Iterator[Relation]:
    for comment, statement, kind, name in _DECLARATION.findall(text):
        words = " ".join(line.removeprefix("--").strip() for line in comment.splitlines())
        yield Relation(name, kind, statement, words, dict(_COLUMN.findall(statement)))


def _describe(connection: Connection, kind: str, name: str, comment: str, columns: dict[str, str]) -> None:
    statements = [f"COMMENT ON {kind} {name} IS {literal(comment)}"] + [
        f'COMMENT ON COLUMN {name}."{column}" IS {literal(columns[column])}'
        for column in connection.sql(f"FROM {name}").columns
        if column in columns
    ]
    connection.execute(";".join(statements))
