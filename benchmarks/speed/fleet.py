"""Writes the simulated fleet of the benchmark, and its variations."""

import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import tomlkit

from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate, write_project

END = date(2025, 12, 31)
LAST_MONTH = END.replace(day=1)
_PRODUCTS, _MODES = 20, 20
# Products, and modes of each.
WIDE = {"many_modes": (5, 1500), "many_products": (300, 20), "most_modes": (1, 20_000)}


def design(units: int, products: int = _PRODUCTS) -> FleetDesign:
    modes = tuple(
        Mode(f"Part {n + 1:02}", driver, shape, reach * (1 / share) ** (1 / shape), cost=100 + 40 * n)
        for n, (shape, share) in enumerate(
            zip(np.linspace(0.8, 2.4, _MODES), np.linspace(0.021, 0.008, _MODES), strict=True)
        )
        for driver, reach in [("age", 1000) if n % 2 else ("usage", 33_000)]
    )
    models = tuple(
        Product(
            f"Model {n + 1:02}", units // products, modes, 1095, 36_000, 9_000 + 300 * (n % 20), survey=1000
        )
        for n in range(products)
    )
    return FleetDesign(models, date(2023, 1, 1), 1056, END, mean_sale_delay=20, mean_lag=20)


def write_projects(units: int, folder: Path) -> None:
    """One config for each case that is timed. They share their data files."""
    plan = design(units)
    fleet = simulate(plan, seed=8)
    sales = fleet.sales.drop_nulls("sale_date")
    telematics = replace(plan, products=tuple(replace(each, units=10, survey=5000) for each in plan.products))
    hidden = pl.Series(np.random.default_rng(8).random(len(sales)) < 0.5)
    sold_last, reported_last = pl.col("sale_date") >= LAST_MONTH, pl.col("report_date") >= LAST_MONTH
    files = {
        "sales": sales,
        "claims": fleet.claims,
        "survey": fleet.survey,
        "telematics": simulate(telematics, seed=9).survey,
        "half_dated": sales.with_columns(pl.when(~hidden).then("sale_date")),
        "monthly/sales_1": sales.filter(~sold_last),
        "monthly/claims_1": fleet.claims.filter(~reported_last),
        "arriving/sales_2": sales.filter(sold_last),
        "arriving/claims_2": fleet.claims.filter(reported_last),
    }
    for name, frame in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        frame.write_csv(folder / f"{name}.csv")

    paths = {source: {"path": f"../{source}.csv"} for source in ("sales", "claims", "survey")}
    cases = {
        "plain": {},
        "history": {},
        "limited": {"resources": {"memory_limit": "1.5GB"}},
        "telematics": {"survey": {"path": "../telematics.csv"}},
        "half_dated": {"sales": {"path": "../half_dated.csv"}, "analysis": {"undated_units": "estimate"}},
        "monthly": {source: {"path": f"{source}_*.csv"} for source in ("sales", "claims")},
    }
    for name, changes in cases.items():
        (folder / name).mkdir(exist_ok=True)
        (folder / name / "warranty.toml").write_text(tomlkit.dumps(settings_for(plan) | paths | changes))
    size = sum((folder / f"{name}.csv").stat().st_size for name in ("sales", "claims"))
    (folder / "about.txt").write_text(
        f"{len(sales):,} units, {len(fleet.claims):,} claims, {size / 1e6:,.0f} MB"
    )


def write_wide(units: int, folder: Path) -> None:
    """Where there are more modes than parts, each claim gets one of its part's labour codes at random."""
    for name, (products, modes) in WIDE.items():
        plan = design(units, products)
        fleet = simulate(plan, seed=8)
        code = pl.Series(np.random.default_rng(8).integers(modes // _MODES, size=len(fleet.claims)))
        claims = fleet.claims.with_columns(mode=pl.format("{}-{}", "mode", code))
        fleet = replace(fleet, sales=fleet.sales.drop_nulls("sale_date"), claims=claims)
        write_project(folder / name, fleet, settings_for(plan))


if __name__ == "__main__":
    write_wide(int(sys.argv[1]) // 10, Path(sys.argv[2]))
    write_projects(int(sys.argv[1]), Path(sys.argv[2]))
