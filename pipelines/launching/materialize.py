"""Runs the assets for the command line, and turns a failed run back into its error."""

from collections.abc import Iterable, Sequence
from datetime import date

import dagster as dg

from pipelines.assets.definitions import publishing_job
from pipelines.assets.run_resource import AS_OF_TAG, Run
from pipelines.errors import InputError, RunError
from pipelines.months import month_key
from pipelines.runs.workload import Workload

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def materialize(workload: Workload, days: Sequence[date], with_report: bool = True) -> None:
    """One run over adjacent months; `days` holds the as_of of each."""
    project = workload.snapshot.project
    tags = {
        "dagster/asset_partition_range_start": month_key(days[0]),
        "dagster/asset_partition_range_end": month_key(days[-1]),
        AS_OF_TAG: days[-1].isoformat(),
    }
    if project.config.cluster:
        from pipelines.launching.on_cluster import execute_on_cluster

        result: dg.ExecuteInProcessResult | dg.JobExecutionResult = execute_on_cluster(project, _QUIET, tags)
    else:
        job = publishing_job(project, Run(workload))
        keys = [key for key in job.asset_layer.executable_asset_keys if key != dg.AssetKey("report")]
        result = job.execute_in_process(
            _QUIET, tags=tags, asset_selection=None if with_report else keys, raise_on_error=False
        )
    if not result.success:
        raise failure_in(result.all_events)


def failure_in(events: Iterable[dg.DagsterEvent]) -> RunError:
    """The first thing that went wrong."""
    for event in events:
        data = event.event_specific_data
        told = getattr(data, "user_failure_data", None) or data
        if "exit_status" in (metadata := getattr(told, "metadata", None) or {}):
            kind = InputError if metadata["exit_status"].value == InputError.exit_status else RunError
            return kind(getattr(told, "description", ""))
        if error := getattr(data, "error", None):
            while error.cause and error.cls_name not in ("InputError", "RunError"):
                error = error.cause
            if error.cls_name in ("InputError", "RunError"):
                kind = InputError if error.cls_name == "InputError" else RunError
                return kind(error.message.partition(": ")[2].strip())
            if error.cls_name in ("KeyboardInterrupt", "DagsterExecutionInterruptedError"):
                raise KeyboardInterrupt
            return RunError(
                f"The step {event.step_key or 'that starts the run'} failed unexpectedly: "
                f"{error.message.strip()}\n{''.join(error.stack[-1:])}Published results are intact. This is "
                "a fault in warranty-curves: please report it."
            )
    return RunError("The run was stopped before it finished. Published results are intact.")
