"""Decides which known units are in the field and which known claims are used, and if not, why."""

from datetime import date

import polars as pl

from pipelines.config.analysis import ExposureSettings
from pipelines.config.inputs import Sales
from pipelines.errors import InputError
from pipelines.exposure.axes import ticks_between
from pipelines.exposure.terms import limits_of, own_end
from pipelines.findings import Finding
from pipelines.ingest.cutoff import names_months
from pipelines.ingest.linking import CONFLICT

_IDLE_DAYS = 31


def require_a_rule_for_undated(units: pl.DataFrame, sales: Sales, settings: ExposureSettings) -> None:
    undated = units.filter(pl.col("sale_date").is_null())["units"].sum()
    if undated and settings.analysis.undated_units is None:
        raise InputError(
            f"{sales.path}: {undated:,} of {units['units'].sum():,} units have no sale date. Under "
            '[analysis], set undated_units = "estimate" if some of them may have been sold (this needs '
            'production dates), or undated_units = "unsold" if all are still in stock.'
        )


def dated_by_their_claims(units: pl.DataFrame, claims: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Moves each unit whose sale date is known only from a claim from the undated to the dated."""
    moved = claims.filter("dated_by_claim").unique("unit")
    if moved.is_empty():
        return units
    keys = [*keys, "production_date", "sale_date"]
    moved = moved.select(*keys, rows=pl.lit(1, pl.Int64), units=pl.lit(1, pl.Int64), has_id=True)
    taken = moved.with_columns(-pl.col("rows", "units"), sale_date=pl.lit(None, pl.Date))
    everything = pl.concat([units.select(moved.columns), moved, taken])
    return everything.group_by(*keys, "has_id").sum().filter((pl.col("rows") != 0) | (pl.col("units") > 0))


def spread_over_months(
    units: pl.DataFrame, claims: pl.DataFrame, sales: Sales, monthly: bool, as_of: date
) -> tuple[pl.DataFrame, list[Finding]]:
    """A month's count is spread evenly over its days, since its claims are dated to the day."""
    units = units.with_columns(pl.col("units").cast(pl.Float64))
    if monthly or sales.period == "day":
        return units, []
    day = pl.col("sale_date")
    counts = ~pl.col("has_id") & day.is_not_null()
    if sales.period is None and not _looks_monthly(units.filter(counts), claims):
        return units, []
    last_day = pl.min_horizontal(day.dt.month_end(), as_of)
    spread = (
        units.filter(counts)
        .with_columns(sale_date=pl.date_ranges(day.dt.month_start(), last_day))
        .with_columns(pl.col("units") / day.list.len())
        .explode("sale_date")
    )
    message = (
        "The sales are counts per month, and were spread evenly over each month's days. "
        'If they were sold on the very days given, set period = "day" under [sales].'
    )
    return pl.concat([units.filter(~counts), spread]), [Finding("info", "monthly_sales", message)]


def _looks_monthly(counts: pl.DataFrame, claims: pl.DataFrame) -> bool:
    days = counts["sale_date"].unique()
    on_one_day = days.dt.day().n_unique() == 1 or (days == days.dt.month_end()).all()
    stated = claims.filter(~pl.col("linked"))["sale_date"]
    contradicted = not stated.is_in(days.implode()).all()
    if contradicted:  # such as each month's last working day
        return len(days) > 0 and names_months(days.to_list())
    return on_one_day and stated.is_empty() and len(days) > 1


def judge_claims(claims: pl.DataFrame, units: pl.DataFrame, settings: ExposureSettings) -> pl.DataFrame:
    """Adds `age` in ticks, and `reason` and `detail`, which are null for a claim that is used."""
    claims = _with_sale_dates(claims).with_columns(
        age=ticks_between(pl.col("sale_date"), pl.col("failure_date"), settings.monthly)
    )
    age_limit, usage_limit = _limits(claims, units, settings)
    start, end = settings.claims_start, settings.claims_end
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
        (_after_removal(), "outside the limits", "after the unit's removal_date"),
        (
            pl.max_horizontal("failure_date", "report_date") > end if end else pl.lit(False),
            "after the end date",
            None,
        ),
        (pl.col("failure_date") < start if start else pl.lit(False), "before the start date", None),
    ]
    fault = pl.coalesce(pl.when(test).then(pl.lit(n, pl.UInt8)) for n, (test, _, _) in enumerate(faults))
    reasons, details = (pl.lit(pl.Series([each[n] for each in faults], dtype=pl.Categorical)) for n in (1, 2))
    return claims.with_columns(fault=fault).with_columns(
        reason=reasons.gather("fault"), detail=pl.coalesce("problem", details.gather("fault"))
    )


def _limits(claims: pl.DataFrame, units: pl.DataFrame, settings: ExposureSettings) -> tuple[pl.Expr, pl.Expr]:
    """Each claim's age and usage limit. One that names no unit may be of that with the longest cover."""
    limits = limits_of(claims, settings, claims["mode"])
    age_limit = pl.lit(limits["age_limit"])
    if not claims["linked"].all() and units["warranty_end_date"].count():
        longest = units.group_by("product").agg(days=own_end(False).max())
        days = claims.select("product").join(longest, "product", "left", maintain_order="left")["days"]
        latest = claims.with_columns(warranty_end_date=pl.col("sale_date") + pl.duration(days=pl.lit(days)))
        at_most = pl.lit(limits_of(latest, settings, claims["mode"])["age_limit"])
        age_limit = pl.when("linked").then(age_limit).otherwise(pl.max_horizontal(age_limit, at_most))
    return age_limit, pl.lit(limits["usage_limit"])


def _after_removal() -> pl.Expr:
    return pl.col("removal_date").is_between("sale_date", "failure_date", closed="left")


def without_blank_readings(claims: pl.DataFrame, survey: pl.DataFrame) -> pl.DataFrame:
    """Many systems write 0 for a reading that was not taken. It is believed if the survey has idle units."""
    if (survey["usage"] == 0).any() or not (claims["usage"] == 0).any():
        return claims
    days = (pl.col("failure_date") - pl.coalesce("sale_date", "stated_sale_date")).dt.total_days()
    blank = ((pl.col("usage") == 0) & (days > _IDLE_DAYS)).fill_null(False)
    note = pl.lit(f"usage is 0 after more than {_IDLE_DAYS} days in service", pl.Categorical)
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
