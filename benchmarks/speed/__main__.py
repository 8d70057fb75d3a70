"""Runs the benchmark: `python -m benchmarks.speed`."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import click
import psutil

from benchmarks.markdown import table, write_into_docs
from benchmarks.speed.measure import measured

WARRANTY = str(Path(sys.executable).with_name("warranty"))
_ONE_BLAS_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
ONE_CURVE = (
    "SELECT t, cdf, lower, upper FROM curves WHERE as_of = '2025-06-30' AND product = 'Model 07' "
    "AND segment = '(all)' AND mode = 'Part 03' AND scale = 'usage' AND estimator = 'moment'"
)
Case = tuple[str | None, list[str]]  # an unnamed case only prepares the next


def module(name: str, *arguments: object) -> list[str]:
    return [sys.executable, "-m", f"benchmarks.speed.{name}", *map(str, arguments)]


def cold(project: Path, *command: str) -> list[str]:
    shutil.rmtree(project / "warehouse", ignore_errors=True)
    return warm(project, *command)


def warm(project: Path, *command: str) -> list[str]:
    return [WARRANTY, *(command or ["run"]), "--config", str(project / "warranty.toml")]


def cases(large: Path, small: Path) -> Iterator[Case]:
    yield "peer", module("peer", large)
    yield "floor", module("floor", large)
    yield "cold run", cold(large / "plain")
    yield "nothing changed", warm(large / "plain")
    for file in (large / "monthly").glob("*_2.csv"):
        file.unlink()
    yield None, cold(large / "monthly")
    shutil.copytree(large / "arriving", large / "monthly", dirs_exist_ok=True)
    yield "next month", warm(large / "monthly")
    yield "half the sale dates unknown", cold(large / "half_dated")
    yield "memory_limit of 1.5 GB", cold(large / "limited")
    yield "survey of 100,000", cold(large / "telematics")
    yield "36-month backfill", cold(large / "history", "backfill", "--from", "2023-01", "--to", "2025-12")
    yield "query for one curve", warm(large / "history", "query", ONE_CURVE)
    yield "--help", [WARRANTY, "--help"]
    yield "a tenth: peer", module("peer", small)
    yield "a tenth: floor", module("floor", small)
    yield "a tenth: cold run", cold(small / "plain")


def targets(seconds: dict[str, float], memory: dict[str, float]) -> list[tuple[str, str, float, float]]:
    """What is compared, its unit, the figure, and the most that it may be."""
    run = seconds["cold run"]
    return [
        ("cold run", "of the peer's time", run / seconds["peer"], 1 / 3),
        ("cold run", "GB", memory["cold run"], 2.5),
        ("cold run", "floors", run / seconds["floor"], 2),
        ("cold run", "runs on a tenth", run / seconds["a tenth: cold run"], 10),
        ("next month", "cold runs", seconds["next month"] / run, 0.5),
        ("nothing changed", "s", seconds["nothing changed"], 4),
        ("36-month backfill", "cold runs", seconds["36-month backfill"] / run, 12),
        ("half the sale dates unknown", "cold runs", seconds["half the sale dates unknown"] / run, 2),
        ("memory_limit of 1.5 GB", "GB", memory["memory_limit of 1.5 GB"], 1.5),
        ("survey of 100,000", "cold runs", seconds["survey of 100,000"] / run, 1.25),
        ("query for one curve", "s", seconds["query for one curve"], 1),
        ("--help", "s", seconds["--help"], 0.3),
    ]


@click.command()
@click.option("--units", default=10_000_000, show_default=True, help="The size of the large fleet.")
@click.option("--repeats", default=3, show_default=True, help="How often each case is timed.")
@click.option("--write", is_flag=True, help="Put the tables into the docs.")
def main(units: int, repeats: int, write: bool) -> None:
    """Needs about 8 GB of temporary disk space."""
    timings = defaultdict(list)
    with tempfile.TemporaryDirectory() as temporary:
        large, small = Path(temporary, "large"), Path(temporary, "small")
        measured(module("fleet", units, large))
        measured(module("fleet", units // 10, small))
        about = (large / "about.txt").read_text()
        for _ in range(repeats):
            for name, command in cases(large, small):
                timing = measured(command)
                if name:
                    timings[name].append(timing)
                    click.echo(f"{name}: {timing[0]:.2f} s, {timing[1]:.2f} GB", err=True)
        shutil.rmtree(large / "plain/warehouse")
        steps = json.loads(
            subprocess.check_output(module("steps", large / "plain/warranty.toml"), env=_ONE_BLAS_THREAD)
        )
    seconds = {name: median(each[0] for each in runs) for name, runs in timings.items()}
    memory = {name: max(each[1] for each in runs) for name, runs in timings.items()}
    machine = f"{os.cpu_count()} {platform.machine()} cores and {psutil.virtual_memory().total / 1e9:.0f} GB"
    judged = [
        (name, f"{figure:.2f} {unit}", f"{most:.3g}", "met" if figure <= most else "missed")
        for name, unit, figure, most in targets(seconds, memory)
    ]
    parts = [
        f"Simulated fleet: {about} of CSV. Medians of {repeats} runs on {machine}, {platform.system()}.",
        table(
            ["case", "seconds", "peak GB"], [(n, f"{seconds[n]:.2f}", f"{memory[n]:.2f}") for n in seconds]
        ),
        table(["case", "measured", "target, at most", "outcome"], judged),
        table(["step of a cold run", "processor seconds"], [(n, f"{each:.1f}") for n, each in steps.items()]),
    ]
    click.echo(text := "\n\n".join(parts))
    if write:
        write_into_docs("speed", text)


if __name__ == "__main__":
    main()
