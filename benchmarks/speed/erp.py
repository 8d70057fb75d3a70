"""Writes a tall simulated ERP export, with one config that follows its parts and lots, and one without."""

import sys
from pathlib import Path

import tomlkit

from pipelines.simulation.erp import simulate_erp
from pipelines.simulation.erp_design import BadLot, ErpDesign, HiddenFault


def write_erp(units: int, folder: Path) -> None:
    faults = {"bad_lot": BadLot(), "hidden_fault": HiddenFault(0.005)}
    export = simulate_erp(ErpDesign(units=units, claims_per_unit=0.2, dealers=200, **faults), seed=8)
    export.write_project(folder / "erp")
    plain = {name: keys for name, keys in export.settings().items() if name not in ("hierarchy", "alerts")}
    for source in ("sales", "claims"):
        columns = {name: header for name, header in plain[source]["columns"].items() if name != "text"}
        plain[source] = {"path": f"../erp/{plain[source]['path']}", "columns": columns}
    # Without them, renumbered parts would slow the rate model down, which would flatter the other config.
    supersessions = export.settings()["claims"]["supersessions"]
    plain["claims"]["supersessions"] = supersessions | {"path": f"../erp/{supersessions['path']}"}
    (folder / "erp_plain").mkdir(exist_ok=True)
    (folder / "erp_plain/warranty.toml").write_text(tomlkit.dumps(plain))


if __name__ == "__main__":
    write_erp(int(sys.argv[1]), Path(sys.argv[2]))
