"""On real records, is the forecast as close as a plain table by age, and do its limits hold?"""

from calendar import monthrange
from datetime import date
from typing import Any

import polars as pl

from benchmarks.calibration.age_table import age_table_forecast
from benchmarks.calibration.register_records import drives, folder, titan
from benchmarks.calibration.runs import repeat
from benchmarks.markdown import table

REGISTERS = {"Titan": titan, "Drives": drives}
CUT_OFFS = (
    *(("Titan", *month) for month in ((2015, 6), (2015, 12), (2016, 6), (2017, 6), (2017, 12), (2018, 6))),
    *(("Drives", 2013, month) for month in range(5, 11)),
)


def _month_end(year: int, month: int) -> date:
    return date(year, month, monthrange(year, month)[1])


def one_cut_off(number: int) -> dict[str, Any]:
    """Forecasts twelve months, or those that are left in the records, for the units sold by the cut-off."""
    name, year, month = CUT_OFFS[number]
    register, day = REGISTERS[name](), _month_end(year, month)
    known, end = register.known_on(day), min(_month_end(year + 1, month), register.end)
    months = 12 * (end.year - year) + end.month - month
    later = register.claims.filter(pl.col("failure_date").is_between(day, end, closed="right"))
    forecasts = known.estimate().forecasts.filter(product="(all)", mode="(all)", month=end.replace(day=1))
    return {
        "register": name,
        "cut_off": f"{day:%Y-%m}",
        "months": months,
        "actual": len(later.join(known.sales, "unit_id", how="semi")),
        "forecast": forecasts["cumulative_claims"].item(),
        "lower": forecasts["cumulative_claims_lower"].item(),
        "upper": forecasts["cumulative_claims_upper"].item(),
        "plain": age_table_forecast(known.sales, known.claims, day, months),
    }


def titan_alerts(number: int) -> list[str]:
    """Gives the kind and the mode of each signal of level alert at one month end of 2015, from 0."""
    known = titan().known_on(_month_end(2015, number + 1))
    signals = known.estimate(alerts={"factors": ["batch", "cage"]}).signals.filter(level="alert")
    return [f"`{kind}` in mode {mode}" for kind, mode in signals.sort("rank")["kind", "mode"].rows()]


def _cut_off_row(score: dict[str, Any]) -> list[str]:
    return [
        score["register"],
        score["cut_off"],
        str(score["months"]),
        f"{score['actual']:,}",
        f"{score['forecast']:,.0f} ({score['lower']:,.0f} to {score['upper']:,.0f})",
        "yes" if score["held"] else "no",
        f"{score['forecast'] / score['actual'] - 1:+.0%}",
        f"{score['plain']:,.0f}",
        f"{score['plain'] / score['actual'] - 1:+.0%}",
    ]


def _summary_rows(name: str, scores: pl.DataFrame) -> list[list[str]]:
    rows = []
    for label, column in (("the forecast", "forecast"), ("the plain table", "plain")):
        ratio = scores[column] / scores["actual"]
        error = (ratio - 1).abs()
        held = f"{scores['held'].sum()} of {len(scores)}" if column == "forecast" else ""
        sizes = [f"{error.median():.0%}", f"{error.mean():.0%}", f"{ratio.log().abs().mean():.2f}"]
        rows.append([name, label, *sizes, held])
    return rows


def _alerts(share: float) -> str:
    months = repeat("Titan's alerts", titan_alerts, 12, share)
    rows = [[_month_end(2015, n + 1), ", ".join(alerts)] for n, alerts in enumerate(months) if alerts]
    if not rows:
        return f"Titan has no alert at the first {len(months)} month ends of 2015."
    first = f"In 2015, Titan first has an alert on {rows[0][0]}: {rows[0][1]}."
    return f"{first}\n\n{table(['month end', 'alerts'], rows)}"


def study(share: float) -> str:
    folder()  # A missing setting is reported before any worker starts.
    scores = pl.DataFrame(repeat("Cut-offs", one_cut_off, len(CUT_OFFS), share))
    scores = scores.with_columns(held=pl.col("actual").is_between("lower", "upper"))
    groups = {name: part for (name,), part in scores.group_by("register", maintain_order=True)}
    header = [
        "register",
        "cut-off",
        "months ahead",
        "claims that came",
        "forecast (95% limits)",
        "held",
        "error",
        "plain table by age",
        "its error",
    ]
    summary = [
        "register",
        "method",
        "median absolute error",
        "mean absolute error",
        "mean absolute log ratio",
        "limits held",
    ]
    rows = [row for name, part in (groups | {"All": scores}).items() for row in _summary_rows(name, part)]
    return "\n\n".join(
        [
            "Real records: the claims of the units in service at each cut-off.",
            table(header, map(_cut_off_row, scores.iter_rows(named=True))),
            "The log ratio counts a forecast of half the outcome as just as wrong as one of twice it.",
            table(summary, rows),
            _alerts(share),
        ]
    )
