"""The JSON that the browser draws from.

Each query in `sql/report/charts/` gives one row per series: its labels, and a list for each column of its
points. DuckDB writes the JSON, so the points never become Python objects. The browser sorts a series by
its first list, which costs less than ordered aggregates do here.
"""

import json

from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.database import SQL_FOLDER, sql_text
from pipelines.labels import ALL
from pipelines.report.published import PublishedMonth
from pipelines.report.scope import Scope

# With more points than this in the segments' curves, a segment is shown for any mode only.
MOST_SEGMENT_POINTS = 60_000
# Of the pairs of product and mode, so many of the costliest have charts, besides those that stand out.
MOST_MODES = 200


def chart_json(month: PublishedMonth, simulated: bool) -> str:
    """Safe inside a script element."""
    scope = month.scope
    charted = {row["product"]: row["modes"] for row in month.rows("charted", most=MOST_MODES)}
    points = month.count("claim_rates", f"segment <> '{ALL}'")
    about = {
        "month": month.as_of.year * 12 + month.as_of.month - 1,
        "as_of": month.as_of.isoformat(),
        "simulated": simulated,
        "confidence": month.config.analysis.confidence,
        "units": scope.units,
        "ages_per_month": 1 if scope.units["age"] == "months" else DAYS_PER_MONTH,
        "currency": month.currency,
        "has_usage": bool(month.config.survey or month.config.usage),
        "modes_by_segment": points <= MOST_SEGMENT_POINTS,
        "pooled_limits": {
            scale: scope.shown(limit, scale) for scale in scope.units if (limit := scope.pooled_limit(scale))
        },
        "products": [_product(name, scope, charted.get(name, [ALL])) for name in scope.modes],
    }
    parts = [f'"about":{json.dumps(about)}']
    for name in sorted(file.stem for file in (SQL_FOLDER / "report/charts").glob("*.sql")):
        parts.append(f'"{name}":{_series(month, name, points <= MOST_SEGMENT_POINTS)}')
    return "{" + ",".join(parts).replace("<", "\\u003c") + "}"


def _product(name: str, scope: Scope, charted: list[str]) -> dict[str, object]:
    return {
        "name": name,
        "modes": scope.modes[name],
        "uncharted": sorted(set(scope.modes[name]) - set(charted)),
        "segments": scope.segments[name],
        "usage_limited": scope.usage_limited(name),
    }


def _series(month: PublishedMonth, name: str, modes_by_segment: bool) -> str:
    query = sql_text(f"report/charts/{name}")
    given = {"as_of": month.as_of, "modes_by_segment": modes_by_segment}
    rows = month.connection.execute(
        f"SELECT to_json(series) FROM ({query}) AS series",
        {key: value for key, value in given.items() if f"${key}" in query},
    ).fetchall()
    return "[" + ",".join(sorted(text for (text,) in rows)) + "]"
