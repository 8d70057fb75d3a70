"""Writes the projects that try the reading of files: many small ones, and very long ones."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import tomlkit

from benchmarks.speed.fleet import design
from pipelines.simulation.fleet import settings_for, simulate

FILES = 500
# The simulated units that give about 655 claims, and about 20 in each file.
MANY_FILES = {"few_claims": 6_100, "daily_claims": 88_000}


def write_many_files(folder: Path, files: int = FILES) -> None:
    """For each of `MANY_FILES` a project with one claims file, and `<name>_split` with the same in `files`.

    Each holds one more file in `arriving/`, to be copied into its `claims/`.
    """
    for name, units in MANY_FILES.items():
        plan = design(20 * units)
        plan = replace(plan, products=plan.products[:1])
        fleet = simulate(plan, seed=8)
        *parts, last = (
            fleet.claims.sort("report_date", maintain_order=True)[rows]
            for rows in np.array_split(np.arange(len(fleet.claims)), files + 1)
        )
        for project, claims in ((folder / name, [pl.concat(parts)]), (folder / f"{name}_split", parts)):
            frames = {"sales": fleet.sales.drop_nulls("sale_date"), "survey": fleet.survey}
            frames |= {f"claims/{number}": part for number, part in enumerate(claims)}
            for file, frame in (frames | {f"arriving/{files}": last}).items():
                (project / file).parent.mkdir(parents=True, exist_ok=True)
                frame.write_csv(project / f"{file}.csv")
            paths = {"sales": "sales.csv", "claims": "claims", "survey": "survey.csv"}
            config = settings_for(plan) | {source: {"path": path} for source, path in paths.items()}
            (project / "warranty.toml").write_text(tomlkit.dumps(config))


def write_multiplied(plain: Path, folder: Path, times: int = 10, memory_limit: str = "3GB") -> None:
    """The project `plain` with each unit and claim so many times under other ids, in one file each."""
    config = tomlkit.parse((plain / "warranty.toml").read_text()).unwrap()
    folder.mkdir(parents=True, exist_ok=True)
    for source in ("sales", "claims"):
        rows = pl.scan_csv(plain / config[source]["path"], infer_schema=False)
        with (folder / f"{source}.csv").open("wb") as file:
            for copy in range(times):
                renamed = rows.with_columns(pl.col("^(unit|claim)_id$") + f"-{copy}")
                renamed.sink_csv(file, include_header=not copy)
        config[source]["path"] = f"{source}.csv"
    config["survey"]["path"] = str((plain / config["survey"]["path"]).resolve())
    config["resources"] = {"memory_limit": memory_limit}
    (folder / "warranty.toml").write_text(tomlkit.dumps(config))


if __name__ == "__main__":
    write_many_files(Path(sys.argv[1]))
    write_multiplied(Path(sys.argv[1], "plain"), Path(sys.argv[1], "tenfold"))
