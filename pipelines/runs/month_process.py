"""A process that computes some months of a range into the run's folder, and names each when it is done.

Threads would share one interpreter, and gain little from more cores. The process only works ahead: a month
that it fails on, or never reaches, is computed again by the run, which says what went wrong.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from threading import Thread

from pipelines.analyses.stages import STAGES, Stage
from pipelines.config.load import load_project
from pipelines.runs.allocator import keep_freed_memory
from pipelines.runs.month import MonthWork
from pipelines.runs.snapshot import Snapshot


class MonthProcess:
    def __init__(self, snapshot: Snapshot, days: Sequence[date], stages: Sequence[Stage]) -> None:
        project, self._done = snapshot.project, set[str]()
        threads = str(project.config.resources.shared().threads)
        arguments = [project.config_file, snapshot.work, ",".join(stage.name for stage in stages), *days]
        settings = {"POLARS_MAX_THREADS": threads, "OPENBLAS_NUM_THREADS": "1"}
        settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
            text=True,
        )

    def wait_for(self, day: date) -> None:
        assert self._process.stdout
        while str(day) not in self._done and (line := self._process.stdout.readline()):
            self._done.add(line.strip())

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()


def _compute(config_file: str, work: str, stages: str, *days: str) -> None:
    keep_freed_memory()
    snapshot = Snapshot(load_project(Path(config_file)), Path(work))
    config = snapshot.project.config
    shared = config.model_copy(update={"resources": config.resources.shared()})
    snapshot.project = replace(snapshot.project, config=shared)
    for day in days:
        month = MonthWork(snapshot, date.fromisoformat(day))
        with suppress(Exception):
            month.prepare()
            for stage in STAGES:
                if stage.name in stages.split(","):
                    month.stage(stage)
        print(day, flush=True)


def _end_with_the_run() -> None:
    """Standard input closes even if the run is killed outright."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    Thread(target=_end_with_the_run, daemon=True).start()
    _compute(*sys.argv[1:])
