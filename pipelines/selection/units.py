"""Which units are in the field, and on which day each was sold."""

from datetime import date

import polars as pl

from pipelines.config.project import Config
from pipelines.errors import InputError
from pipelines.findings import Finding
from pipelines.selection.reach import names_months


def require_a_rule_for_undated(units: pl.DataFrame, config: Config) -> None:
    undated = units.filter(pl.col("sale_date").is_null())["units"].sum()
    if undated and config.analysis.undated_units is None:
        raise InputError(
            f"{config.sales.path}: {undated:,} of {units['units'].sum():,} units have no sale date. Under "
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
    return everything.group_by(*keys, "has_id").sum().filter(pl.col("rows") > 0)


def spread_over_months(
    units: pl.DataFrame, claims: pl.DataFrame, config: Config, as_of: date
) -> tuple[pl.DataFrame, list[Finding]]:
    """A month's count is spread evenly over its days, since its claims are dated to the day."""
    units = units.with_columns(pl.col("units").cast(pl.Float64))
    if config.monthly or config.sales.period == "day":
        return units, []
    day = pl.col("sale_date")
    counts = ~pl.col("has_id") & day.is_not_null()
    if config.sales.period is None and not _looks_monthly(units.filter(counts), claims):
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
