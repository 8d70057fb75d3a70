"""`liability_movements`: from the booked liability to today's, by valuing it in steps."""

from datetime import timedelta

import polars as pl

from pipelines.analyses.liabilities.accounts import day_number
from pipelines.analyses.liabilities.booked import booked_rates, booked_rows
from pipelines.analyses.liabilities.opening import Closes, opening_of
from pipelines.analyses.liabilities.rows import KEYS, added, in_cents, in_money, with_sums
from pipelines.analyses.liabilities.steps import dearer_then, exchange_gains, new_sales, price_changes
from pipelines.analyses.liabilities.valuation import Valuation
from pipelines.months import month_key

_STEPS = ("new_sales", "experience", "prices", "exchange", "corrections", "method", "overlay")


def movement_rows(valuation: Valuation, closing: pl.DataFrame, closes: Closes) -> pl.DataFrame:
    """`closing` is today's `Valuation.rows`, with the `overlay`."""
    accounts, calendar = valuation.accounts, valuation.triangle.calendar
    last = closes.booked[-1] if closes.booked else None
    booked = booked_rows(last, closes.files.config.money.currency) if last else None
    if last is None or booked is None:
        return _without_opening(valuation, closing, month_key(last.as_of) if last else None)
    day, tick, opening = (
        day_number(last.as_of),
        calendar.tick_of(last.as_of),
        opening_of(closes, booked, calendar.as_of),
    )
    dearer, rates = dearer_then(valuation, opening.overwritten), valuation.fleet.payments.rates
    cash, at_closing = (in_cents(valuation.summed(accounts.paid(day, each))) for each in ("cash", "amount"))
    on_open, on_others = exchange_gains(valuation, day, _rates_then(valuation, closes))
    gains = valuation.frame(on_open=on_open, on_others=on_others).group_by(KEYS).first()
    owed, model = pl.col("open_claims"), pl.col("model")
    gain = owed * pl.col("on_open") + (model - owed) * pl.col("on_others")
    revalued = opening.restated.join(gains, KEYS).select(*KEYS, revalued=gain.round().cast(pl.Int64))
    rows = added(
        [
            booked.select(*KEYS, opening="total", booked="model", booked_overlay="overlay"),
            opening.late_sales.select(*KEYS, late="model"),
            opening.corrected.select(*KEYS, corrected="model"),
            opening.restated.select(*KEYS, restated="model"),
            revalued,
            valuation.frame(
                sold=in_cents(new_sales(valuation, tick, dearer)),
                prices=in_cents(price_changes(valuation, tick, dearer)),
                cash_paid=cash,
                relieved=at_closing,
            ),
            closing.select(*KEYS, "model", carried="overlay"),
            opening.paid_late.select(*KEYS, cash_restated="model"),
        ]
    )
    col = pl.col
    # The liability after the sales, and again after the claims but before their prices.
    with_sales, with_claims = col("restated") + col("revalued") + col("sold"), model - col("prices")
    rows = rows.select(
        *KEYS,
        "opening",
        "cash_paid",
        "prices",
        "cash_restated",
        corrections=col("corrected") - col("late") - col("booked"),
        method=col("restated") - col("corrected"),
        # A payment relieves the liability at the closing rate, but is made at the rate of its own day.
        exchange=col("revalued") + col("cash_paid") - col("relieved"),
        new_sales=col("late") + col("sold"),
        experience=with_claims + col("relieved") - with_sales,
        overlay=col("carried") - col("booked_overlay"),
        closing=model + col("carried"),
    )
    notes = [opening.note] if opening.note else []
    if not rates.place and on_others.any():
        notes.append(
            "A fixed rate holds for all dates, so the new one also revalues paid_to_date. To keep each "
            "payment at its own rate, state dated_rates under [money]."
        )
    if calendar.month_of(last.as_of) < -1:
        notes.insert(
            0, f"The last close is that of {month_key(last.as_of)}, so this covers all months since."
        )
    return in_money(with_sums(rows)).with_columns(
        cash_restated=pl.when(not opening.note).then("cash_restated"),
        opening_as_of=last.as_of,
        note=pl.lit(" ".join(notes) or None, pl.String),
    )


def _rates_then(valuation: Valuation, closes: Closes) -> dict[str, float]:
    """Those that were booked, and for any other currency what today's files say of that day."""
    last, history = closes.booked[-1], valuation.fleet.payments.rates.history
    return dict(history.filter(pl.col("day") <= last.as_of)["currency", "rate"].iter_rows()) | booked_rates(
        last
    )


def _without_opening(valuation: Valuation, closing: pl.DataFrame, unusable: str | None) -> pl.DataFrame:
    before = valuation.fleet.as_of.replace(day=1) - timedelta(1)
    cash = valuation.frame(cash_paid=in_cents(valuation.summed(valuation.accounts.paid(day_number(before)))))
    rows = added([cash, closing.select(*KEYS, closing=pl.col("model") + pl.col("overlay"))])
    note = (
        f"The close of {unusable} has no liability in this currency, so there is no opening liability."
        if unusable
        else "No earlier month is closed, so there is no opening liability. Close one with `warranty close`."
    )
    unknown = dict.fromkeys(["opening_as_of", "opening", *_STEPS, "cash_restated"])
    return in_money(with_sums(rows)).with_columns(**unknown, note=pl.lit(note))
