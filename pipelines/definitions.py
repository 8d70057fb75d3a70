"""What `workspace.yaml` loads: the project in $WARRANTY_CONFIG, or in ./warranty.toml.

It stands alone, and so sets the executor. To join another deployment, use `warranty_curves.definitions`.
"""

import os
from pathlib import Path

import dagster as dg

from pipelines.assets.definitions import build_definitions, executor_of
from pipelines.config.inputs import Claims, Sales
from pipelines.config.load import load_project
from pipelines.config.project import Config, Project


def _definitions(file: Path) -> dg.Definitions:
    # Enough to show the graph. Each run loads the file itself, and says that it is missing.
    bare = Project(file.absolute(), Config(sales=Sales(path="sales"), claims=Claims(path="claims")))
    project = load_project(file) if file.exists() else bare
    return dg.Definitions.merge(build_definitions(project), dg.Definitions(executor=executor_of(project)))


defs = _definitions(Path(os.environ.get("WARRANTY_CONFIG") or "warranty.toml"))
