"""What `workspace.yaml` loads: the project in $WARRANTY_CONFIG, or in ./warranty.toml."""

import os
from pathlib import Path

from pipelines.assets.definitions import build_definitions
from pipelines.config.load import load_project

defs = build_definitions(load_project(Path(os.environ.get("WARRANTY_CONFIG", "warranty.toml"))))
