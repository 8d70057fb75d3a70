"""`hindsight`: what each earlier close booked, beside what its units have cost since and will still cost."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from estimators.arrays import Ints
from pipelines.analyses.liabilities.accounts import day_number
from pipelines.analyses.liabilities.booked import booked_rows, booked_table
from pipelines.analyses.liabilities.opening import Closes
from pipelines.analyses.liabilities.rows import KEYS, added, finest, in_cents, in_money, with_sums
from pipelines.analyses.liabilities.valuation import Valuation
from pipelines.config.close import Overlay
from pipelines.months import month_key


def hindsight_rows(
    valuation: Valuation, overlays: Sequence[tuple[Overlay, Ints]], closes: Closes, movements: pl.DataFrame
) -> pl.DataFrame:
    """`overlays` are those that are carried today, with their cents, and `movements` are today's."""
    if not closes.booked:
        return pl.DataFrame()
    accounts, triangle, tables = valuation.accounts, valuation.triangle, []
    ticks = np.array([triangle.calendar.tick_of(each.as_of) for each in closes.booked])
    to_come = valuation.by_sale(ticks).cumsum(axis=3)
    for number, close in enumerate(closes.booked):
        if (booked := booked_rows(close, closes.files.config.money.currency)) is None:
            continue
        sold = triangle.claims.sold <= ticks[number]
        carried = sum(cents for overlay, cents in overlays if overlay.month <= month_key(close.as_of))
        since = valuation.frame(
            paid_since=in_cents(valuation.summed(accounts.paid(day_number(close.as_of)) * sold)),
            still_to_come=in_cents(to_come[..., number] + valuation.summed(accounts.owed * sold)) + carried,
        )
        # Payments that are dated up to a close, but came on file after it, are in the next movements.
        following = (
            booked_table(closes.booked[number + 1], "liability_movements")
            if close is not closes.booked[-1]
            else movements
        )
        late = (pl.col("cash_restated").cast(pl.Float64).fill_null(0.0) * 100).round().cast(pl.Int64)
        paid_late = [] if following is None else [finest(following).select(*KEYS, paid_since=late)]
        rows = added([booked.select(*KEYS, booked="total"), since, *paid_late]).drop("entity", "cover")
        rows = rows.with_columns(error=pl.col("booked") - pl.col("paid_since") - pl.col("still_to_come"))
        tables.append(in_money(with_sums(rows, ["product"])).with_columns(closed_as_of=close.as_of))
    return pl.concat(tables) if tables else pl.DataFrame()
