"""What a closed month booked."""

import polars as pl

from pipelines.analyses.liabilities.rows import COVERS, KEYS, finest
from pipelines.config.project import Config
from pipelines.ingest.conversion import currency_code
from pipelines.labels import ALL
from pipelines.warehouse.closes import Booked
from pipelines.warehouse.stored_months import damaged


def booked_table(booked: Booked, name: str) -> pl.DataFrame | None:
    """None if the release that computed the month had no such table."""
    file = booked.folder / f"{name}.parquet"
    try:
        return pl.read_parquet(file.read_bytes()) if file.exists() else None
    except pl.exceptions.PolarsError as error:
        raise damaged(booked.folder, error) from error


def booked_rows(booked: Booked, currency: str | None) -> pl.DataFrame | None:
    """Those of `Valuation.rows` that later months need, and the `overlay`. None if it booked no liability in
    that currency. A month from before there were liabilities has booked its reserve, and lacks some columns.
    """
    table, reserves = booked_table(booked, "liabilities"), booked_table(booked, "reserves")
    if table is None and reserves is not None:
        table = reserves.filter(mode=ALL).select(
            "product",
            pl.col("^currency$"),
            entity=pl.lit(ALL),
            cover=pl.lit(COVERS[0]),
            total="cost",
            overlay=0.0,
            open_claims=0.0,
        )
    if table is None or not table["total"].count():
        return None
    then = table["currency"][0] if "currency" in table else None
    if then and currency and currency_code(then) != currency_code(currency):
        return None
    cents = (pl.col("^(total|overlay|open_claims|paid_to_date)$").fill_null(0.0) * 100).round().cast(pl.Int64)
    rows = finest(table).select(*KEYS, cents, pl.col("^units_sold$"))
    return rows.with_columns(model=pl.col("total") - pl.col("overlay"))


def booked_config(booked: Booked) -> Config:
    return Config.model_validate_json(booked.settings, strict=False)  # JSON holds an infinite limit as text


def booked_rates(booked: Booked) -> dict[str, float]:
    """The closing rate of each currency."""
    stated = booked_config(booked).money.rates
    rates = {currency_code(name): rate for name, rate in stated.items()}
    if (table := booked_table(booked, "paid_by_currency")) is not None:
        rates |= dict(table["claim_currency", "rate"].drop_nulls().unique().iter_rows())
    return rates
