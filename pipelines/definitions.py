"""What `workspace.yaml` loads: the project in $WARRANTY_CONFIG, or in ./warranty.toml."""

import os
from pathlib import Path

from pipelines.assets.definitions import build_definitions
from pipelines.config.inputs import Claims, Sales
from pipelines.config.load import load_project
from pipelines.config.project import Config, Project


def _project(file: Path) -> Project:
    if file.exists():
        return load_project(file)
    # Enough to show the graph. Each run loads the file itself, and says that it is missing.
    return Project(file.absolute(), Config(sales=Sales(path="sales"), claims=Claims(path="claims")))


defs = build_definitions(_project(Path(os.environ.get("WARRANTY_CONFIG") or "warranty.toml")))
