"""Decides for each known claim whether it is used, and if not, why."""

import polars as pl

from pipelines.config.project import Config
from pipelines.selection.row_findings import CONFLICT
from pipelines.selection.terms import terms_of
from pipelines.ticks import ticks_between

_IDLE_DAYS = 31


def judge_claims(claims: pl.DataFrame, units: pl.DataFrame, config: Config) -> pl.DataFrame:
    """Adds `age` in ticks, and `reason` and `detail`, which are null for a claim that is used."""
    claims = _with_sale_dates(claims).with_columns(
        age=ticks_between(pl.col("sale_date"), pl.col("failure_date"), config.monthly)
    )
    terms = [terms_of(product, config) for product in units["product"].dtype.categories]  # type: ignore[attr-defined]
    product = pl.col("product").to_physical()
    age_limit = pl.lit(pl.Series([each.age_limit for each in terms], dtype=pl.Int32)).gather(product)
    usage_limit = pl.lit(pl.Series([each.usage_limit for each in terms], dtype=pl.Float64)).gather(product)
    start = config.claims_start
    unlinked = ~pl.col("linked")
    faults = [
        (pl.col("problem").is_not_null(), "unreadable value", None),
        (pl.col("superseded") & pl.col("conflicts"), "duplicate", CONFLICT),
        (pl.col("superseded"), "duplicate", "another row holds this claim"),
        (unlinked & _needs_its_unit(units), "unknown unit", "no unit with this id had been sold"),
        (pl.col("product").is_null(), "unknown unit", "the sales do not have this product"),
        (pl.col("sale_date").is_null(), "no sale date", "neither the claim nor its unit has a sale date"),
        (_sold_in_no_month(claims, units), "unknown unit", "no unit of this product was sold in that month"),
        (pl.col("age") < 0, "failure before sale", None),
        (pl.col("age") > age_limit, "outside the limits", "past the age limit"),
        (pl.col("usage") > usage_limit, "outside the limits", "past the usage limit"),
        (pl.col("failure_date") < start if start else pl.lit(False), "before the start date", None),
    ]
    fault = pl.coalesce(pl.when(test).then(pl.lit(n, pl.UInt8)) for n, (test, _, _) in enumerate(faults))
    return claims.with_columns(fault=fault).with_columns(
        reason=pl.lit(pl.Series([reason for _, reason, _ in faults])).gather("fault"),
        detail=pl.coalesce("problem", pl.lit(pl.Series([detail for _, _, detail in faults])).gather("fault")),
    )


def without_blank_readings(claims: pl.DataFrame, survey: pl.DataFrame) -> pl.DataFrame:
    """Many systems write 0 for a reading that was not taken. It is believed if the survey has idle units."""
    if (survey["usage"] == 0).any():
        return claims
    days = (pl.col("failure_date") - pl.coalesce("sale_date", "stated_sale_date")).dt.total_days()
    blank = ((pl.col("usage") == 0) & (days > _IDLE_DAYS)).fill_null(False)
    note = pl.lit(f"usage is 0 after more than {_IDLE_DAYS} days in service")
    return claims.with_columns(pl.when(~blank).then("usage"), pl.coalesce("note", pl.when(blank).then(note)))


def _with_sale_dates(claims: pl.DataFrame) -> pl.DataFrame:
    """The sales' date comes first. A unit that has none there takes the earliest that its claims state."""
    stated = pl.col("stated_sale_date")
    claims = claims.with_columns(dated_by_claim=pl.col("linked") & pl.col("sale_date").is_null())
    if claims["dated_by_claim"].any():
        valid = pl.col("problem").is_null() & ~pl.col("superseded")
        stated = pl.when("linked").then(pl.when(valid).then(stated).min().over("unit")).otherwise(stated)
    return claims.with_columns(pl.coalesce("sale_date", stated))


def _needs_its_unit(units: pl.DataFrame) -> pl.Expr:
    """A claim's id must be found in the sales, unless they are counts and the claim has its own sale date."""
    counted = units.filter(~pl.col("has_id"))["product"].unique()
    by_count = pl.col("product").is_in(counted.implode()).fill_null(len(counted) > 0)
    return pl.col("unit").is_not_null() & ~by_count


def _sold_in_no_month(claims: pl.DataFrame, units: pl.DataFrame) -> pl.Expr:
    if claims["linked"].all():
        return pl.lit(False)
    day = pl.col("sale_date")
    key = pl.col("product").to_physical().cast(pl.Int64) * 200_000 + day.dt.year() * 12 + day.dt.month()
    undated = units.filter(day.is_null())["product"].unique()
    sold = units.filter(pl.col("units") > 0).select(key.unique()).to_series().drop_nulls()
    return ~pl.col("linked") & ~key.is_in(sold.implode()) & ~pl.col("product").is_in(undated.implode())
