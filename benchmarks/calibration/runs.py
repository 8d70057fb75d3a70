"""Repeats one simulated run over fixed seeds, on all cores."""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import track

import warranty_curves as wc
from pipelines.simulation.design import FleetDesign
from pipelines.simulation.fleet import SimulatedFleet, settings_for
from pipelines.tuning import tune_process

Result = TypeVar("Result")

_ONE_THREAD = ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def estimated(drawn: SimulatedFleet, design: FleetDesign, **changes: dict[str, Any]) -> wc.Results:
    """The results at the design's end. `changes` are added to the sections that the design implies."""
    settings = {name: keys for name, keys in settings_for(design).items() if "path" not in keys}
    settings |= {name: settings.get(name, {}) | keys for name, keys in changes.items()}
    survey = drawn.survey if len(drawn.survey) else None
    return wc.estimate(
        drawn.sales, drawn.claims, survey, as_of=design.end, resources={"threads": 1}, **settings
    )


def repeat(label: str, run: Callable[[int], Result], runs: int, share: float) -> list[Result]:
    """`run(seed)` for the seeds 0, 1, ...; `share` below 1 takes only the first of them."""
    os.environ.update(dict.fromkeys(_ONE_THREAD, "1"))
    os.environ["PYTHONWARNINGS"] = "ignore::UserWarning"  # of each simulated fleet
    seeds = range(max(round(runs * share), 2))
    workers = int(os.environ.get("CALIBRATION_WORKERS", os.cpu_count() or 1))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), tune_process) as pool:
        results = pool.map(run, seeds, chunksize=5)
        return list(track(results, label, len(seeds), console=Console(stderr=True)))
