"""The published tables and views at one moment, cut into parts: one for each table and month.

A part is known by a digest of its rows. So an export also follows a view that spans months and a table that
holds only the newest, without knowing which those are.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from pipelines.config.project import Project
from pipelines.database import Connection, identifier, literal
from pipelines.ingest.remote.copies import short_digest
from pipelines.months import month_end, month_start
from pipelines.progress import counted
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.publish import open_published

# Stands for the month of rows that have no `as_of`.
NO_MONTH = "all"
_LATEST = "latest_"
_RELATIONS = """
SELECT table_name, comment, false FROM duckdb_tables() WHERE NOT internal
UNION ALL SELECT view_name, comment, temporary FROM duckdb_views() WHERE NOT internal
ORDER BY 1
"""


class Column(NamedTuple):
    name: str
    kind: str  # DuckDB's name of the type
    comment: str | None


@dataclass(frozen=True)
class Table:
    name: str
    comment: str
    columns: tuple[Column, ...]
    latest_view: str | None
    newest_only: bool = False

    @property
    def is_dated(self) -> bool:
        return any(column.name == "as_of" for column in self.columns)

    def rows_of(self, month: str) -> str:
        """The condition for the rows of a part. DuckDB and PostgreSQL both take it."""
        if month == NO_MONTH:
            return "as_of IS NULL" if self.is_dated else "true"
        first = month_start(month)
        return f"as_of BETWEEN DATE '{first}' AND DATE '{month_end(first)}'"


class Part(NamedTuple):
    table: str
    month: str


class Content(NamedTuple):
    rows: int
    digest: str  # of the rows, and of the names and types of their columns


@dataclass(frozen=True)
class Sent:
    """What one export did: the months of which it sent some table, and those that it removed."""

    place: str
    sent: list[str]
    removed: list[str]

    def __str__(self) -> str:
        said = [
            f"{verb} {', '.join(months) if len(months) <= 6 else f'{len(months)} months'}"
            for verb, months in (("sent", self.sent), ("removed", self.removed))
            if months
        ]
        return f"{self.place}: {'; '.join(said) or 'up to date'}."


class Snapshot:
    def __init__(self, connection: Connection, tables: Iterable[Table]) -> None:
        self._connection, self.tables = connection, {table.name: table for table in tables}

    @cached_property
    def months(self) -> list[str]:
        return [
            month for (month,) in self._connection.execute("SELECT month FROM runs ORDER BY 1").fetchall()
        ]

    @cached_property
    def parts(self) -> dict[Part, Content]:
        """A table has a part for each published month, even an empty one, which still gives its columns."""
        parts = {}
        for table in counted(self.tables.values(), "tables"):
            key = "strftime(as_of, '%Y-%m')" if table.is_dated else "NULL"
            query = (
                f"SELECT coalesce({key}, '{NO_MONTH}'), count(*), sum(hash(hash(*COLUMNS(*)))) "
                f"FROM {identifier(table.name)} GROUP BY 1"
            )
            months = self.months[-1:] if table.newest_only else self.months
            sums = dict.fromkeys(months if table.is_dated else [NO_MONTH], (0, 0))
            sums |= {
                month: (rows, total) for month, rows, total in self._connection.execute(query).fetchall()
            }
            shape = [(column.name, column.kind) for column in table.columns]
            for month, (rows, total) in sums.items():
                parts[Part(table.name, month)] = Content(rows, short_digest(shape, rows, total))
        return parts

    def changed(self, held: Mapping[Part, str | None]) -> set[Part]:
        """The parts to send or to remove, for a destination that holds parts with those digests."""
        differing = {part for part, content in self.parts.items() if held.get(part) != content.digest}
        return differing | (held.keys() - self.parts.keys())

    def outcome(self, place: str, changed: Iterable[Part]) -> Sent:
        months, kept = {part.month for part in changed}, {part.month for part in self.parts}
        return Sent(place, sorted(months & kept), sorted(months - kept))

    def write(self, part: Part, values: Iterable[str], file: Path, options: str) -> None:
        """Writes the part's rows to a file. `values` are SQL expressions, and `options` those of COPY."""
        rows = f"{identifier(part.table)} WHERE {self.tables[part.table].rows_of(part.month)}"
        self._connection.execute(
            f"COPY (SELECT {', '.join(values)} FROM {rows}) TO {literal(file)} ({options})"
        )


@contextmanager
def open_snapshot(project: Project, scratch: Path) -> Iterator[Snapshot]:
    with ExitStack() as stack:
        with Warehouse(project.warehouse).lock("publish"):
            connection = stack.enter_context(open_published(project))
            connection.execute(f"SET temp_directory = {literal(scratch)}")
            connection.execute(f"SET memory_limit = '{project.config.resources.memory() // 2}B'")
            tables = list(_tables(connection))
        yield Snapshot(connection, tables)


def _tables(connection: Connection) -> Iterator[Table]:
    relations = connection.execute(_RELATIONS).fetchall()
    names = {name for name, _, _ in relations}
    described = (
        "SELECT table_name, column_name, data_type, comment FROM duckdb_columns() ORDER BY column_index"
    )
    columns = connection.execute(described).fetchall()
    for name, comment, is_temporary in relations:
        if name.startswith(_LATEST) or name == "warehouse_format":
            continue
        if is_temporary:  # it reads a file beside the database, which the next publication deletes
            connection.execute(f"CREATE TEMP TABLE copied AS FROM {identifier(name)}")
            connection.execute(f"DROP VIEW {identifier(name)}")
            connection.execute(f"ALTER TABLE copied RENAME TO {identifier(name)}")
        own = tuple(Column(*column) for table, *column in columns if table == name)
        yield Table(
            name, comment or "", own, _LATEST + name if _LATEST + name in names else None, is_temporary
        )
