"""Dagster's definitions for one project."""

import warnings

import dagster as dg

from pipelines.assets.graph import build_assets
from pipelines.assets.run_resource import Run, run_resource
from pipelines.assets.schedule import refresh_schedule
from pipelines.assets.sensor import new_files_sensor
from pipelines.cluster import require_extra
from pipelines.config.project import Project
from pipelines.runs.extent import first_month
from pipelines.warehouse.layout import Warehouse

JOB = "publish_months"


def build_definitions(project: Project, begun: Run | None = None) -> dg.Definitions:
    """Each run opens the project anew, unless the command line has `begun` the work."""
    with warnings.catch_warnings():
        # Dagster's minor version is pinned, so this beta cannot change under us.
        warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)
        assets = build_assets(first_month(Warehouse(project.warehouse)), project.config.schedule.timezone)
    publish = dg.define_asset_job(JOB, description="Computes and publishes a month, or a range of months.")
    run = run_resource(project.config_file)
    return dg.Definitions(
        assets=assets,
        jobs=[publish],
        schedules=[refresh_schedule(project, publish)],
        sensors=[new_files_sensor(project, publish, run)],
        resources={"run": begun or run},
        executor=_executor(project),
    )


def publishing_job(project: Project, begun: Run | None = None) -> dg.JobDefinition:
    return build_definitions(project, begun).resolve_job_def(JOB)


def _executor(project: Project) -> dg.ExecutorDefinition:
    if not project.config.cluster:
        # A process for each step would take longer to start than most steps take to run.
        return dg.in_process_executor
    require_extra(project)

    from pipelines.assets.cluster_executor import cluster_executor

    return cluster_executor(project)
