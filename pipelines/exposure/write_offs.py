"""Telling the units that a failure ended from those that were removed for another reason."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from estimators.removals import excess_removals
from pipelines.exposure.axes import ticks_between
from pipelines.exposure.cohorts import NEVER, has_dates

# A removal so soon after a claim is taken to be the outcome of that failure.
WRITE_OFF_DAYS = 31


@dataclass(frozen=True)
class WriteOffs:
    units: int = 0  # that were removed soon after a claim
    products: tuple[str, ...] = ()  # whose removals show that each unit's first failure ends it


def with_write_offs(units: pl.DataFrame, claims: pl.DataFrame, as_of: date) -> tuple[pl.DataFrame, WriteOffs]:
    """Gives each unit that a failure ended that failure's date as `written_off`, and no `removal_date`.

    Exposure counts a unit whether or not it has failed. Were failed units to drop out, each later claim would
    be set against the survivors alone, and the curve would be a cumulative hazard, not a share.
    """
    if not has_dates(units, "removal_date"):
        return units, WriteOffs()
    keys, failure = [name for name in units.columns if name != "units"], pl.col("failure_date")
    claimed = (
        claims.select(*keys, "unit", "linked", failure)
        .filter("linked")
        .group_by("unit")
        .agg(pl.col(keys).first(), first=failure.min(), last=failure.max())
        .with_columns(pl.col("product").cast(units.schema["product"]), units=1.0)
    )
    claimed_of = claimed.partition_by("product", as_dict=True)
    products = [
        str(product[0])
        for product, own in units.partition_by("product", as_dict=True).items()
        if product in claimed_of and _first_failure_ends_unit(own, claimed_of[product], as_of)
    ]
    soon = ticks_between(pl.col("last"), pl.col("removal_date"), False) <= WRITE_OFF_DAYS
    ended = pl.when(pl.col("product").is_in(products)).then("first").when(soon).then("last")
    failed = claimed.with_columns(written_off=ended).drop_nulls("written_off")
    none = pl.lit(None, pl.Date)
    units = units.with_columns(written_off=none)
    moves = [failed.with_columns(units=-1.0, written_off=none), failed.with_columns(removal_date=none)]
    keys.append("written_off")
    moved = pl.concat([units, *(each.select(units.columns) for each in moves)]).group_by(keys).sum()
    found = WriteOffs(claimed.filter(soon).height, tuple(sorted(products)))
    return moved.filter(pl.col("units") > 0).select(units.columns).sort(keys), found


def _first_failure_ends_unit(units: pl.DataFrame, claimed: pl.DataFrame, as_of: date) -> bool:
    """Whether failed units are written off too slowly for `WRITE_OFF_DAYS`, or get no removal date at all."""

    def age_at(day: pl.Expr) -> pl.Expr:
        return ticks_between(pl.col("sale_date"), day, False).cast(pl.Int64)

    # The rows of `units` hold the claimed units too, so these are taken out again before they are added.
    rows = [units, claimed.with_columns(units=-1.0), claimed]
    removal, never = age_at(pl.col("removal_date")), pl.lit(NEVER, pl.Int64)
    ages = [(never, never), (never, never), (age_at(pl.col("first")), age_at(pl.col("last")))]
    watched = pl.concat(
        each.filter(pl.col("sale_date") <= as_of).select(
            seen=pl.when(removal >= 0).then(removal).otherwise(age_at(pl.lit(as_of))),
            removed=(removal >= 0).fill_null(False),
            units="units",
            claimed=first,
            settled=last + WRITE_OFF_DAYS + 1,
        )
        for each, (first, last) in zip(rows, ages, strict=True)
    )
    excess = excess_removals(*(column.to_numpy() for column in watched))
    survivors = claimed.filter(ticks_between(pl.col("first"), pl.col("last"), False) > WRITE_OFF_DAYS)
    return excess > 0 or (excess < 0 and survivors.is_empty())
