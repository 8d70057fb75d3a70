"""The claims that a month uses, each beside its unit's dates and factors."""

from collections.abc import Callable, Iterator, Mapping

import polars as pl

from pipelines.config.alerts import Alerts
from pipelines.exposure.fleet import Fleet
from pipelines.labels import ALL

_BATCH_ROWS, _IDS_AT_ONCE = 1_000_000, 3_000_000


def factor_columns(fleet: Fleet, alerts: Alerts) -> dict[str, str]:
    """For each factor's name, its column in the units and the claims."""
    if alerts.factors is not None:
        return {name: f"factor_{index}" for index, name in enumerate(alerts.factors)}
    segments = enumerate(fleet.settings.analysis.segments)
    return {name: f"segment_{index}" for index, name in segments if name not in fleet.unsplit}


def listed(claims: pl.DataFrame, product: str, factors: Mapping[str, str]) -> pl.DataFrame:
    """Without their ids, which `ClaimIds` adds."""
    values = [pl.col(column).cast(pl.String).alias(name) for name, column in factors.items()]
    return claims.select(
        pl.lit(product).alias("product"),
        pl.col("mode").cast(pl.String),
        pl.coalesce(pl.col("booked_mode").cast(pl.String), pl.col("mode").cast(pl.String)),
        *("production_date", "sale_date", "failure_date", "report_date"),
        *("age", "usage", "quantity"),
        (pl.col("stated_cost") * pl.col("quantity")).alias("cost"),
        (pl.struct(values).struct.json_encode() if values else pl.lit(None, pl.String)).alias("factors"),
        "file",
        "line",
    )


def with_ids(claims: pl.DataFrame, add: Callable[[pl.DataFrame], pl.DataFrame]) -> pl.DataFrame:
    first = ("product", "mode", "claim_id", "unit_id")
    last = ("booked_mode", "text")
    return (
        add(claims)
        .select(*first, pl.exclude(*first, *last), *last)
        .cast({"file": pl.String, "line": pl.Int64})
    )


def used_claims(fleet: Fleet, alerts: Alerts) -> Iterator[pl.DataFrame]:
    """All of them, in batches, with the columns of `signal_claims` and one for each factor."""
    factors, ids = factor_columns(fleet, alerts), fleet.claim_ids
    add_ids = ids.loaded() if sum(len(each.claims) for each in fleet.products) <= _IDS_AT_ONCE else None
    named = len(fleet.whole_groups()) > 1
    for each in fleet.products:
        for start in range(0, max(len(each.claims), 1), _BATCH_ROWS):
            own = each.claims.slice(start, _BATCH_ROWS)
            claims = with_ids(listed(own, each.product if named else ALL, {}), add_ids or ids.added_to).drop(
                "factors"
            )
            taken = {"as_of", *claims.columns}
            names = {name + "_" * (name.lower() in taken): column for name, column in factors.items()}
            claims = claims.hstack(own.select(**names)) if names else claims
            yield claims.select(pl.lit(fleet.as_of).alias("as_of"), pl.all())
