"""One published month as the page, the workbook and the terminal read it."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any
from uuid import uuid4

from pipelines.config.project import Config, Project
from pipelines.database import Connection, connect, literal, run_sql
from pipelines.errors import InputError
from pipelines.labels import ALL
from pipelines.months import month_key
from pipelines.report.caveats import Caveat, caveats
from pipelines.report.scope import Scope, scope_of, ticks_per_shown_age
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.publish import open_published
from pipelines.warehouse.schema import relations

Row = dict[str, Any]

_MEMORY_SHARE, _LEAST_MEMORY = 0.35, 1_000_000_000

_SECTIONS_SHOWN = (
    "sales",
    "claims",
    "survey",
    "usage",
    "warranty",
    "money",
    "hierarchy",
    "analysis",
    "forecast",
    "alerts",
    "close",
)


@dataclass(frozen=True)
class PublishedMonth:
    connection: Connection
    run: Row  # its row of `runs`
    earlier: "PublishedMonth | None" = None  # the last month published before it

    @property
    def as_of(self) -> date:
        return self.run["as_of"]

    @cached_property
    def config(self) -> Config:
        """The settings that it was computed with, which may not be today's."""
        settings = json.loads(self.run["settings"])
        shown = {name: settings[name] for name in _SECTIONS_SHOWN if name in settings}
        return Config.model_validate(shown, strict=False)  # JSON holds an infinite limit as text

    @property
    def currency(self) -> str | None:
        return self.config.money.currency

    def priced(self, heading: str) -> str:
        return f"{heading}, {self.currency}" if self.currency else heading

    @cached_property
    def scope(self) -> Scope:
        return scope_of(self.rows("groups"), self.config)

    @cached_property
    def caveats(self) -> list[Caveat]:
        return caveats(self.rows("diagnostics"))

    @cached_property
    def products(self) -> list[Row]:
        """The claim rate and the reserve of each product, and of all pooled."""
        return self.rows("products", pooled_age=self.scope.pooled_limit("age"))

    @property
    def fleet(self) -> Row | None:
        return next((row for row in self.products if row["product"] == ALL), None)

    @cached_property
    def movement(self) -> Row | None:
        """How the whole fleet's reserve moved in the month."""
        return next(iter(self.rows("movements")), None)

    def rows(self, query: str, **parameters: Any) -> list[Row]:
        return _rows(run_sql(self.connection, f"report/{query}", {"as_of": self.as_of, **parameters}))

    def count(self, table: str, condition: str = "true") -> int:
        query = f"SELECT count(*) FROM {table} WHERE as_of = ? AND {condition}"
        return self.connection.execute(query, [self.as_of]).fetchall()[0][0]


@contextmanager
def published_month(project: Project, month: date | None) -> Iterator[PublishedMonth]:
    """The month that holds the given day, or the newest."""
    database = Warehouse(project.warehouse).database
    with open_published(project) as connection:
        _limit_memory(connection, project)
        runs = {run["month"]: run for run in _rows(connection.execute("FROM runs ORDER BY as_of"))}
        if not runs:
            raise InputError(f"{database}: nothing is published yet. Run `warranty run` first.")
        key = month_key(month) if month else max(runs)
        if key not in runs:
            raise InputError(
                f"{database}: {key} is not published. Choose from {', '.join(runs)}, or first run "
                f"`warranty run --as-of {key}`."
            )
        before = max((each for each in runs if each < key), default=None)
        earlier = PublishedMonth(connection, runs[before]) if before else None
        published = PublishedMonth(connection, runs[key], earlier)
        _stand_in_for_what_is_newer(connection)
        axis = {"monthly": published.config.monthly, "ticks": ticks_per_shown_age(published.config)}
        run_sql(
            connection,
            "report/hierarchies",
            {"as_of": published.as_of, **published.config.hierarchy.model_dump()},
        )
        run_sql(connection, "report/macros", axis)
        yield published


def _limit_memory(connection: Connection, project: Project) -> None:
    """DuckDB keeps all that it has read, up to its limit. It makes the spill folder only if it needs one."""
    limit = max(int(project.config.resources.memory() * _MEMORY_SHARE), _LEAST_MEMORY)
    spill = Path(tempfile.gettempdir()) / f"warranty-report-{uuid4().hex}"
    connection.execute(f"SET temp_directory = {literal(spill)}; SET memory_limit = '{limit}B'")


def _stand_in_for_what_is_newer(connection: Connection) -> None:
    """A database from an earlier version reads as if the tables and columns added since were empty."""
    listing = """
        SELECT table_name, map(list(column_name), list(data_type)) FROM duckdb_columns()
        WHERE database_name = current_database() AND NOT internal GROUP BY ALL"""
    with connect() as blank:
        blank.execute("\n".join(each.statement for each in relations() if each.kind == "TABLE"))
        declared = dict(blank.execute(listing).fetchall())
    present = dict(connection.execute(listing).fetchall())
    # The schema does not declare this one, since it has a column for each of the project's factors.
    connection.execute(
        "CREATE TEMP VIEW IF NOT EXISTS signal_units AS "
        "SELECT NULL::DATE AS as_of, '' AS signal_id, '' AS unit_id WHERE false"
    )
    for relation in sorted(relations(), key=lambda relation: relation.kind):
        name = relation.name
        if name not in present:
            connection.execute(relation.statement.replace("CREATE", "CREATE TEMP", 1))
        elif absent := [
            f'NULL::{kind} AS "{column}"'
            for column, kind in declared.get(name, {}).items()
            if column not in present[name]
        ]:
            connection.execute(
                f"CREATE TEMP VIEW {name} AS SELECT *, {', '.join(absent)} FROM warranty.{name}"
            )


def _rows(result: Connection) -> list[Row]:
    names = [column[0] for column in result.description or ()]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]
