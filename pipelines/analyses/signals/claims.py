"""The claims that a month uses, each beside its unit's dates and factors."""

from collections.abc import Mapping

import polars as pl

from pipelines.analyses.batches import product_label
from pipelines.config.alerts import Alerts
from pipelines.exposure.fleet import Fleet


def factor_columns(fleet: Fleet, alerts: Alerts) -> dict[str, str]:
    """For each factor's name, its column in the units and the claims."""
    if alerts.factors is not None:
        return {name: f"factor_{index}" for index, name in enumerate(alerts.factors)}
    segments = enumerate(fleet.settings.analysis.segments)
    return {name: f"segment_{index}" for index, name in segments if name not in fleet.unsplit}


def listed(claims: pl.DataFrame, product: str, factors: Mapping[str, str]) -> pl.DataFrame:
    values = [pl.col(column).cast(pl.String).alias(name) for name, column in factors.items()]
    return claims.select(
        pl.lit(product).alias("product"),
        pl.col("mode").cast(pl.String),
        *("claim_id", "unit_id", "production_date", "sale_date", "failure_date", "report_date"),
        *("age", "usage", "quantity"),
        (pl.col("stated_cost") * pl.col("quantity")).alias("cost"),
        (pl.struct(values).struct.json_encode() if values else pl.lit(None, pl.String)).alias("factors"),
        pl.col("file").cast(pl.String),
        "line",
    )


def used_claims(fleet: Fleet, alerts: Alerts) -> pl.DataFrame:
    """All of them, with the columns of `signal_claims` and one for each factor."""
    factors = factor_columns(fleet, alerts)
    parts = []
    for each in fleet.products:
        claims = listed(each.claims, product_label(each, fleet), {}).drop("factors")
        taken = {"as_of", *claims.columns}
        names = {name + "_" * (name.lower() in taken): column for name, column in factors.items()}
        parts.append(claims.hstack(each.claims.select(**names)) if names else claims)
    return pl.concat(parts).select(pl.lit(fleet.as_of).alias("as_of"), pl.all())
