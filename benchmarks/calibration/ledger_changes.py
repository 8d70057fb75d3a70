"""Twins of a simulated ledger, which differ from it by one thing in one month and in no earlier extract."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
from polars import col

from benchmarks.calibration.ledger_world import CURRENCY, World, claims_of, month_ends

_CLAIMED = ("claimed", "paid")
_AMOUNTS = (*_CLAIMED, "keyed_claimed", "keyed_paid", "recovery")


def standing_still(world: World, month: str) -> World:
    """Puts off all that is to come, so that the month repeats the last extract. Close no later month."""
    opening, end = month_ends(month)
    later = pl.when(col(pl.Date) > opening).then(col(pl.Date) + (end - opening)).otherwise(col(pl.Date))
    return World(
        world.design, *(rows.with_columns(later) for rows in (world.units, world.claims, world.rates))
    )


def new_rate(world: World, month: str, factor: float = 1.1) -> World:
    """Foreign currencies gain on the month's last day, on which there is no payment run."""
    end = month_ends(month)[1]
    closing = world.rates.filter(col("date") <= end).unique("currency", keep="last").with_columns(date=end)
    rates = pl.concat([world.rates.filter(col("date") != end), closing]).sort("date", "currency")
    moves = (col("date") >= end) & (col("currency") != CURRENCY)
    return replace(world, rates=_where(rates, moves, rate=(col("rate") * factor).round(6)))


def new_prices(world: World, month: str, factor: float = 1.2) -> World:
    """Repairs cost more from the month's first day on."""
    dearer = {name: (col(name) * factor).round(2) for name in _AMOUNTS}
    return replace(world, claims=_where(world.claims, col("failed") > month_ends(month)[0], **dearer))


def new_sales(world: World, month: str, count: int = 500) -> World:
    """More units are sold on the month's last day, too late for any to fail in it."""
    end = month_ends(month)[1]
    units = world.units.head(count).with_columns(
        unit=col("unit") + len(world.units), sold=end, registered=end
    )
    claims = claims_of(units, np.random.default_rng(len(world.units)), world.design)
    return _with_claims(replace(world, units=pl.concat([world.units, units])), claims)


def new_claims(world: World, month: str, count: int = 100) -> World:
    """More units fail in the month. Their claims are reported at once, and are open at its end."""
    opening, end = month_ends(month)
    known = world.units.filter(col("registered") <= opening)
    covered = world.claims.filter(col("failed") > end + (end - opening)).join(known, on="unit", how="semi")
    day = opening + timedelta(15)
    return _with_claims(world, covered.head(count).with_columns(failed=day, reported=day, entered=day))


def more_payments(world: World, month: str, count: int = 20) -> World:
    """Claims that would have stayed open all month are paid in it, at the amount that was claimed."""
    opening, end = month_ends(month)
    waiting = (col("entered") <= opening) & (col("decided") > end) & (col("paid") == col("keyed_claimed"))
    chosen = waiting & (waiting.cum_sum() <= count)
    return replace(world, claims=_where(world.claims, chosen, decided=pl.lit(opening + timedelta(15))))


def restated_rows(world: World, month: str, count: int = 1, factor: float = 3, paid: bool = True) -> World:
    """The amounts of claims that were paid before the month, or that stay open all month, are corrected."""
    opening, end = month_ends(month)
    state = (col("decided") <= opening) if paid else (col("decided") > end)
    sound = state & (col("entered") <= opening) & ~col("denied") & (col("claimed") == col("keyed_claimed"))
    chosen = sound & (sound.cum_sum(reverse=True) <= count)
    amounts = {name: (col(name) * factor).round(2) for name in _CLAIMED}
    return replace(world, claims=_where(world.claims, chosen, corrected=pl.lit(end), **amounts))


def late_rows(world: World, month: str, count: int = 20) -> World:
    """More claims come on file in the month, though they were reported and paid before it."""
    opening, end = month_ends(month)
    old = world.claims.filter(col("decided") <= opening, col("entered") <= opening, ~col("denied"))
    return _with_claims(world, old.tail(count).with_columns(entered=end, corrected=end, recovery=0.0))


def _where(rows: pl.DataFrame, chosen: pl.Expr, **values: pl.Expr) -> pl.DataFrame:
    return rows.with_columns(
        **{name: pl.when(chosen).then(new).otherwise(name) for name, new in values.items()}
    )


def _with_claims(world: World, more: pl.DataFrame) -> World:
    more = more.drop("claim").with_row_index("claim", len(world.claims))
    return replace(world, claims=pl.concat([world.claims, more]))
