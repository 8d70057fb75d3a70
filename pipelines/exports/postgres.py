"""An export as tables and `latest_` views in a schema of PostgreSQL, made in one transaction.

The comment of each table and view ends with the id of the warehouse that made it, and no other is touched.
The table `_warranty_export` holds the digest of each part.
"""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from pipelines.config.exports import Export
from pipelines.database import identifier
from pipelines.errors import InputError
from pipelines.exports.owner import Owner
from pipelines.exports.snapshot import NO_MONTH, Column, Part, Snapshot, Table
from pipelines.ingest.remote.copies import short_digest
from pipelines.ingest.remote.postgres_session import Server
from pipelines.progress import counted
from pipelines.warehouse.layout import scratch_name

_T = TypeVar("_T")
_RECORD = "_warranty_export"
# In the record, this "month" stands for a table's columns, comments and view.
_DEFINITION = "definition"
_MARK = "Exported by warranty-curves from warehouse "
_NUMBERS = {"DOUBLE": "double precision", "FLOAT": "real", "HUGEINT": "numeric", "UBIGINT": "numeric"}
_NUMBERS |= dict.fromkeys(("BIGINT", "UINTEGER"), "bigint")
_NUMBERS |= dict.fromkeys(("INTEGER", "SMALLINT", "TINYINT", "USMALLINT", "UTINYINT"), "integer")
# By DuckDB's names. Any other type becomes text.
_TYPES = {"BOOLEAN": "boolean", "DATE": "date", "TIMESTAMP": "timestamp", "JSON": "jsonb", **_NUMBERS}
_TYPES |= {f"{theirs}[]": f"{ours}[]" for theirs, ours in _NUMBERS.items()}
_RELATIONS = """
SELECT relname, obj_description(pg_class.oid, 'pg_class')
FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace WHERE nspname = %s
"""


def send_to_postgres(snapshot: Snapshot, export: Export, owner: Owner, scratch: Path) -> set[Part]:
    """Returns the parts that it sent or removed."""
    server = Server(export.place, export.url_env or "", "schema", "written")
    with server.connected() as database:
        seconds = server.begin(database)

        def patiently(request: Callable[..., _T], *arguments: Any) -> _T:
            with server.hanging_up(database, seconds):
                return server.asked(request, *arguments)

        schema = _Schema(database, export, owner, snapshot)
        changed = snapshot.changed(patiently(schema.prepare))
        for part in counted(sorted(changed), "parts"):
            patiently(schema.replace, part, scratch)
        patiently(database.commit)
    return changed


class _Schema:
    def __init__(self, database: Any, export: Export, owner: Owner, snapshot: Snapshot) -> None:
        self._database, self._export, self._owner, self._snapshot = database, export, owner, snapshot
        self._record, self._tables = self._named(_RECORD), dict(snapshot.tables)

    def prepare(self) -> dict[Part, str | None]:
        """Creates the tables, columns and views that are missing. Returns the digest of each part held."""
        execute, schema = self._database.execute, self._export.schema
        execute("SELECT pg_advisory_xact_lock(hashtext(%s))", [f"{_RECORD} {schema}"])
        # IF NOT EXISTS would need the right to create schemas.
        if not execute("SELECT 1 FROM pg_namespace WHERE nspname = %s", [schema]).fetchall():
            execute(f"CREATE SCHEMA {identifier(schema)}")
        ours = self._own_relations()
        if _RECORD not in ours:
            execute(
                f"CREATE TABLE {self._record} (name text, month text, digest text, PRIMARY KEY (name, month))"
            )
            self._mark("TABLE", _RECORD, "What has been sent of each table and month.")
        rows = execute(f"SELECT name, month, digest FROM {self._record}").fetchall()
        record = {Part(name, month): digest for name, month, digest in rows if name in ours}
        # The views of the other tables need `runs`.
        for table in sorted(self._tables.values(), key=lambda table: table.name != "runs"):
            is_whole = {table.name, table.latest_view or table.name} <= ours
            if not is_whole or record.get(Part(table.name, _DEFINITION)) != short_digest(table):
                self._define(table)
        for name in {part.table for part in record} - self._tables.keys():  # no longer published
            self._tables[name] = Table(name, "", (), None)
        held = {part: digest for part, digest in record.items() if part.month != _DEFINITION}
        return held | dict.fromkeys(self._miscounted())

    def replace(self, part: Part, scratch: Path) -> None:
        """TRUNCATE would be faster, but a reader's open transaction would then see an empty table."""
        table, content = self._tables[part.table], self._snapshot.parts.get(part)
        self._database.execute(f"DELETE FROM {self._named(table.name)} WHERE {table.rows_of(part.month)}")
        self._note(part, content.digest if content else None)
        if not (content and content.rows):
            return
        file = scratch_name(scratch)
        self._snapshot.write(part, map(_as_text, table.columns), file, "FORMAT csv, HEADER false")
        names = ", ".join(identifier(column.name) for column in table.columns)
        statement = f"COPY {self._named(table.name)} ({names}) FROM STDIN (FORMAT csv)"
        with file.open("rb") as rows, self._database.cursor().copy(statement) as copy:
            while block := rows.read(2**20):
                copy.write(block)
        file.unlink()

    def _own_relations(self) -> set[str]:
        """Raises if a name that the export needs is taken."""
        comments = dict(self._database.execute(_RELATIONS, [self._export.schema]).fetchall())
        owners = {name: re.search(rf"{_MARK}(\w+)", comment or "") for name, comment in comments.items()}
        views = filter(None, (table.latest_view for table in self._tables.values()))
        for name in (name for name in (_RECORD, *self._tables, *views) if name in owners):
            if not (owner := owners[name]):
                raise InputError(
                    f"{self._export.place}: holds {name}, whose comment does not mark it as exported. "
                    "Rename it, or choose another schema."
                )
            self._owner.require(owner[1], self._export.place)
        return {name for name, owner in owners.items() if owner and owner[1] == self._owner.id}

    def _define(self, table: Table) -> None:
        """Nothing is dropped, so that grants and the analysts' own views and indexes stay."""
        execute, name = self._database.execute, self._named(table.name)
        is_new = execute("SELECT to_regclass(%s)", [name]).fetchone()[0] is None
        added = (
            f"ADD COLUMN IF NOT EXISTS {identifier(column.name)} {_TYPES.get(column.kind, 'text')}"
            for column in table.columns
        )
        execute(f"CREATE TABLE IF NOT EXISTS {name} (); ALTER TABLE {name} {', '.join(added)}")
        if is_new and table.is_dated:
            execute(f"CREATE INDEX ON {name} (as_of)")
        self._mark("TABLE", table.name, table.comment, table.columns)
        if view := table.latest_view:
            newest = f"as_of = (SELECT max(as_of) FROM {self._named('runs')})" if table.is_dated else "true"
            execute(f"CREATE OR REPLACE VIEW {self._named(view)} AS SELECT * FROM {name} WHERE {newest}")
            self._mark("VIEW", view, f"The rows of {table.name} for the newest as_of.", table.columns)
        self._note(Part(table.name, _DEFINITION), short_digest(table))

    def _miscounted(self) -> Iterator[Part]:
        """The parts with another number of rows than is published, as after someone has emptied a table."""
        for table in self._snapshot.tables.values():
            day = "as_of" if table.is_dated else "NULL::date"
            query = (
                f"SELECT coalesce(to_char(day, 'YYYY-MM'), '{NO_MONTH}'), sum(n) "
                f"FROM (SELECT {day} AS day, count(*) AS n "
                f"FROM {self._named(table.name)} GROUP BY 1) AS days GROUP BY 1"
            )
            found = dict(self._database.execute(query).fetchall())
            due = {
                part.month: each.rows
                for part, each in self._snapshot.parts.items()
                if part.table == table.name
            }
            for month in found | due:
                if found.get(month, 0) != due.get(month, 0):
                    yield Part(table.name, month)

    def _mark(self, kind: str, name: str, comment: str, columns: tuple[Column, ...] = ()) -> None:
        from psycopg.sql import quote

        comments = {f"{kind} {self._named(name)}": f"{comment} {_MARK}{self._owner.id}."} | {
            f"COLUMN {self._named(name)}.{identifier(column.name)}": column.comment for column in columns
        }
        self._database.execute(
            ";".join(f"COMMENT ON {what} IS {quote(text, self._database)}" for what, text in comments.items())
        )

    def _note(self, part: Part, digest: str | None) -> None:
        record = self._record.replace("%", "%%")
        self._database.execute(f"DELETE FROM {record} WHERE name = %s AND month = %s", part)
        if digest:
            self._database.execute(f"INSERT INTO {record} VALUES (%s, %s, %s)", [*part, digest])

    def _named(self, name: str) -> str:
        return f"{identifier(self._export.schema)}.{identifier(name)}"


def _as_text(column: Column) -> str:
    """The expression that makes DuckDB write the column as PostgreSQL reads it."""
    name, kind = identifier(column.name), _TYPES.get(column.kind, "text")
    if kind.endswith("[]"):
        return f"translate({name}::VARCHAR, '[]', '{{}}')"
    # PostgreSQL's text cannot hold the character NUL.
    return f"replace({name}::VARCHAR, chr(0), chr(65533))" if kind == "text" else name
