"""The first line of a simulated project's config, by which the demo and the report know it."""

from pathlib import Path

HEADING = "# The data of this project are simulated.\n\n"


def is_simulated(config_file: Path) -> bool:
    return config_file.is_file() and config_file.read_text("utf-8", "replace").startswith(HEADING.strip())
