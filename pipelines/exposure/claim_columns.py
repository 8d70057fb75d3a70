"""The columns that the estimators need for each claim."""

from datetime import date

import numpy as np
import polars as pl

from estimators.age_cells import MEAN_AGE_ZERO
from estimators.arrays import narrow
from estimators.usage import UsageRates
from pipelines.exposure.axes import Axes, ticks_between
from pipelines.exposure.claim_rows import taken
from pipelines.ingest.linking import repeated_values

_GOLDEN_RATIO = (5**0.5 - 1) / 2


def with_ticks(frame: pl.DataFrame, as_of: date, monthly: bool) -> pl.DataFrame:
    """Adds the ticks since sale (`in_service`) and since production (`produced`)."""
    return frame.with_columns(
        in_service=ticks_between(pl.col("sale_date"), as_of, monthly),
        produced=ticks_between(pl.col("production_date"), as_of, monthly),
    )


def by_product_and_unit(claims: pl.DataFrame) -> pl.DataFrame:
    """Adds `repeats` (its unit has other claims), `first` (its unit's first) and `first_of_mode`.

    A product's claims end up adjacent, and among them those of a unit, in order.
    """
    keys = ["unit", "failure_date", "usage", "mode"]
    repeats = claims["unit"].is_in(repeated_values(claims["unit"]).implode()).fill_null(False)
    repeated = claims.select(keys).with_row_index().filter(repeats).sort(*keys, "index", nulls_last=True)
    flags = ["repeats", "first", "first_of_mode"]
    alone = (
        (~repeats).arg_true().to_frame("index").with_columns(repeats=False, first=True, first_of_mode=True)
    )
    order = pl.concat([alone, _with_firsts(repeated).with_columns(repeats=True).select(alone.columns)])
    order = order[
        np.argsort(claims["product"].to_physical().gather(order["index"]).to_numpy(), kind="stable")
    ]
    return taken(claims.clone(), order["index"]).hstack(order.select(flags)).rechunk()


def of_each_product(claims: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Slices of `by_product_and_unit`, which take no memory of their own."""
    runs = claims["product"].rle().struct.unnest().with_columns(end=pl.col("len").cum_sum())
    return {product: claims[end - length : end] for length, product, end in runs.iter_rows()}


def with_history(claims: pl.DataFrame, as_of: date, monthly: bool) -> pl.DataFrame:
    """Adds `lag` and `truncation_time` (ticks since the failure)."""
    failed = pl.col("failure_date")
    lag = ticks_between(failed, pl.col("report_date"), monthly)
    return with_ticks(claims, as_of, monthly).with_columns(
        lag=pl.when(lag >= 0).then(lag), truncation_time=ticks_between(failed, as_of, monthly)
    )


def _with_firsts(in_order: pl.DataFrame) -> pl.DataFrame:
    return in_order.with_columns(
        first=pl.col("unit").is_first_distinct(),
        first_of_mode=pl.struct("unit", pl.col("mode").to_physical()).is_first_distinct(),
    )


def only(claims: pl.DataFrame, kept: pl.Series) -> pl.DataFrame:
    """Some of the claims, with `first` and `first_of_mode` as if there were no others."""
    claims = claims.filter(kept)
    return pl.concat(
        [claims.filter(~pl.col("repeats")), _with_firsts(claims.filter("repeats"))], rechunk=True
    )


def likely_usage(claims: pl.DataFrame, usage: UsageRates | None) -> pl.Series:
    """The readings. A claim with none borrows the rate of the nearest in age of its mode, or the survey's."""
    if not claims["usage"].has_nulls():
        return claims["usage"]
    # Claims of the same age and mode take turns, so that no single reading speaks for them all.
    turns = (np.arange(len(claims), dtype=np.float64) * _GOLDEN_RATIO) % 1
    surveyed = pl.Series(usage.quantile(turns) if usage else np.zeros(len(claims)))
    in_order = claims.select("mode", "age", "rate", "usage", surveyed=surveyed, turn=pl.Series(turns))
    in_order = in_order.with_row_index().sort("age", "turn")
    rate = pl.coalesce(pl.col("rate").forward_fill().backward_fill().over("mode"), "surveyed")
    return in_order.with_columns(pl.coalesce("usage", rate * pl.col("age"))).sort("index")["usage"]


def on_axes(claims: pl.DataFrame, axes: Axes) -> pl.DataFrame:
    """Adds `stratum`, `cell` of the usage axis (-1: no reading) and `rate`, the usage per tick."""
    readings = claims["usage"].fill_null(-1.0).to_numpy()
    cell = np.searchsorted(axes.usage_edges[1:-1], readings)
    age = pl.col("age").cast(pl.Float64).clip(MEAN_AGE_ZERO)
    return claims.with_columns(
        stratum=narrow(axes.stratum_of_age)[claims["in_service"].to_numpy()],
        cell=narrow(np.where(readings < 0, -1, cell)),
        rate=pl.col("usage") / age,
    )


def with_usual_costs(claims: pl.DataFrame) -> pl.DataFrame:
    """A claim with no cost takes the mean of its product and mode, or failing that a wider mean.

    `stated_cost` keeps the amount on file.
    """
    cost = pl.col("cost")
    claims = claims.with_columns(stated_cost=cost)
    if claims["cost"].null_count() in (0, len(claims)):
        return claims
    means = (cost.mean().over("product", "mode"), cost.mean().over("product"), cost.mean())
    return claims.with_columns(pl.coalesce(cost, *means))
