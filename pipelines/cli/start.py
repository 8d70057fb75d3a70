"""Loads the project for a command that computes."""

import os
from pathlib import Path

from pipelines.config.load import load_project
from pipelines.config.project import Project


def start_project(config_file: Path) -> Project:
    project = load_project(config_file)
    if threads := project.config.resources.threads:
        # Polars reads this once, when it is first imported.
        os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
    return project
