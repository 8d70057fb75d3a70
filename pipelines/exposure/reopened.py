"""Puts the claims that were open at a close back as they were then.

An export may overwrite a claim's status and amount when it is settled. That is an event of the month in which
it happens, and no correction of the month before.
"""

from dataclasses import dataclass
from datetime import date

import polars as pl

from pipelines.database import Connection, fetch, register, sql_text


@dataclass(frozen=True, eq=False)
class OpenThen:
    items: pl.DataFrame  # the close's `open_items`
    today: date  # A claim that is paid after this day has not been settled yet.


def not_yet_denied(connection: Connection, rows: pl.DataFrame, then: OpenThen, as_of: date) -> pl.DataFrame:
    """Gives the rows of the claims that have been settled since their claim's `cost_then`."""
    key = pl.coalesce("claim_id", pl.format("{} {}", "unit_id", "failure_date"))
    listed = then.items.select("cost", key=key).drop_nulls("key").unique("key", keep="none")
    register(connection, "were_open", listed)
    found = fetch(connection, sql_text("known/settled_since"), {"as_of": as_of, "today": then.today})
    found = found.unique(["file", "line"]).with_columns(settled_since=True)
    rows = rows.join(found, ["file", "line"], "left", maintain_order="left")
    denied = pl.col("excluded") & pl.col("settled_since").is_not_null()
    return rows.with_columns(pl.when(~denied).then("problem"), excluded=pl.col("excluded") & ~denied)


def not_yet_cut(claims: pl.DataFrame) -> pl.DataFrame:
    """Takes one row for each claim. `restored` is what its cost gains, and null if it is not settled."""
    quantity = pl.col("quantity").clip(1)
    gain = pl.when(~pl.col("superseded")).then(pl.col("cost_then") / quantity - pl.col("cost")).round(6)
    claims, gained = claims.with_columns(restored=gain), pl.col("restored").fill_null(0.0)
    return claims.with_columns(pl.col("cost") + gained, pl.col("amount") + gained * quantity)
