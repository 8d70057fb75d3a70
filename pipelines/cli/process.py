"""Sets up the process of a command that computes: its tuning, and its progress on standard error."""

import atexit
import ctypes
import gc
import logging
import os
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pipelines.cli.tabular import printable
from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.progress import LOG

_SECONDS_BETWEEN_LINES = 5
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def start_project(config_file: Path) -> Project:
    """Call it before NumPy or Polars is imported: they read their settings once."""
    tune_process()
    project = load_project(config_file)
    if threads := project.config.resources.threads:
        os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
    return project


def tune_process() -> None:
    # The matrices are small: more threads would only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing Dagster makes a million lasting objects. Searching them for cycles, meanwhile and at exit,
    # would add a second to every run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # By default glibc hands each array of a few megabytes back to the system, and the estimators then spend
    # more time on page faults than on arithmetic.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
        mallopt(_M_ARENA_MAX, 1)  # the arenas of other threads ignore the second setting


class _Display(logging.Handler):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress
        self._task = progress.add_task("Starting", total=None)
        self._last_line = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        step = printable(record.getMessage())
        self._progress.update(self._task, description=step)
        if time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._line(step)

    def advance(self, done: int, total: int) -> None:
        self._progress.update(self._task, completed=done, total=total)
        if total:
            self._line(f"[{'#' * (20 * done // total):<20}] {done}/{total} months")

    def _line(self, text: str) -> None:
        if not self._progress.console.is_terminal:
            self._progress.console.out(text, highlight=False)
            self._last_line = time.monotonic()


@contextmanager
def showing_progress() -> Iterator[Callable[[int, int], None]]:
    """Yields `advance(done, total)`, for work that has a known length."""
    console = Console(stderr=True)
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        display = _Display(progress)
        LOG.setLevel(logging.INFO)
        LOG.propagate = False
        LOG.addHandler(display)
        try:
            yield display.advance
        finally:
            LOG.removeHandler(display)
