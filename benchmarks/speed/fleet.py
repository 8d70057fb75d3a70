"""Writes the simulated fleet of the benchmark, and its variations."""

import sys
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import tomlkit

from estimators.arrays import Floats
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate, write_project

END = date(2025, 12, 31)
LAST_MONTH = END.replace(day=1)
_PRODUCTS, _MODES = 20, 20
# Products, and modes of each.
WIDE = {"many_modes": (5, 1500), "many_products": (300, 20), "most_modes": (1, 20_000)}
# By how much each has fewer units and products than the full size. The parts are the same.
ZIPF = {"zipf": 1, "zipf_tenth": 10}
ZIPF_PRODUCTS, ZIPF_PARTS, SPARE_PARTS = 200, 3000, 150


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


def write_zipf(units: int, folder: Path) -> None:
    """The k-th product has 1/k of the first one's units, and the k-th part 1/k of the first one's claims."""
    for name, divisor in ZIPF.items():
        plan, sizes = design(units, ZIPF_PRODUCTS // divisor), _zipf_shares(ZIPF_PRODUCTS // divisor)
        products = zip(plan.products, np.rint(sizes * units / divisor), strict=True)
        plan = replace(plan, products=tuple(replace(each, units=int(size)) for each, size in products))
        fleet, random = simulate(plan, seed=8), np.random.default_rng(8)
        # The claims are dealt out in the order of their modes, so that a part mostly has one way to fail.
        shares = random.permutation(_zipf_shares(ZIPF_PARTS))
        parts = pl.Series(np.sort(random.choice(ZIPF_PARTS, len(fleet.claims), p=shares)))
        claims = fleet.claims.sample(fraction=1, shuffle=True, seed=8).sort("mode", maintain_order=True)
        claims = claims.with_columns(mode=pl.format("Part {}", parts))
        fleet = replace(fleet, sales=fleet.sales.drop_nulls("sale_date"), claims=claims)
        write_project(folder / name, fleet, settings_for(plan))


def _zipf_shares(count: int) -> Floats:
    shares = 1 / np.arange(1, count + 1)
    return shares / shares.sum()


def write_spares(units: int, folder: Path) -> None:
    """One product, with a config that asks for the spares of all its parts and one that asks for none."""
    plan = design(units, 1)
    fleet = simulate(plan, seed=8)
    order = fleet.claims.sample(fraction=1, shuffle=True, seed=8).sort("mode", maintain_order=True)
    claims = order.with_columns(mode=pl.format("Part {}", pl.int_range(pl.len()) * SPARE_PARTS // pl.len()))
    fleet = replace(fleet, sales=fleet.sales.drop_nulls("sale_date"), claims=claims)
    write_project(folder / "no_spares", fleet, settings_for(plan))
    write_project(folder / "spares", fleet, settings_for(plan) | {"spares": {"lead_time_days": 30}})


if __name__ == "__main__":
    write_zipf(int(sys.argv[1]) * 3 // 10, Path(sys.argv[2]))
    write_spares(int(sys.argv[1]) // 50, Path(sys.argv[2]))
    write_wide(int(sys.argv[1]) // 10, Path(sys.argv[2]))
    write_projects(int(sys.argv[1]), Path(sys.argv[2]))
