"""The simulated projects of `warranty demo`."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from pipelines.simulation.design import BadBatch, Fix, FleetDesign, Mode, Product, Season
from pipelines.simulation.erp import simulate_erp
from pipelines.simulation.erp_design import BadCountry, BadDealer, BadLot, ErpDesign, HiddenFault
from pipelines.simulation.fleet import settings_for, simulate, write_project

SEED = 1

_BRAKES = Mode("Brake caliper", "usage", 2.2, 150_000, cost=420)
_TURBO = Mode("Turbocharger", "usage", 2.8, 170_000, cost=1650)
_BATTERY = Mode("Battery", "age", 1.9, 5200, cost=190)
_SCREEN = Mode("Infotainment", "age", 0.8, 40_000, cost=310, repeats=True)
_PUMP = Mode("Water pump", "age", 1.1, 22_000, cost=540)

# Nothing happens to this fleet but one bad batch.
DEMO_FLEET = FleetDesign(
    products=(
        Product(
            "Hatchback",
            units=72_000,
            modes=(_BRAKES, _BATTERY, _SCREEN, _PUMP),
            age_limit_days=730,
            usage_limit=24_000,
            median_usage=9_500,
            survey=700,
            quality_variance=0.3,
            bad_batch=BadBatch(date(2025, 3, 1), "Water pump", 5),
        ),
        Product(
            "SUV",
            units=45_000,
            modes=(_BRAKES, _TURBO, _BATTERY, _SCREEN),
            age_limit_days=730,
            usage_limit=36_000,
            median_usage=13_000,
            survey=600,
            quality_variance=0.3,
            production_profile=(2, 3, 4),
        ),
        Product(
            "Van",
            units=18_000,
            modes=(_BRAKES, _TURBO, _BATTERY),
            age_limit_days=730,
            usage_limit=60_000,
            median_usage=22_000,
            survey=400,
            quality_variance=0.3,
        ),
    ),
    start=date(2023, 1, 1),
    production_days=1096,
    end=date(2025, 12, 31),
    mean_sale_delay=40,
    mean_lag=18,
    missing_readings=0.03,
    goodwill=0.1,
    regions=("North", "South"),
)

_HATCHBACK, _SUV, _VAN = (
    replace(each, modes=tuple(replace(m, season=Season(1, 0.6)) if m is _BATTERY else m for m in each.modes))
    for each in DEMO_FLEET.products
)
_FIX = Fix("New screen connector", date(2024, 10, 1), _SCREEN.name, 0.45)

# What the demo runs. Batteries fail in winter, one plant builds bad pumps, a fix works, and prices rise.
DEMO_STORY = replace(
    DEMO_FLEET,
    products=(
        replace(_HATCHBACK, bad_batch=BadBatch(date(2025, 3, 1), _PUMP.name, 12, plant="Riverside")),
        replace(_SUV, fix=_FIX),
        _VAN,
    ),
    plants=("Hillcrest", "Lakeview", "Riverside"),
    inflation=0.06,
)

# What `--erp` runs: one fault of each kind.
ERP_STORY = ErpDesign(
    models=6,
    bad_lot=BadLot(part_rank=0, months_ago=16),
    bad_dealer=BadDealer(),
    overbilling=BadDealer(1.5, rank=5),
    bad_country=BadCountry(),
    hidden_fault=HiddenFault(claims_per_unit=0.03),
)


def demo_settings() -> dict[str, Any]:
    settings = settings_for(DEMO_STORY)
    settings["maintenance"] = {_TURBO.name: {"planned_cost": 900, "failure_cost": 4500, "repair_days": 3}}
    settings["spares"] = {"lead_time_days": 30, "service_level": 0.95, "modes": [_TURBO.name]}
    settings["money"] = {"currency": "USD"}
    settings["alerts"] = {"factors": ["plant", "region"]}
    settings["fixes"] = [
        {"name": _FIX.name, "product": _SUV.name, "mode": _FIX.mode, "built_from": _FIX.built_from}
    ]
    return settings


def write_demo(folder: Path) -> Path:
    """Returns the config file."""
    return write_project(folder, simulate(DEMO_STORY, SEED), demo_settings())


def write_erp_demo(folder: Path) -> Path:
    """Returns the config file."""
    return simulate_erp(ERP_STORY, SEED).write_project(folder)
