"""Runs the benchmark: `python -m benchmarks.speed`."""

import json
import os
import platform
import shutil
import subprocess
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

import click
import psutil

from benchmarks.markdown import table, write_into_docs
from benchmarks.releases import ROOT, unpacked_release
from benchmarks.speed.cases import GROUPS, PREPARES, SAYS, Cases, module
from benchmarks.speed.measure import measured

_ONE_BLAS_THREAD = os.environ | {"OPENBLAS_NUM_THREADS": "1"}


def timed_group(group: str, fleet: Path, release: Path, repeats: int) -> dict[str, Any]:
    """Rows of the table, and sentences to go below it."""
    timings, sentences = defaultdict(list), {}
    for _, tree in product(range(repeats), (ROOT, release)):
        for name, command in getattr(Cases(tree, fleet), group)():
            if name == SAYS:
                sentences[tuple(command)] = subprocess.check_output(command, text=True).strip()
                continue
            try:
                timing = measured(command)
            except click.ClickException:
                if tree == ROOT:
                    raise
                timings[name, tree].append(None)
                break
            click.echo(f"{name}, {tree.name}: {timing[0]:.2f} s, {timing[1]:.2f} GB", err=True)
            timings[name, tree].append(timing)
    names = dict.fromkeys(name for name, _ in timings if name != PREPARES)
    rows = [
        [name, *figures(timings[name, ROOT]), *figures(timings[name, release]), repeats] for name in names
    ]
    return {"rows": rows, "sentences": list(sentences.values())}


def figures(timings: list[Any]) -> list[str]:
    if not timings or None in timings:
        return ["fails" if timings else "", ""]
    seconds = median(seconds for seconds, _ in timings)
    return [f"{seconds:.{2 if seconds < 2 else 1}f}", f"{max(memory for _, memory in timings):.2f}"]


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(GROUPS))
@click.option("--units", default=10_000_000, show_default=True, help="The size of the fleet.")
@click.option("--repeats", default=3, show_default=True, help="How often each case is timed.")
@click.option(
    "--folder",
    type=click.Path(path_type=Path),
    help="Keep the fleets here, with the last timings of each group.",
)
@click.option("--write", is_flag=True, help="Put the tables into the docs.")
def main(groups: tuple[str, ...], units: int, repeats: int, folder: Path | None, write: bool) -> None:
    """Times these groups of cases, or all, beside the last release. Needs about 25 GB of disk space."""
    with tempfile.TemporaryDirectory() as temporary:
        fleet, release = folder or Path(temporary, "fleet"), unpacked_release(Path(temporary, "release"))
        if not (fleet / "about.txt").exists():
            measured(module("fleet", units, fleet))
        if not (fleet / "tenfold").exists():
            measured(module("files", fleet))
        if "erp" in (groups or GROUPS) and not (fleet / "erp_plain").exists():
            measured(module("erp", units, fleet))
        for group in groups or GROUPS:
            (fleet / f"{group}.json").write_text(json.dumps(timed_group(group, fleet, release, repeats)))
        found = [json.loads(file.read_bytes()) for group in GROUPS for file in fleet.glob(f"{group}.json")]
        about = (fleet / "about.txt").read_text()
        shutil.rmtree(fleet / "plain/warehouse", ignore_errors=True)
        command = module("steps", fleet / "plain/warranty.toml")
        steps = json.loads(subprocess.check_output(command, env=_ONE_BLAS_THREAD))

    machine = f"{os.cpu_count()} {platform.machine()} cores and {psutil.virtual_memory().total / 1e9:.0f} GB"
    headings = ["case", "seconds", "peak GB", "release: seconds", "peak GB", "runs"]
    parts = [
        f"Simulated fleet: {about} of CSV. Measured on {machine}, {platform.system()}.",
        table(headings, [row for each in found for row in each["rows"]]),
        "\n".join(f"- {sentence}" for each in found for sentence in each["sentences"]),
        table(["step of a cold run", "processor seconds"], [(n, f"{each:.1f}") for n, each in steps.items()]),
    ]
    click.echo(text := "\n\n".join(parts))
    if write:
        write_into_docs("speed", text)


if __name__ == "__main__":
    main()
