"""`reported_claims`: what happened, in the form in which the view `forecast_accuracy` scores forecasts."""

import polars as pl

from pipelines.exposure.fleet import Fleet
from pipelines.labels import ALL


def reported_claims(fleet: Fleet) -> pl.DataFrame:
    """By month of sale too, because a forecast covers only the units sold before it was made."""
    claims = pl.concat([each.claims.lazy() for each in fleet.products]).select(
        "product",
        "mode",
        sale_month=pl.col("sale_date").dt.truncate("1mo"),
        month=pl.max_horizontal("failure_date", "report_date").dt.truncate("1mo"),
        claims="quantity",
        cost=pl.col("cost") * pl.col("quantity"),
    )
    months = ["sale_month", "month"]
    cells = claims.group_by("product", "mode", *months).sum().collect()
    for name, other, named in (
        ("mode", "product", len(fleet.groups[0].modes) > 1),
        ("product", "mode", len(fleet.whole_groups()) > 1),
    ):
        total = cells.group_by(other, *months).agg(pl.col("claims", "cost").sum())
        total = total.with_columns(pl.lit(ALL).alias(name)).select(cells.columns)
        cells = pl.concat([total, cells.cast({name: pl.String})]) if named else total
    cells = cells.sort("product", "mode", *months)
    return cells if fleet.has_costs else cells.with_columns(cost=pl.lit(None, pl.Float64))
