"""The JSON that the browser draws from.

Each query in `sql/report/charts/` gives one row per series: its labels, and a list for each column of its
points. DuckDB writes the JSON, so the points never become Python objects. The browser sorts a series by
its first list, which costs less than ordered aggregates do here.
"""

import json

import duckdb

from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.database import SQL_FOLDER, sql_text
from pipelines.labels import ALL
from pipelines.report.published import PublishedMonth, Row
from pipelines.report.scope import Scope

# With more points than this in the segments' curves, a segment is shown for any mode only.
MOST_SEGMENT_POINTS = 60_000
# So many of the costliest products, and of their pairs of product and mode, have charts. So many pairs are
# in the tables. Those that stand out always are.
MOST_PRODUCTS, MOST_MODES, MOST_LISTED = 40, 200, 25_000
# So many signals have the charts of their product and mode, and each long list has so many rows.
MOST_SIGNALS, MOST_ROWS = 100, 20_000
# The table signal_claims keeps so many claims of a signal.
STORED_SIGNAL_CLAIMS = 1_000


def chart_json(month: PublishedMonth, simulated: bool, most_bytes: int) -> str:
    """Safe inside a script element. If it would be too large, all the numbers above are cut."""
    share = 1.0
    while (size := len((text := _json(month, simulated, share)).encode())) > most_bytes and share > 0.05:
        share *= 0.85 * most_bytes / size
    return text


def _json(month: PublishedMonth, simulated: bool, share: float) -> str:
    """Holds the given share of what the page holds at most."""
    scope = month.scope
    most = {"products": MOST_PRODUCTS, "modes": MOST_MODES, "signals": MOST_SIGNALS, "rows": MOST_ROWS}
    room = {name: int(share * count) for name, count in most.items()}
    # Charts take far more room than rows do, so they are given up first.
    held = month.rows("charted", **room, listed=int(min(1, 2 * share) * MOST_LISTED))
    held_of = {row["product"]: row for row in held}
    by_segment = month.count("claim_rates", f"segment <> '{ALL}'") <= share * MOST_SEGMENT_POINTS
    about = {
        "month": month.as_of.year * 12 + month.as_of.month - 1,
        "as_of": month.as_of.isoformat(),
        "simulated": simulated,
        "warnings": _warnings(month),
        "confidence": month.config.analysis.confidence,
        "units": scope.units,
        "ages_per_month": 1 if scope.units["age"] == "months" else DAYS_PER_MONTH,
        "currency": month.currency,
        "has_usage": bool(month.config.survey or month.config.usage),
        "has_breakdown": month.count("breakdown") > 0,
        "modes_by_segment": by_segment,
        "most_signal_claims": STORED_SIGNAL_CLAIMS,
        "no_opening": month.movement["note"] if month.movement else None,
        "pooled_limits": {
            scale: scope.shown(limit, scale) for scale in scope.units if (limit := scope.pooled_limit(scale))
        },
        "products": [_product(name, scope, held_of.get(name, {})) for name in scope.modes],
    }
    given = {"as_of": month.as_of, "modes_by_segment": by_segment, "rows": room["rows"]}
    parts = [f'"about":{json.dumps(about)}']
    for name in sorted(file.stem for file in (SQL_FOLDER / "report/charts").glob("*.sql")):
        parts.append(f'"{name}":{_series(month, name, given)}')
    return "{" + ",".join(parts).replace("<", "\\u003c") + "}"


def _warnings(month: PublishedMonth) -> list[str]:
    """What bears on every number, and so goes with every download."""
    grave = [str(each) for caveat in month.caveats if caveat.comes_first for each in caveat.statements]
    return ["Provisional: the month is not over.", *grave] if month.run["provisional"] else grave


def _product(name: str, scope: Scope, held: Row) -> dict[str, object]:
    listed, charted = (set((held.get(kind) or ()) if held else [ALL]) for kind in ("listed", "charted"))
    modes = [mode for mode in scope.modes[name] if mode in listed]
    return {
        "name": name,
        "modes": modes,
        "unlisted": len(scope.modes[name]) - len(modes),
        "uncharted": sorted(set(modes) - charted),
        "segments": scope.segments[name],
        "terms": scope.limits(name) if name in scope.terms else None,
        "usage_limited": scope.usage_limited(name),
    }


def _series(month: PublishedMonth, name: str, given: Row) -> str:
    query = sql_text(f"report/charts/{name}")
    parameters = {key: value for key, value in given.items() if f"${key}" in query}
    try:
        rows = month.connection.execute(
            f"SELECT to_json(series) FROM ({query}) AS series", parameters
        ).fetchall()
    except (duckdb.IOException, duckdb.InvalidInputException):
        # The units are read from the month's own file, which another run may have replaced by now.
        if name != "signal_units":
            raise
        rows = []
    return "[" + ",".join(sorted(text for (text,) in rows)) + "]"
