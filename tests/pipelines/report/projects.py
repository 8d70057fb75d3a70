"""Small simulated projects for the report, from one with everything to one with next to nothing."""

from dataclasses import replace
from datetime import date

import polars as pl
import tomlkit

import warranty_curves
from pipelines.simulation.design import BadBatch, FleetDesign, Mode, Product
from pipelines.simulation.erp import simulate_erp
from pipelines.simulation.erp_design import BadDealer, BadLot, ErpDesign, HiddenFault
from pipelines.simulation.fleet import settings_for, simulate, write_project

# Labels that HTML, Plotly's tags, its hover templates, a spreadsheet or a JavaScript object would act on.
MARKUP = "</script><b>"
TEMPLATE = "=%{y} &amp; <!-- $x$"
VAN = '<img src=x onerror="alert(1)">'
UNIT = "<i>km</i>"
REGIONS = ("__proto__", "<br>South")

_WEAR = Mode(TEMPLATE, "usage", 2.5, 40_000, cost=900)
_LEAK = Mode(MARKUP, "age", 1.0, 9_000, cost=200, repeats=True)
_CAR = Product(
    "Car", 9_000, (_WEAR, _LEAK), 365, 12_000, survey=150, bad_batch=BadBatch(date(2024, 2, 1), MARKUP, 8)
)
_FLEET = FleetDesign(
    (_CAR, Product(VAN, 4_000, (_WEAR, _LEAK), 540, 24_000, survey=150)),
    start=date(2023, 1, 1),
    production_days=730,
    end=date(2024, 12, 31),
    mean_sale_delay=15,
    mean_lag=10,
    goodwill=0.5,
    regions=REGIONS,
)
_ONE_PRODUCT = replace(_FLEET, products=(replace(_CAR, survey=0, bad_batch=None),), regions=())


def full(folder):
    """Two products with different limits, segments, a survey, costs, planned sales and one bad batch."""
    settings = settings_for(_FLEET)
    settings["warranty"]["usage_unit"] = UNIT
    settings["maintenance"] = {TEMPLATE: {"planned_cost": 100, "failure_cost": 900, "repair_days": 2}}
    settings["spares"] = {"lead_time_days": 30, "service_level": 0.95}
    settings["money"] = {"currency": "EUR"}
    settings["forecast"] = {"planned_sales": [{"month": "2025-02", "units": 900, "product": "Car"}]}
    settings["fixes"] = [{"name": VAN, "product": "Car", "built_from": date(2024, 4, 1)}]
    return write_project(folder, simulate(_FLEET, 1), settings)


def estimated():
    """The fleet of `full`, in memory."""
    fleet = simulate(_FLEET, 1)
    sections = {name: settings_for(_FLEET)[name] for name in ("warranty", "analysis")}
    return warranty_curves.estimate(fleet.sales, fleet.claims, fleet.survey, as_of="2024-12", **sections)


def erp(folder):
    """Hierarchies, a lot in several products, a dear dealer, texts, a target and legal entities."""
    design = ErpDesign(units=16_000, months=24, models=4, families=2, parts=20, renumbered=2, dealers=12)
    faults = {"bad_lot": BadLot(8, 0, 12), "overbilling": BadDealer(1.8), "hidden_fault": HiddenFault(0.06)}
    export = simulate_erp(replace(design, **faults), 1)
    for table, column, written in (
        ("models", "Family", pl.col("Family").replace("Combi", VAN)),
        ("parts", "System", pl.format("{} {}", pl.lit(MARKUP), "System")),
        ("claims", "Technician Text", pl.format("{} {}", pl.lit(TEMPLATE + VAN), "Technician Text")),
    ):
        export.tables[table] = export.tables[table].with_columns(written.alias(column))
    settings = export.settings()
    settings["targets"] = [{"months_in_service": 12, "claims_per_unit": 0.2}]
    settings["close"] = {"by": "Plant", "overlays": [{"month": "2025-12", "amount": 2500.25, "reason": VAN}]}
    config_file = export.write_project(folder)
    config_file.write_text(tomlkit.dumps(settings), "utf-8")
    return config_file


def bare(folder):
    """Monthly ages, and no product, survey, mode, cost, limit or production date."""
    fleet = simulate(_ONE_PRODUCT, 2)
    fleet = replace(
        fleet,
        sales=fleet.sales.select("unit_id", "sale_date").drop_nulls(),
        claims=fleet.claims.select("unit_id", "failure_date"),
    )
    paths = {name: {"path": f"data/{name}.csv"} for name in ("sales", "claims")}
    return write_project(folder, fleet, {**paths, "analysis": {"time_step": "month"}})


def unsurveyed(folder):
    """A usage limit, but no survey to say who has passed it."""
    return write_project(folder, simulate(_ONE_PRODUCT, 3), settings_for(_ONE_PRODUCT))


def unclaimed(folder):
    """No claim before December 2024."""
    fleet = simulate(_FLEET, 4)
    claims = fleet.claims.filter(pl.col("failure_date") >= date(2024, 12, 1))
    return write_project(folder, replace(fleet, claims=claims), settings_for(_FLEET))
