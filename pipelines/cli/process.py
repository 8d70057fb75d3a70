"""Sets up the process of a command that computes: its tuning, and its progress on standard error."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from pipelines.cli.tabular import printable
from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.progress import LOG
from pipelines.tuning import tune_process

if TYPE_CHECKING:
    from pipelines.assets.run_context import RunContext

_SECONDS_BETWEEN_LINES = 5


def start_project(config_file: Path, changes: Sequence[str] = ()) -> Project:
    """Call it before NumPy or Polars is imported: they read their settings once."""
    tune_process()
    project = load_project(config_file, changes)
    if threads := project.config.resources.threads:
        os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
    return project


@contextmanager
def changing_months(config_file: Path) -> Iterator["RunContext"]:
    """For a command that changes the stored months outside a run. All that is derived from them follows."""
    project = start_project(config_file)
    from pipelines.assets.launch import export_published, show_in_ui
    from pipelines.assets.run_context import open_run

    with open_run(project) as run:
        yield run
        run.complete()
    show_in_ui(project)
    export_published(project, click.echo)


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
