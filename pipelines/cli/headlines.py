"""A month's main results, for the terminal."""

import textwrap
from datetime import date

from pipelines.cli.tabular import aligned, printable
from pipelines.config.project import Project
from pipelines.labels import ALL
from pipelines.report.caveats import Caveat
from pipelines.report.published import PublishedMonth, Row, published_month
from pipelines.report.wording import named, number, percent
from pipelines.warehouse.layout import Warehouse

_MOST_LINES = 10
_MOVEMENTS = (
    "new_sales",
    "cash_paid",
    "experience",
    "prices",
    "exchange",
    "corrections",
    "method",
    "overlay",
)


def headlines(project: Project, as_of: date) -> str:
    warehouse = Warehouse(project.warehouse)
    with published_month(project, as_of) as month:
        interval = f"{percent(month.config.analysis.confidence)} interval"
        serious = [caveat for caveat in month.caveats if caveat.severity != "info"]
        parts = [
            _first_warnings([caveat for caveat in serious if caveat.comes_first]),
            _curves(month, interval),
            _reserve(month, interval),
            _liability(month, interval),
            _signals(month),
            _rows(month),
            _warnings([caveat for caveat in serious if not caveat.comes_first]),
            f"Tables: {warehouse.database}\nReport: {warehouse.report}",
        ]
    return "\n" + "\n\n".join(filter(None, parts))


def _first_warnings(caveats: list[Caveat]) -> str:
    """All of them, and unbroken, since each holds a line to copy into the config."""
    return "\n".join(printable(f"Warning: {each}") for caveat in caveats for each in caveat.statements)


def _curves(month: PublishedMonth, interval: str) -> str:
    limits = {f"pooled_{scale}": month.scope.pooled_limit(scale) for scale in ("age", "usage")}
    rows = [
        (
            "All products" if row["product"] == ALL else row["product"],
            month.scope.amount(row["t"], row["scale"]),
            f"{row['cdf']:.2%}",
            f"{row['lower']:.2%} to {row['upper']:.2%}" + ("" if row["reliable"] else ", unreliable"),
            _life(row, month.scope.units[row["scale"]]),
        )
        for row in month.rows("headline_curves", **limits)
    ]
    table = aligned(("product", "by", "units failed", interval, "B10 life"), rows[:_MOST_LINES])
    return table + _more(len(rows)) if rows else ""


def _life(row: Row, unit: str) -> str:
    if row["b10"] is None:
        return ""
    return f"{number(row['b10'])} {unit}" + (", extrapolated" if row["b10_extrapolated"] else "")


def _reserve(month: PublishedMonth, interval: str) -> str:
    fleet = month.fleet
    if fleet is None or fleet["claims"] is None:
        return ""
    end = fleet["last_month"]
    until = "until the warranties end" if fleet["to_end_of_warranty"] else f"to the end of {end:%Y-%m}"
    lines = []
    for name, column, unit in (
        ("Claims to come", "claims", None),
        ("Reserve", "cost", month.currency),
        ("Discounted reserve", "discounted_cost", month.currency),
    ):
        value, low, high = (fleet[column + suffix] for suffix in ("", "_lower", "_upper"))
        if None not in (value, low, high):
            amount = f"{value:,.0f} {unit or ''}".rstrip()
            lines.append(printable(f"{name} {until}: {amount} ({interval}: {low:,.0f} to {high:,.0f})"))
    # Once a month has been closed, the liability's movements tell the story.
    is_booked = month.count("liability_movements", "opening IS NOT NULL")
    for row in month.rows("movements") if fleet["cost"] is not None and not is_booked else ():
        if row["product"] == row["mode"] == ALL and row["opening"] is not None:
            lines.append(
                f"It opened at {row['opening']:,.0f}: new sales {row['new_sales']:+,.0f}, "
                f"paid {-row['paid']:+,.0f}, change in estimate {row['change_in_estimate']:+,.0f}."
            )
    return "\n".join(lines)


def _liability(month: PublishedMonth, interval: str) -> str:
    """Only where it says more than the reserve does."""
    owed, lines = next(iter(month.rows("period/liabilities")), None), []
    if owed is None or owed["total"] is None:
        return ""
    moved = next(row for row in month.rows("period/movements") if row["as_of"] == month.as_of)
    if owed["open_claims"] or owed["overlay"] or moved["opening"] is not None:
        amount = f"{owed['total']:,.0f} {month.currency or ''}".rstrip()
        limits = f"{interval}: {owed['total_lower']:,.0f} to {owed['total_upper']:,.0f}"
        lines.append(f"Liability, with open claims and overlays: {amount} ({limits})")
    if moved["opening"] is not None:
        steps = {name: -moved[name] if name == "cash_paid" else moved[name] for name in _MOVEMENTS}
        changes = ", ".join(f"{name.replace('_', ' ')} {x:+,.0f}" for name, x in steps.items() if round(x))
        booked = f"It was booked at {moved['opening']:,.0f} on {moved['opening_as_of']}"
        lines.append(textwrap.fill(f"{booked}. Since then: {changes or 'no change'}.", 100))
    if owed["recoveries_due"]:
        lines.append(f"Recoveries due from suppliers: {owed['recoveries_due']:,.0f}")
    return "\n".join(printable(each) for line in lines for each in line.splitlines())


def _signals(month: PublishedMonth) -> str:
    active = [
        row for row in month.rows("signals") if row["active"] and row["status"] not in ("known", "closed")
    ]
    lines = []
    for row in sorted(active, key=lambda row: row["level"] != "alert")[:_MOST_LINES]:
        about = named(row) + (
            ", reopened" if row["status"] == "reopened" else ", new" if row["is_new"] else ""
        )
        text = f"{row['level'].capitalize()} ({about}): {row['description']}"
        if row["causes"]:
            text += f" {row['cause']}"
        if row["excess_cost"]:
            text += f" Excess cost to come: {row['excess_cost']:,.0f} {month.currency or ''}".rstrip() + "."
        units = f"{row['units_at_risk']:,} units at risk; " if row["units_at_risk"] else ""
        lines.append(_wrapped(f"{text} ({units}{row['signal_id']})"))
    fixes = [
        _wrapped(f"Fix ({row['name']}; {named(row)}): {row['description']}") for row in month.rows("fixes")
    ]
    parts = "\n".join(lines) + _more(len(active)), "\n".join(fixes[:_MOST_LINES]) + _more(len(fixes))
    return "\n".join(filter(None, parts))


def _rows(month: PublishedMonth) -> str:
    parts, rows = ("in", "used", "not_yet_known", "rejected"), month.rows("row_counts")
    counts = [[row["source"], *(row[f"rows_{part}"] for part in parts)] for row in rows]
    counts += [
        [month.priced("claims' cost"), *(round(row[f"cost_{part}"] or 0) for part in parts)]
        for row in rows
        if row["cost_in"] is not None
    ]
    return aligned(("rows", "read", "used", "not yet known", "left out"), counts)


def _warnings(caveats: list[Caveat]) -> str:
    """One of each kind, errors first."""
    lines = []
    for caveat in caveats:
        first, *others = caveat.statements
        text = f"{caveat.severity.capitalize()}{f' ({first.about})' if first.places else ''}: {first.message}"
        text += f" The report lists {len(others)} more like it." if others else ""
        lines.append(_wrapped(text))
    return "\n".join(lines)


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, subsequent_indent="  ", break_on_hyphens=False)


def _more(rows: int) -> str:
    return f"\n... and {rows - _MOST_LINES} more in the report." if rows > _MOST_LINES else ""
