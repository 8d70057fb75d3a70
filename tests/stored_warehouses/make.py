"""Stores a small warehouse in the current format: `python -m tests.stored_warehouses.make`.

Run it when the format version goes up. The folder of a released format must never be made again.
"""

import shutil
import tempfile
from datetime import date
from pathlib import Path

from pipelines.assets.launch import run_month
from pipelines.config.load import load_project
from pipelines.warehouse.format import FORMAT_VERSION
from tests.small_project import small_project

# All that a backup may leave out.
_DERIVED = ("cache", "locks", "work", "report.html", "warranty.duckdb")


def main():
    target = Path(__file__).parent / f"format-{FORMAT_VERSION}"
    if target.exists():
        raise SystemExit(f"{target} exists. Delete it first, but only if no release has written that format.")
    with tempfile.TemporaryDirectory() as folder:
        run_month(load_project(small_project(Path(folder))), date(2024, 5, 31))
        shutil.copytree(folder, target, ignore=shutil.ignore_patterns(*_DERIVED))


if __name__ == "__main__":
    main()
