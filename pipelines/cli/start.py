"""Loads the project for a command that computes."""

import atexit
import gc
import os
from pathlib import Path

from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.runs.allocator import keep_freed_memory


def start_project(config_file: Path) -> Project:
    # Importing Dagster makes a million lasting objects. Searching them for cycles, meanwhile and at exit,
    # would add a second to every run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    keep_freed_memory()
    project = load_project(config_file)
    if threads := project.config.resources.threads:
        # Polars reads this once, when it is first imported.
        os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
    return project
