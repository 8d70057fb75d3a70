"""The stage `liabilities`: its tables, and what to know before booking them."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from pipelines.analyses.forecast.model import Rates
from pipelines.analyses.liabilities.findings import open_claim_findings, recovery_findings
from pipelines.analyses.liabilities.hindsight import hindsight_rows
from pipelines.analyses.liabilities.limits import half_widths
from pipelines.analyses.liabilities.movements import movement_rows
from pipelines.analyses.liabilities.open_items import open_item_rows
from pipelines.analyses.liabilities.opening import Closes
from pipelines.analyses.liabilities.overlays import carried_overlays
from pipelines.analyses.liabilities.rows import KEYS, in_money, with_sums
from pipelines.analyses.liabilities.tie_out import tie_out_rows
from pipelines.analyses.liabilities.valuation import Valuation
from pipelines.analyses.tables import Part
from pipelines.config.close import Close
from pipelines.config.inputs import Claims
from pipelines.config.money import Money
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL

_NO_PAYMENT_DATE = (
    "The claims have no payment date, so a claim counts as paid when it is reported, and none is open. To "
    "count open claims, name payment_date under [claims.columns]."
)


def liability_tables(
    fleet: Fleet, book: Book, rates: Rates, claims: Claims, money: Money, close: Close, closes: Closes
) -> Iterator[Part]:
    asked = bool(close.by or close.overlays or claims.recoveries or money.dated_rates or closes.booked)
    if not fleet.has_costs:
        if close.overlays or close.by:
            message = "There is no liability, since no claim has a cost. Name cost under [claims.columns]."
            yield Finding("warning", "no_liability", message)
        return
    valuation = Valuation(fleet, book.triangle, rates.fit, bool(claims.recoveries))
    overlays = carried_overlays(valuation, close.overlays)
    overlay = sum((cents for _, cents in overlays), np.zeros(valuation.shape, dtype=np.int64))
    rows = valuation.rows.hstack(valuation.frame(overlay=overlay).select("overlay"))
    movements = movement_rows(valuation, rows, closes)
    tables = {
        "liabilities": _liabilities(valuation, rows, bool(claims.recoveries)),
        "liability_movements": movements,
        "hindsight": hindsight_rows(valuation, overlays, closes, movements),
        "open_items": open_item_rows(valuation, book.named_products),
        "tie_out": tie_out_rows(fleet, valuation.accounts),
    }
    for name, table in tables.items():
        if len(table):
            yield name, table.with_columns(currency=pl.lit(money.currency, pl.String))
    if fleet.payments.dated:
        yield from open_claim_findings(valuation.accounts)
    elif asked:
        yield Finding("info", "no_payment_date", _NO_PAYMENT_DATE)
    if claims.recoveries:
        yield from recovery_findings(valuation.accounts)


def _liabilities(valuation: Valuation, rows: pl.DataFrame, has_recoveries: bool) -> pl.DataFrame:
    overlay, total = pl.col("overlay"), pl.col("total")
    rows = rows.with_columns(total=pl.col("model") + overlay, current=pl.col("current") + overlay).drop(
        "model"
    )
    widths = half_widths(valuation, valuation.fleet.settings.analysis.confidence)
    rows = in_money(with_sums(rows)).join(widths, KEYS, "left", maintain_order="left")
    rows = rows.with_columns(
        total_lower=(total - pl.col("down")).round(2),
        total_upper=(total + pl.col("up")).round(2),
        recoveries_due=pl.when(has_recoveries).then("recoveries_due"),
        note=pl.lit(None if valuation.fleet.payments.dated else _NO_PAYMENT_DATE, pl.String),
    )
    # Where there is no forecast, a 0 would pass for an estimate.
    forecast = [valuation.triangle.products[number].name for number in valuation.shares]
    known = pl.col("product").is_in([*forecast, ALL] if forecast else []) | (total != 0)
    estimates = pl.col("unreported", "future", "total", "total_lower", "total_upper", "current")
    return rows.with_columns(pl.when(known).then(estimates).name.keep()).drop("down", "up")
