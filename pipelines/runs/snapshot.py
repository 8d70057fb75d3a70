"""One run's view of the project. Settings, date and files are fixed when first used, for all its steps."""

import json
import platform
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock

from pipelines.config.inputs import Source
from pipelines.config.project import Config, Project
from pipelines.errors import RunError
from pipelines.ingest.files import IngestedFile, ingest_source
from pipelines.ingest.inventory import Inventory
from pipelines.release import release_digest
from pipelines.warehouse.layout import Warehouse, write_whole
from pipelines.warehouse.work_area import work_area


class Snapshot:
    def __init__(self, project: Project, work: Path) -> None:
        self.work = work
        self.warehouse = Warehouse(project.warehouse)
        config = project.config
        # [cluster] can hold passwords, and bears on no result.
        settings = config.model_dump_json(exclude_unset=True, exclude={"cluster"})
        start = self._fixed(
            "start",
            lambda: {"config": settings, "today": str(config.schedule.today()), "release": release_digest()},
        )
        if start["release"] != release_digest():
            raise RunError(
                f"{platform.node()} has another release of warranty-curves, DuckDB or Polars than the "
                "machine that started the run. Install the same everywhere, and restart the workers."
            )
        if start["config"] != settings:
            config = Config.model_validate_json(start["config"])
        self.project = Project(project.config_file, config)
        self.today = date.fromisoformat(start["today"])

    def files(self, source: Source) -> list[IngestedFile]:
        listed = self._fixed(
            source, lambda: [asdict(file) for file in ingest_source(self.project, source, self.work)]
        )
        return [IngestedFile(**file) for file in listed]

    @cached_property
    def inventory(self) -> Inventory:
        config = self.project.config
        with ThreadPoolExecutor(1) as pool:
            # Parsing one file leaves a core partly idle. A fault shows when the claims are asked for below.
            if config.resources.parallel_tasks() > 1:
                pool.submit(self.files, "claims")
            return Inventory(
                config.inputs, {source: self.files(source) for source in config.inputs.sections()}
            )

    def _fixed(self, name: str, find: Callable[[], Any]) -> Any:
        file = self.work / f"{name}.json"
        with FileLock(self.work / f"{name}.lock"):
            if not file.exists():
                write_whole(file, json.dumps(find()), self.work)
        return json.loads(file.read_bytes())


@contextmanager
def open_snapshot(project: Project, run_id: str | None = None) -> Iterator[Snapshot]:
    with machine_faults(project), work_area(Warehouse(project.warehouse), run_id) as work:
        yield Snapshot(project, work)


@contextmanager
def machine_faults(project: Project) -> Iterator[None]:
    """Puts a lack of disk, memory or permission in words."""
    intact = "Published results are intact."
    try:
        yield
    except (MemoryError, duckdb.OutOfMemoryException) as error:
        cause = str(error).partition("\n")[0] or "Out of memory"
        raise RunError(
            f"{project.config_file}: {cause}. Raise [resources] memory_limit or lower threads. {intact}"
        ) from error
    except (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
        raise RunError(
            f"{project.warehouse}: the run could not read or write a file ({error}). Check the free disk "
            f"space and the permissions. If a file under cache/ is damaged, delete that folder. {intact}"
        ) from error
