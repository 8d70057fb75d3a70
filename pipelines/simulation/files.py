"""Writes a simulated fleet as a project: three CSV files and their config."""

from pathlib import Path
from typing import Any

import tomlkit

from pipelines.simulation.design import FleetDesign
from pipelines.simulation.fleet import SimulatedFleet
from pipelines.simulation.heading import HEADING


def settings_for(design: FleetDesign) -> dict[str, Any]:
    limits = {
        product.name: {
            name: value
            for name, value in (
                ("age_limit_days", product.age_limit_days),
                ("usage_limit", product.usage_limit),
            )
            if value
        }
        for product in design.products
    }
    settings: dict[str, Any] = {"sales": {"path": "data/sales*.csv"}, "claims": {"path": "data/claims*.csv"}}
    if any(product.survey for product in design.products):
        settings["survey"] = {"path": "data/survey*.csv"}
    settings["warranty"] = {"usage_unit": "miles", "products": limits}
    settings["analysis"] = {"undated_units": "unsold" if design.dated_share == 1 else "estimate"}
    if design.regions:
        settings["analysis"]["segments"] = ["region"]
    return settings


def write_project(folder: Path, fleet: SimulatedFleet, settings: dict[str, Any]) -> Path:
    """Returns the config file."""
    (folder / "data").mkdir(parents=True, exist_ok=True)
    fleet.sales.write_csv(folder / "data/sales.csv")
    fleet.claims.write_csv(folder / "data/claims.csv")
    if len(fleet.survey):
        fleet.survey.write_csv(folder / "data/survey.csv")
    config_file = folder / "warranty.toml"
    config_file.write_text(HEADING + tomlkit.dumps(settings), "utf-8")
    return config_file
