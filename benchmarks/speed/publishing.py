"""Says how long a project's newest month takes to publish again, and into an empty warehouse."""

import shutil
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.cli.process import start_project
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.publish import publish
from pipelines.warehouse.stored_months import stored_months


def main(config_file: Path) -> None:
    project, seconds = start_project(config_file), []
    full = Warehouse(project.warehouse)
    *earlier, newest = stored_months(full).values()
    with TemporaryDirectory(dir=project.folder) as temporary:
        scratch = Path(temporary)
        for warehouse in (Warehouse(scratch / "empty"), full):
            finished = shutil.copytree(newest.folder, scratch / "finished")
            began = time.perf_counter()
            publish(warehouse, [finished], scratch, project.config.resources)
            seconds.append(time.perf_counter() - began)
    print(
        f"Publishing a month takes {seconds[0]:.1f} s in an empty warehouse, and {seconds[1]:.1f} s in one "
        f"of {len(earlier) + 1} months and {full.database.stat().st_size / 1e9:.1f} GB."
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
