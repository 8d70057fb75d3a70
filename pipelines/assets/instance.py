"""The project's Dagster instance, in SQLite files or the cluster's Postgres, and the command's runs on it."""

import json
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import dagster as dg
from dagster._core.launcher import CheckRunHealthResult, WorkerStatus  # no public module has them
from dagster._core.storage.event_log import SqliteEventLogStorage
from sqlalchemy import Engine, create_engine, event, make_url
from sqlalchemy.exc import DBAPIError

from pipelines.assets.automation import read_files_job
from pipelines.assets.cluster import database_url, require_services
from pipelines.assets.definitions import ProjectResource, publishing_job
from pipelines.assets.exports import export_name
from pipelines.assets.graph import AS_OF_TAG, ASSETS, Names
from pipelines.assets.run_context import machine_faults, noted_first_month
from pipelines.assets.ui_marks import mark_months
from pipelines.config.project import Project
from pipelines.errors import InputError, RunError
from pipelines.exports.snapshot import Sent
from pipelines.months import month_key
from pipelines.warehouse.layout import Warehouse, write_whole
from pipelines.warehouse.stored_months import StoredMonth
from pipelines.warehouse.work_area import is_alive, work_area

# Dagster copies its settings into files, command lines and messages, so they name this and not the URL.
_DATABASE_VARIABLE = "WARRANTY_DAGSTER_DATABASE"
_HEADING = "# Written anew whenever warranty-curves starts Dagster. Settings belong in warranty.toml.\n"
_QUIET: dict[str, Any] = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
# A run holds its folder from just after its first event until just before its last.
_GRACE_SECONDS = 30
_SETTINGS = {
    **{name: {"enabled": False} for name in ("telemetry", "nux", "auto_materialize", "freshness")},
    # Keeps the start and end of each step off the terminal; the UI still has them.
    "python_logs": {"python_log_level": "INFO"},
    "compute_logs": {
        "module": "dagster._core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    },
    # One at a time: runs keep to [resources], and an older view of the files never lands after a newer.
    "concurrency": {"runs": {"max_concurrent_runs": 1}},
    "run_launcher": {"module": __name__, "class": "WatchedRunLauncher"},
    "run_monitoring": {"enabled": True, "poll_interval_seconds": 15},
}


class WatchedRunLauncher(dg.DefaultRunLauncher):
    """Lets the daemon tell a live run from a dead one, which would otherwise block the queue for ever."""

    supports_check_run_worker_health = True

    def check_run_worker_health(self, run: dg.DagsterRun) -> CheckRunHealthResult:
        if not is_alive(Warehouse(Path(self._instance.root_directory).parent), run.run_id):
            last = self._instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
            if not last or time.time() - last[0].timestamp > _GRACE_SECONDS:
                return CheckRunHealthResult(WorkerStatus.FAILED, "Its process is gone.")
        return CheckRunHealthResult(WorkerStatus.RUNNING)


class PooledEventLog(SqliteEventLogStorage):
    """Dagster's own storage makes a new engine for each event, which adds seconds to a command."""

    @cached_property
    def _engines(self) -> dict[str, Engine]:
        return {}

    def _connect(self, shard: str) -> Any:
        if shard not in self._engines:
            with super()._connect(shard):  # creates its tables
                self._engines[shard] = create_engine(
                    self.conn_string_for_shard(shard), connect_args={"timeout": 60}
                )
            # With its write-ahead log, a power cut can then lose the last events, but damage nothing.
            event.listen(
                self._engines[shard], "connect", lambda new, _: new.execute("PRAGMA synchronous = NORMAL")
            )
        return self._engines[shard].begin()

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "PooledEventLog":
        return cls(inst_data=inst_data, **config_value)

    def dispose(self) -> None:
        super().dispose()
        for engine in self._engines.values():
            engine.dispose()


@contextmanager
def open_instance(project: Project) -> Iterator[dg.DagsterInstance]:
    warehouse, settings = Warehouse(project.warehouse), dict(_SETTINGS)
    place, fix = (
        str(warehouse.dagster),
        "Check the free disk space, or delete the folder, which holds no results.",
    )
    log = {"module": __name__, "class": "PooledEventLog", "config": {"base_dir": f"{place}/history/runs/"}}
    if project.config.cluster:
        require_services(project)
        os.environ[_DATABASE_VARIABLE] = database_url(project)
        settings["storage"] = {"postgres": {"postgres_url": {"env": _DATABASE_VARIABLE}}}
        place, fix = f"{project.config_file}: [cluster] database", "Let its user create tables."
    elif (read_as := make_url(f"sqlite:///{place}").database) != place:
        # Dagster puts the path into a URL as it is, and would keep its history in that other place.
        raise InputError(
            f"{warehouse.folder}: Dagster would take this path for {read_as}. Rename the folder without ? "
            "and %, or name another as path under [warehouse]."
        )
    try:
        # The first to open an instance creates its tables, which two must not do at once.
        with machine_faults(project), work_area(warehouse) as scratch, warehouse.lock("dagster"):
            write_whole(
                warehouse.dagster / "dagster.yaml", f"{_HEADING}{json.dumps(settings, indent=2)}\n", scratch
            )
            # Dagster seeks that file as a glob, and misses it if the path has brackets.
            overrides = settings | ({} if project.config.cluster else {"event_log_storage": log})
            instance = dg.DagsterInstance.local_temp(str(warehouse.dagster), overrides)
            if project.config.cluster:  # keeps a connection, where Dagster would open several for each event
                instance.optimize_for_webserver(statement_timeout=0, pool_recycle=60, max_overflow=4)
            instance.get_runs(limit=1)
        with instance:
            yield instance
    except DBAPIError as error:
        cause = str(error.orig).partition("\n")[0]
        raise RunError(f"{place}: Dagster cannot keep its history there ({cause}). {fix}") from None


def mark_in_history(project: Project, is_up_to_date: Callable[[StoredMonth], bool]) -> None:
    with open_instance(project) as instance:
        mark_months(instance, Names(), Warehouse(project.warehouse), is_up_to_date)


def read_files(project: Project) -> None:
    names = Names()
    resource = ProjectResource(config_file=str(project.config_file), mirror=str(project.mirror or ""))
    job = read_files_job(names, {names.resource: resource})
    with open_instance(project) as instance:
        result = job.execute_in_process(_QUIET, instance, raise_on_error=False)
    if not result.success:
        raise failure_in(result.all_events)


def publish_months(
    project: Project,
    days: Sequence[date],
    with_report: bool = True,
    at_once: int = 1,
    tags: Mapping[str, str] = {},
) -> None:
    """One run over adjacent months, in this process. `days` holds the as_of of each.

    Without the report, it also leaves the exports to its caller.
    """
    start, end = month_key(days[0]), month_key(days[-1])
    span = {"dagster/asset_partition_range_start": start, "dagster/asset_partition_range_end": end}
    tags = {**tags, **({"dagster/partition": start} if start == end else span), AS_OF_TAG: str(days[-1])}
    file, first = (
        str(project.config_file),
        min(noted_first_month(Warehouse(project.warehouse)) or start, start),
    )
    keys = None if with_report else [dg.AssetKey(name) for name in ASSETS if name != "report"]
    resource = {"config_file": file, "runs_at_once": at_once, "mirror": str(project.mirror or "")}
    config = _QUIET | {"resources": {Names().resource: {"config": resource}}}
    with open_instance(project) as instance:
        result = publishing_job(file, first).execute_in_process(
            config, instance, raise_on_error=False, asset_selection=keys, tags=tags
        )
    if not result.success:
        raise failure_in(result.all_events)


def record_exports(project: Project, sent: Mapping[int, Sent]) -> None:
    """Shows in the UI what a command has exported outside a run. `sent` goes by the place in the config."""
    with open_instance(project) as instance:
        for number, each in sent.items():
            instance.report_runless_asset_event(dg.AssetMaterialization(export_name(number), str(each)))


def failure_in(events: Iterable[dg.DagsterEvent]) -> RunError:
    """The first thing that went wrong."""
    kinds = {kind.__name__: kind for kind in (InputError, RunError)}
    for each in events:
        if error := getattr(each.event_specific_data, "error", None):
            while error.cause and error.cls_name not in kinds:
                error = error.cause
            if error.cls_name in kinds:
                return kinds[error.cls_name](error.message.partition(": ")[2].strip())
            if error.cls_name in ("KeyboardInterrupt", "DagsterExecutionInterruptedError"):
                raise KeyboardInterrupt
            if error.cls_name == "OperationalError":
                return RunError(
                    f"Dagster cannot keep its history ({error.message.splitlines()[0]}). Check the free disk "
                    "space, or the cluster's database. Published results are intact."
                )
            return RunError(
                f"The step {each.step_key or 'that starts the run'} failed unexpectedly: "
                f"{error.message.strip()}\n{''.join(error.stack[-1:])}Published results are intact. This is "
                "a fault in warranty-curves: please report it."
            )
    return RunError("The run was stopped before it finished. Published results are intact.")
