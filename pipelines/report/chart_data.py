"""The JSON that the browser draws from.

Each query in `sql/report/charts/` gives one row per series: its labels, and a list for each column of its
points. DuckDB writes the JSON, so the points never become Python objects. The browser sorts a series by
its first list, which costs less than ordered aggregates do here.
"""

import json

from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.database import SQL_FOLDER, sql_text
from pipelines.labels import ALL
from pipelines.report.published import PublishedMonth, Row
from pipelines.report.scope import Scope

# With more points than this in the segments' curves, a segment is shown for any mode only.
MOST_SEGMENT_POINTS = 60_000
# So many of the costliest products, and of their pairs of product and mode, have charts. So many pairs are
# in the tables. Those that stand out always are.
MOST_PRODUCTS, MOST_MODES, MOST_LISTED = 40, 200, 2_000


def chart_json(month: PublishedMonth, simulated: bool) -> str:
    """Safe inside a script element."""
    scope = month.scope
    held = month.rows("charted", products=MOST_PRODUCTS, modes=MOST_MODES, listed=MOST_LISTED)
    held_of = {row["product"]: row for row in held}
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
        "products": [_product(name, scope, held_of.get(name, {})) for name in scope.modes],
    }
    parts = [f'"about":{json.dumps(about)}']
    for name in sorted(file.stem for file in (SQL_FOLDER / "report/charts").glob("*.sql")):
        parts.append(f'"{name}":{_series(month, name, points <= MOST_SEGMENT_POINTS)}')
    return "{" + ",".join(parts).replace("<", "\\u003c") + "}"


def _product(name: str, scope: Scope, held: Row) -> dict[str, object]:
    listed, charted = (set((held.get(kind) or ()) if held else [ALL]) for kind in ("listed", "charted"))
    modes = [mode for mode in scope.modes[name] if mode in listed]
    return {
        "name": name,
        "modes": modes,
        "unlisted": len(scope.modes[name]) - len(modes),
        "uncharted": sorted(set(modes) - charted),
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
