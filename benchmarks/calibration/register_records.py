"""Reads the real registers from the folder that WARRANTY_REFERENCE_DATA names.

Titan's GPUs are from `olcf/TitanGPULife` (Ostrouchov et al., SC20). The drives are Backblaze's statistics for
2013, as summarised in `zachmayer/backblaze_analysis`. Neither is part of this repository.
"""

import os
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import click
import polars as pl

import warranty_curves as wc


@dataclass(frozen=True, eq=False)
class Register:
    sales: pl.DataFrame
    claims: pl.DataFrame
    end: date  # The records end on this day.

    def known_on(self, day: date) -> "Register":
        """Leaves out every later sale, failure and removal, so that no forecast can see them."""
        removal = pl.when(pl.col("removal_date") <= day).then("removal_date")
        sales = self.sales.filter(pl.col("sale_date") <= day).with_columns(removal)
        claims = self.claims.filter(pl.col("failure_date") <= day).join(sales, "unit_id", how="semi")
        return Register(sales, claims, day)

    def estimate(self, **sections: dict[str, Any]) -> wc.Results:
        return wc.estimate(self.sales, self.claims, as_of=self.end, resources={"threads": 1}, **sections)


def folder() -> Path:
    if not (name := os.environ.get("WARRANTY_REFERENCE_DATA")):
        raise click.ClickException("Set WARRANTY_REFERENCE_DATA to the folder of the real registers.")
    return Path(name)


def titan() -> Register:
    sales, claims = (
        pl.read_csv(folder() / "titan" / name, infer_schema=False).with_columns(
            pl.col("^.*_date$").str.to_date()
        )
        for name in ("sales.csv", "claims.csv")
    )
    return Register(sales, claims, date(2019, 8, 1))


def drives() -> Register:
    """A drive is sold on the day it is first seen, and its model is its product. Removals are not read."""
    rows = pl.read_csv(folder() / "drives_2013.csv", infer_schema=False).select(
        unit_id="serial_number",
        product="model",
        sale_date=pl.col("min_date").str.to_date(),
        removal_date=pl.lit(None, pl.Date),
        failure_date=pl.col("first_fail").str.to_date(),
    )
    claims = rows.select("unit_id", "failure_date").drop_nulls()
    return Register(rows.drop("failure_date"), claims, date(2013, 12, 31))
