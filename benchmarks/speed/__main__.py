"""Runs the benchmark: `python -m benchmarks.speed`."""

import compileall
import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import median

import click
import psutil

from benchmarks.markdown import table, write_into_docs
from benchmarks.speed.measure import measured

RELEASE = "10d5e26df011e52a236efb3bd653efcae0c45ee8"
ROOT = Path(__file__).parents[2]
ONE_CURVE = (
    "SELECT t, cdf, lower, upper FROM curves WHERE as_of = '2025-06-30' AND product = 'Model 07' "
    "AND segment = '(all)' AND mode = 'Part 03' AND scale = 'usage' AND estimator = 'moment'"
)
_ONE_BLAS_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1"}

Case = tuple[str | None, list[str]]  # an unnamed case only prepares the next


def module(name: str, *arguments: object) -> list[str]:
    return [sys.executable, "-m", f"benchmarks.speed.{name}", *map(str, arguments)]


@dataclass(frozen=True)
class Cases:
    """Each method is a group of cases, for the code in `tree`."""

    tree: Path
    fleet: Path

    def warm(self, project: str, *command: str) -> list[str]:
        start = (
            f"import sys; sys.path.insert(0, {str(self.tree)!r}); from pipelines.cli.main import main; main()"
        )
        config = ["--config", str(self.fleet / project / "warranty.toml")]
        return [sys.executable, "-P", "-c", start, *(command or ["run"]), *config]

    def cold(self, project: str, *command: str) -> list[str]:
        shutil.rmtree(self.fleet / project / "warehouse", ignore_errors=True)
        return self.warm(project, *command)

    def run(self) -> Iterator[Case]:
        yield "cold run", self.cold("plain")
        yield "nothing changed", self.warm("plain")
        yield (
            "query for one curve",
            self.warm("plain", "query", ONE_CURVE.replace("2025-06-30", "2025-12-31")),
        )
        yield "--help", self.warm("plain", "run", "--help")

    def next_month(self) -> Iterator[Case]:
        for file in (self.fleet / "monthly").glob("*_2.csv"):
            file.unlink()
        yield None, self.cold("monthly")
        shutil.copytree(self.fleet / "arriving", self.fleet / "monthly", dirs_exist_ok=True)
        yield "next month", self.warm("monthly")

    def variations(self) -> Iterator[Case]:
        yield "half the sale dates unknown", self.cold("half_dated")
        yield "memory_limit of 1.5 GB", self.cold("limited")
        yield "survey of 100,000", self.cold("telematics")

    def backfill(self) -> Iterator[Case]:
        yield "36-month backfill", self.cold("history", "backfill", "--from", "2023-01", "--to", "2025-12")
        yield "query for one curve in 36 months", self.warm("history", "query", ONE_CURVE)

    def peers(self) -> Iterator[Case]:
        if self.tree == ROOT:
            yield "peer", module("peer", self.fleet)
            yield "floor", module("floor", self.fleet)


GROUPS = ("run", "next_month", "variations", "backfill", "peers")


def first_release(folder: Path) -> Path:
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    compileall.compile_dir(folder, quiet=2)
    return folder


def figures(timings: list[tuple[float, float]]) -> list[str]:
    if not timings:
        return ["", ""]
    return [f"{median(seconds for seconds, _ in timings):.2f}", f"{max(memory for _, memory in timings):.2f}"]


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(GROUPS))
@click.option("--units", default=10_000_000, show_default=True, help="The size of the fleet.")
@click.option("--repeats", default=3, show_default=True, help="How often each case is timed.")
@click.option(
    "--folder", type=click.Path(path_type=Path), help="Keep the fleet here, and use one that is there."
)
@click.option("--write", is_flag=True, help="Put the tables into the docs.")
def main(groups: tuple[str, ...], units: int, repeats: int, folder: Path | None, write: bool) -> None:
    """Times these groups of cases, or all, beside the first release. Needs about 8 GB of disk space."""
    timings = defaultdict(list)
    with tempfile.TemporaryDirectory() as temporary:
        fleet, release = folder or Path(temporary, "fleet"), first_release(Path(temporary, "release"))
        if not (fleet / "about.txt").exists():
            measured(module("fleet", units, fleet))
        about = (fleet / "about.txt").read_text()
        for _, group, tree in product(range(repeats), groups or GROUPS, (ROOT, release)):
            for name, command in getattr(Cases(tree, fleet), group)():
                timing = measured(command)
                if name:
                    timings[name, tree].append(timing)
                    click.echo(f"{name}, {tree.name}: {timing[0]:.2f} s, {timing[1]:.2f} GB", err=True)
        shutil.rmtree(fleet / "plain/warehouse", ignore_errors=True)
        command = module("steps", fleet / "plain/warranty.toml")
        steps = json.loads(subprocess.check_output(command, env=_ONE_BLAS_THREAD))
    api = median(float(subprocess.check_output(module("api"))) for _ in range(repeats))

    machine = f"{os.cpu_count()} {platform.machine()} cores and {psutil.virtual_memory().total / 1e9:.0f} GB"
    timed = f"Medians of {repeats} runs" if repeats > 1 else "One run of each"
    names = dict.fromkeys(name for name, _ in timings)
    rows = [[name, *figures(timings[name, ROOT]), *figures(timings[name, release])] for name in names]
    parts = [
        f"Simulated fleet: {about} of CSV. {timed}, on {machine}, {platform.system()}.",
        table(["case", "seconds", "peak GB", "first release: seconds", "peak GB"], rows),
        f"For 100,000 units, `estimate(...).curves` takes {api:.2f} s once imported.",
        table(["step of a cold run", "processor seconds"], [(n, f"{each:.1f}") for n, each in steps.items()]),
    ]
    click.echo(text := "\n\n".join(parts))
    if write:
        write_into_docs("speed", text)


if __name__ == "__main__":
    main()
