"""A month's main results, for the terminal."""

import textwrap
from datetime import date

from pipelines.cli.tabular import aligned, printable
from pipelines.config.project import Config, Project
from pipelines.database import Connection, run_sql
from pipelines.exposure.terms import pooled_limit, terms_of
from pipelines.labels import ALL
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.publish import open_published

_MOST_LINES = 10


def headlines(project: Project, as_of: date) -> str:
    warehouse = Warehouse(project.warehouse)
    interval = f"{project.config.analysis.confidence * 100:g}% interval"
    with open_published(project) as connection:
        parts = [_curves(connection, as_of, interval, project.config), _reserve(connection, as_of, interval)]
        parts += [part(connection, as_of) for part in (_alerts, _rows, _warnings)]
    places = f"Tables: {warehouse.database}\nReport: {warehouse.report}"
    return "\n" + "\n\n".join(filter(None, [*parts, places]))


def _curves(connection: Connection, as_of: date, interval: str, config: Config) -> str:
    query = "SELECT DISTINCT product FROM curves WHERE as_of = ? AND product <> ?"
    terms = [
        terms_of(product, config.exposure)
        for (product,) in connection.execute(query, [as_of, ALL]).fetchall()
    ]
    limits = {f"pooled_{scale}": pooled_limit(terms, scale) for scale in ("age", "usage")}
    rows = [
        (
            product,
            f"{t:,.10g} {unit}",
            f"{cdf:.2%}",
            f"{low:.2%} to {high:.2%}" + ("" if reliable else ", unreliable"),
        )
        for product, t, unit, cdf, low, high, reliable in run_sql(
            connection, "headlines/curves", {"as_of": as_of, **limits}
        ).fetchall()
    ]
    table = aligned(("product", "by", "units failed", interval), rows[:_MOST_LINES])
    return table + _more(len(rows), "curves") if rows else ""


def _reserve(connection: Connection, as_of: date, interval: str) -> str:
    row = run_sql(connection, "headlines/reserve", {"as_of": as_of}).fetchone()
    if row is None:
        return ""
    *figures, last_month, to_the_end = row
    until = "until the warranties end" if to_the_end else f"to the end of {last_month:%Y-%m}"
    lines = [
        f"{name} {until}: {value:,.0f} ({interval}: {low:,.0f} to {high:,.0f})"
        for name, (value, low, high) in (("Claims to come", figures[:3]), ("Reserve", figures[3:]))
        if None not in (value, low, high)
    ]
    return "\n".join(lines)


def _alerts(connection: Connection, as_of: date) -> str:
    rows = run_sql(connection, "headlines/alerts", {"as_of": as_of}).fetchall()
    lines = [
        printable(
            f"Alert: {product}, {mode}, {by} month {month}: {seen:,} units claimed, {due:,.1f} expected."
        )
        for product, mode, month, by, seen, due in rows[:_MOST_LINES]
    ]
    return "\n".join(lines) + _more(len(rows), "alerts")


def _rows(connection: Connection, as_of: date) -> str:
    query = "SELECT * EXCLUDE (as_of, rows_unreadable) FROM row_counts WHERE as_of = ?"
    return aligned(
        ("rows", "read", "used", "not yet known", "left out"), connection.execute(query, [as_of]).fetchall()
    )


def _warnings(connection: Connection, as_of: date) -> str:
    """One of each kind, errors first."""
    query = """
        SELECT severity, first((product, mode, message) ORDER BY product, mode, message), count(*) - 1
        FROM diagnostics WHERE as_of = ? AND severity <> 'info'
        GROUP BY severity, code ORDER BY severity, code"""
    lines = []
    for severity, (product, mode, message), others in connection.execute(query, [as_of]).fetchall():
        about = ", ".join(label for label in (product, mode) if label != ALL)
        text = f"{severity.capitalize()}{f' ({about})' if about else ''}: {message}"
        text += f" The table diagnostics has {others} more of this kind." if others else ""
        lines.append(textwrap.fill(printable(text), 100, subsequent_indent="  "))
    return "\n".join(lines)


def _more(rows: int, table: str) -> str:
    return f"\n... and more in the table {table}." if rows > _MOST_LINES else ""
