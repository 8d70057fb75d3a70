"""What differs between two results, for `diff` and `run --preview`."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import polars as pl

from pipelines.cli.tabular import aligned, printable
from pipelines.config.differences import changed_settings
from pipelines.labels import ALL
from pipelines.warehouse.history import stored_table
from pipelines.warehouse.stored_months import Basis, StoredMonth

_MOST_LINES = 10
# Each figure's name, table, column and format. It is read from the table's row for the whole fleet.
_FIGURES = (
    ("Units in warranty", "reserves", "units", ",.0f"),
    ("Claims to come", "reserves", "claims", ",.1f"),
    ("Reserve", "reserves", "cost", ",.0f"),
    ("  lower limit", "reserves", "cost_lower", ",.0f"),
    ("  upper limit", "reserves", "cost_upper", ",.0f"),
    ("Discounted reserve", "reserves", "discounted_cost", ",.0f"),
    ("Cost of the next unit", "accruals", "cost_per_unit", ",.2f"),
    ("Liability", "liabilities", "total", ",.0f"),
    ("  open claims", "liabilities", "open_claims", ",.0f"),
    ("  unreported claims", "liabilities", "unreported", ",.0f"),
    ("  future claims", "liabilities", "future", ",.0f"),
    ("  overlays", "liabilities", "overlay", ",.0f"),
    ("Recoveries due", "liabilities", "recoveries_due", ",.0f"),
)
_WHOLE_FLEET = dict.fromkeys(("product", "segment", "mode", "entity", "cover"), ALL) | {"next_unit": True}

# A name, the value on each side, and their format.
Figure = tuple[str, list[float | None], str]


@dataclass(frozen=True)
class Side:
    name: str
    basis: Basis
    version: str
    table: Callable[[str], pl.DataFrame]

    @cached_property
    def run(self) -> dict[str, Any]:
        return self.table("runs").row(0, named=True)

    def rows(self, table: str, but: str = "") -> pl.DataFrame:
        """Those of the whole fleet, in every label `but` one."""
        rows = self.table(table)
        return rows.filter(
            **{key: value for key, value in _WHOLE_FLEET.items() if key in rows and key != but}
        )


def stored_side(name: str, stored: StoredMonth) -> Side:
    stored.require_whole()
    return Side(name, stored.basis, stored.version, cache(lambda table: stored_table(stored, table)))


def differences(before: Side, after: Side) -> str:
    runs = [f"{side.name} (as of {side.run['as_of']})" for side in (before, after)]
    lines = [
        f"Compared: {' and '.join(runs)}",
        *_section("Inputs", list(_inputs(before, after))),
        *_section("Settings", list(_settings(before, after))),
    ]
    if before.basis.release != after.basis.release:
        same = before.version == after.version
        lines.append(f"Release: {before.version} -> {'another build of it' if same else after.version}")
    if before.basis.closes != after.basis.closes:
        lines.append(f"Opens from: {_last_close(before)} -> {_last_close(after)}")
    return "\n".join(map(printable, lines)) + "\n\n" + figures(before, after)


def _section(heading: str, lines: list[str]) -> list[str]:
    return [f"{heading}:", *(f"  {line}" for line in lines)] if lines else [f"{heading}: the same"]


def _inputs(before: Side, after: Side) -> Iterator[str]:
    old, new = (
        {(each["source"], each["file"]): each for each in json.loads(side.run["inputs"])}
        for side in (before, after)
    )
    lines = []
    for key in old | new:
        if key not in old or key not in new:
            lines.append(f"{key[1]}: {'new' if key in new else 'gone'}, {(old | new)[key]['rows']:,} rows")
        elif old[key]["sha256"] != new[key]["sha256"]:
            lines.append(f"{key[1]}: changed, {old[key]['rows']:,} -> {new[key]['rows']:,} rows")
    yield from lines[:_MOST_LINES]
    if len(lines) > _MOST_LINES:
        yield f"... and {len(lines) - _MOST_LINES:,} more files"
    if before.run["as_of"] == after.run["as_of"] and before.basis.release == after.basis.release:
        if lines and before.basis.inputs == after.basis.inputs:
            yield f"The rows known on {after.run['as_of']} are the same."
        elif not lines and before.basis.inputs != after.basis.inputs:
            yield "The files are the same, but a lookup or a setting gives other rows."


def _settings(before: Side, after: Side) -> Iterator[str]:
    for name, values in changed_settings(before.run["settings"], after.run["settings"]).items():
        old, new = ("not set" if each is None else json.dumps(each, ensure_ascii=False) for each in values)
        yield f"{name}: {old} -> {new}"


def _last_close(side: Side) -> str:
    month, _, run_id = side.basis.closes.rpartition(", ")[2].partition(" ")
    return f"the close of {month} (run {run_id[:8]})" if month else "no close"


def figures(*sides: Side) -> str:
    """The headline figures of one result, or of two with the change between them."""
    rows = []
    for name, values, style in _figures(sides):
        if any(value is not None for value in values):
            cells = ["" if value is None else format(value, style) for value in values]
            rows.append([name, *cells, *(_change(values[0], values[1], style) if len(sides) == 2 else ())])
    header = ["figure", *(side.name for side in sides), *(("change", "in %") if len(sides) == 2 else ())]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    header, *rows = ([row[0], *map(str.rjust, row[1:], widths[1:])] for row in (header, *rows))
    return aligned(header, rows)


def _change(old: float | None, new: float | None, style: str) -> tuple[str, str]:
    if old is None or new is None or not float(format(new - old, style).replace(",", "")):
        return "", ""
    return format(new - old, f"+{style}"), f"{100 * (new - old) / abs(old):+.1f}" if old else ""


def _figures(sides: tuple[Side, ...]) -> Iterator[Figure]:
    def first(tables: list[pl.DataFrame], column: str) -> list[float | None]:
        return [next(iter(rows[column]), None) for rows in tables]

    for source in ("sales", "claims"):
        counts = [side.table("row_counts").filter(source=source) for side in sides]
        yield f"Rows of {source} used", first(counts, "rows_used"), ",.0f"
    yield "Cost of the claims used", first(counts, "cost_used"), ",.0f"
    yield from _failed(sides)
    for name, table, column, style in _FIGURES:
        yield name, first([side.rows(table) for side in sides], column), style
    alerts = (side.table("signals").filter("active", level="alert") for side in sides)
    yield "Active alerts", list(map(len, alerts)), ",.0f"
    reserves = [dict(side.rows("reserves", "product")["product", "cost"].rows()) for side in sides]
    products = sorted({product for each in reserves for product in each} - {ALL})
    # Those that changed most come first.
    products.sort(key=lambda name: -abs((reserves[-1].get(name) or 0) - (reserves[0].get(name) or 0)))
    for product in products[:_MOST_LINES] if len(products) > 1 else ():
        yield printable(f"Reserve of {product}"), [each.get(product) for each in reserves], ",.0f"


def _failed(sides: tuple[Side, ...]) -> Iterator[Figure]:
    """The share of all units that have failed, at the highest age at which every side's curve is reliable."""
    curves = []
    for side in sides:
        points = side.rows("curves").filter("reliable", scale="age")
        points = points.filter(estimator="joint" if "joint" in points["estimator"] else "moment")
        curves.append({(t, unit): 100 * cdf for t, unit, cdf in points["t", "unit", "cdf"].rows()})
    if shared := set(curves[0]).intersection(curves[-1]):
        age = max(shared)
        yield f"Units failed by {age[0]:,g} {age[1]}, %", [each[age] for each in curves], ".2f"
