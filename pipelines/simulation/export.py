"""The tutorial's files: a simulated fleet as a dealer system would export it, with no config."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.conversion import KM_PER_MILE
from pipelines.simulation.design import BadBatch, FleetDesign, Mode, Product
from pipelines.simulation.fleet import SimulatedFleet, simulate

SEED = 1
_EUR_PER_GBP = 1.15
_CREDITED_AFTER = pl.duration(days=30)
_DAYS_TO_PAY = (10, 30)  # the fewest, and one more than the most

_CLUTCH = Mode("Clutch", "usage", 2.4, 190_000, cost=900)
_PUMP = Mode("Water pump", "age", 1.1, 16_000, cost=480)
_SCREEN = Mode("Display", "age", 0.8, 45_000, cost=260, repeats=True)
_MODES = (_CLUTCH, _PUMP, _SCREEN)
_BAD_PUMPS = BadBatch(date(2025, 3, 1), _PUMP.name, 10, plant="Riverside")

# In euros and kilometres.
EXPORTED_FLEET = FleetDesign(
    products=(
        Product("Car", 24_000, _MODES, 730, 60_000, median_usage=16_000, survey=400, bad_batch=_BAD_PUMPS),
        Product("Van", 8_000, _MODES, 730, 60_000, median_usage=28_000, survey=300),
    ),
    start=date(2023, 1, 1),
    production_days=1096,
    end=date(2025, 12, 31),
    mean_sale_delay=30,
    mean_lag=15,
    missing_readings=0.03,
    goodwill=0.3,
    regions=("Germany", "UK"),
    plants=("Hillcrest", "Riverside"),
)


def write_export(folder: Path) -> list[Path]:
    fleet = simulate(EXPORTED_FLEET, SEED)
    tables = {
        folder / "sales.csv": _sales(fleet),
        folder / "claims.csv": _claim_lines(fleet, np.random.default_rng(SEED)),
        folder / "survey.csv": fleet.survey.select(
            pl.col("product").alias("Model"),
            pl.col("age_days").alias("Days in service"),
            pl.col("usage").round().cast(int).alias("Odometer km"),
        ),
    }
    if folder.is_file() or any(file.exists() or file.is_symlink() for file in tables):
        raise InputError(
            f"{folder}: holds files that the export would overwrite. Name a new or empty folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for file, table in tables.items():
        table.write_csv(file, date_format="%d/%m/%Y")
    return list(tables)


def _sales(fleet: SimulatedFleet) -> pl.DataFrame:
    headers = {
        "unit_id": "Chassis No",
        "product": "Model",
        "plant": "Plant",
        "region": "Market",
        "production_date": "Build Dt",
        "sale_date": "Handover",
    }
    return fleet.sales.select(*headers).rename(headers)


def _claim_lines(fleet: SimulatedFleet, random: np.random.Generator) -> pl.DataFrame:
    """Each claim as two lines. Some were overbilled and later credited, and others were denied at once."""
    claims = fleet.claims.join(fleet.sales["unit_id", "region"], "unit_id", maintain_order="left")

    def chance(share: float) -> pl.Expr:
        return pl.lit(pl.Series(random.random(len(claims)) < share))

    cost, credit = pl.col("cost"), pl.col("credit")
    credited_on = pl.col("report_date") + _CREDITED_AFTER
    claims = claims.with_columns(
        credit=cost * 0.25 * (chance(0.04) & (credited_on <= EXPORTED_FLEET.end)), status=pl.lit("Paid")
    )
    denied = claims.filter(chance(0.12)).with_columns(
        claim_id=pl.format("C{}", pl.int_range(pl.len()) + 50_001),
        mode=pl.lit(_SCREEN.name),
        status=pl.lit("Denied"),
    )
    paid_on = pl.col("report_date") + pl.duration(
        days=pl.lit(pl.Series(random.integers(*_DAYS_TO_PAY, len(claims))))
    )
    claims = claims.with_columns(paid_on=pl.when(paid_on <= EXPORTED_FLEET.end).then(paid_on))
    claims = claims.with_columns(
        status=pl.when(pl.col("paid_on").is_null()).then(pl.lit("Open")).otherwise("status")
    )
    lines = pl.concat(
        [
            claims.with_columns(line=pl.lit("Parts"), cost=cost * 0.6 + credit),
            claims.with_columns(line=pl.lit("Labour"), cost=cost * 0.4),
            claims.filter(credit > 0).with_columns(
                line=pl.lit("Credit"), cost=-credit, report_date=credited_on, paid_on=credited_on
            ),
            denied.with_columns(paid_on=pl.lit(None, pl.Date), line=pl.lit("Parts")),
        ]
    ).sort("report_date", "claim_id", maintain_order=True)

    def local(british: object, german: object) -> pl.Expr:
        return pl.when(region="UK").then(pl.lit(british)).otherwise(pl.lit(german))

    return lines.select(
        pl.col("claim_id").alias("Claim No"),
        pl.col("line").alias("Line"),
        pl.col("status").alias("Status"),
        pl.col("unit_id").alias("Chassis No"),
        pl.col("failure_date").alias("Repair Dt"),
        pl.col("report_date").alias("Received"),
        pl.col("mode").alias("Causal Part"),
        (pl.col("usage") / local(KM_PER_MILE, 1.0)).round().cast(int).alias("Odo"),
        local("mi", "km").alias("UoM"),
        (cost / local(_EUR_PER_GBP, 1.0)).round(2).alias("Amount"),
        local("GBP", "EUR").alias("Curr"),
        pl.col("paid_on").alias("Paid On"),
    )
