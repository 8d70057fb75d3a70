"""One published month as the report reads it, and the products, segments, modes and terms that it covers."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Any

import duckdb

from pipelines.config.project import Config, Project
from pipelines.database import Connection, run_sql
from pipelines.errors import InputError, RunError
from pipelines.exposure.terms import Terms, pooled_limit, terms_of
from pipelines.labels import ALL
from pipelines.months import month_key
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.publish import open_published
from pipelines.warehouse.schema import relations

Row = dict[str, Any]

_SECTIONS_SHOWN = ("sales", "claims", "survey", "usage", "warranty", "analysis", "forecast", "alerts")


@dataclass(frozen=True)
class PublishedMonth:
    connection: Connection
    run: Row  # its row of `runs`
    config: Config  # the settings that it was computed with, which may not be today's

    @property
    def as_of(self) -> date:
        return self.run["as_of"]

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
        runs = {run["month"]: run for run in _rows(connection.execute("FROM runs ORDER BY as_of"))}
        if not runs:
            raise InputError(f"{database}: nothing is published yet. Run `warranty run` first.")
        key = month_key(month) if month else max(runs)
        if key not in runs:
            raise InputError(
                f"{database}: {key} is not published. Choose from {', '.join(runs)}, or first run "
                f"`warranty run --as-of {key}`."
            )
        settings = json.loads(runs[key]["settings"])
        config = Config.model_validate({name: settings[name] for name in _SECTIONS_SHOWN if name in settings})
        try:
            _stand_in_for_newer_tables(connection)
            run_sql(connection, "report/macros")
            yield PublishedMonth(connection, runs[key], config)
        except duckdb.BinderException as error:
            raise RunError(
                f"{database}: lacks a column that the report needs ({str(error).splitlines()[0]}). If "
                "another version published it, `warranty run` builds it again."
            ) from error


def _stand_in_for_newer_tables(connection: Connection) -> None:
    """A database from an earlier version reads as if the tables added since were empty."""
    present = {name for (name,) in connection.execute("SHOW TABLES").fetchall()}
    for relation in sorted(relations(), key=lambda relation: relation.kind):
        if relation.name not in present:
            connection.execute(relation.statement.replace("CREATE", "CREATE TEMP", 1))


def _rows(result: Connection) -> list[Row]:
    names = [column[0] for column in result.description or ()]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


@dataclass(frozen=True)
class Scope:
    modes: dict[str, list[str]]  # by product, the pooled one first in both
    segments: dict[str, list[str]]
    terms: dict[str, Terms]  # of each named product, or of the pooled one where there is none
    units: dict[str, str]  # by scale

    def pooled_limit(self, scale: str) -> float | None:
        return pooled_limit(self.terms.values(), scale)


def scope_of(month: PublishedMonth) -> Scope:
    modes: dict[str, set[str]] = {ALL: set()}
    segments: dict[str, set[str]] = {ALL: set()}
    for group in month.rows("groups"):
        modes.setdefault(group["product"], set()).add(group["mode"])
        segments.setdefault(group["product"], set()).add(group["segment"])
    products, config = _listed(set(modes)), month.config
    return Scope(
        {product: _listed(modes[product]) for product in products},
        {product: _listed(segments[product]) for product in products},
        {product: terms_of(product, config.exposure) for product in products[1:] or products},
        {"age": "months" if config.monthly else "days", "usage": config.warranty.usage_unit},
    )


def _listed(labels: set[str]) -> list[str]:
    return [ALL, *sorted(labels - {ALL}, key=lambda label: (label.casefold(), label))]
