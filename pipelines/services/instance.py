"""The project's Dagster instance: SQLite files in the warehouse, or the cluster's Postgres."""

import json
import os
from typing import Any

import dagster as dg
from sqlalchemy.exc import DBAPIError

from pipelines.cluster import database_url
from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.runs.snapshot import machine_faults
from pipelines.warehouse.layout import Warehouse, write_whole
from pipelines.warehouse.work_area import work_area

# Dagster copies its settings into files, command lines and messages, so they name this and not the URL.
_DATABASE_VARIABLE = "WARRANTY_DAGSTER_DATABASE"
_HEADING = "# Written anew whenever warranty-curves starts Dagster. Settings belong in warranty.toml.\n"


def open_instance(project: Project) -> dg.DagsterInstance:
    """Also sets the environment by which processes started from this one find the instance and project."""
    warehouse = Warehouse(project.warehouse)
    os.environ["WARRANTY_CONFIG"] = str(project.config_file)
    if project.config.cluster:
        os.environ[_DATABASE_VARIABLE] = database_url(project)
    # The first to open an instance creates its tables, which two must not do at once.
    with machine_faults(project), work_area(warehouse) as scratch, warehouse.lock("dagster"):
        text = _HEADING + json.dumps(_settings(project), indent=2) + "\n"
        write_whole(warehouse.dagster / "dagster.yaml", text, scratch)
        try:
            return dg.DagsterInstance.from_config(str(warehouse.dagster))
        except DBAPIError as error:
            cause = str(error.orig).partition("\n")[0]
            if project.config.cluster:
                place, fix = f"{project.config_file}: [cluster] database", "Let its user create tables."
            else:
                place, fix = str(warehouse.dagster), "Delete the folder, which holds no results."
            raise RunError(f"{place}: Dagster cannot keep its history there ({cause}). {fix}") from None


def _settings(project: Project) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "telemetry": {"enabled": False},
        "nux": {"enabled": False},
        "auto_materialize": {"enabled": False},
        "freshness": {"enabled": False},
        # Keeps the start and end of each step off the terminal; the UI still has them.
        "python_logs": {"python_log_level": "INFO"},
        "compute_logs": {
            "module": "dagster._core.storage.noop_compute_log_manager",
            "class": "NoOpComputeLogManager",
        },
        # One at a time: runs keep to [resources], and an older view of the files never lands after a newer.
        "concurrency": {"runs": {"max_concurrent_runs": 1}},
        "run_launcher": {"module": "pipelines.services.launcher", "class": "WatchedRunLauncher"},
        "run_monitoring": {"enabled": True, "poll_interval_seconds": 15},
    }
    if project.config.cluster:
        settings["storage"] = {"postgres": {"postgres_url": {"env": _DATABASE_VARIABLE}}}
    return settings
