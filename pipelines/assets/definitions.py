"""Dagster's definitions for one project."""

import warnings

import dagster as dg

from pipelines.assets.graph import build_assets
from pipelines.assets.run_resource import run_resource
from pipelines.config.project import Project
from pipelines.runs.extent import known_extent
from pipelines.warehouse.layout import Warehouse

JOB = "publish_months"


def build_definitions(project: Project) -> dg.Definitions:
    extent = known_extent(Warehouse(project.warehouse))
    with warnings.catch_warnings():
        # Dagster's minor version is pinned, so this beta cannot change under us.
        warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)
        assets = build_assets(extent, project.config.schedule.timezone)
    return dg.Definitions(
        assets=assets,
        jobs=[dg.define_asset_job(JOB, description="Computes and publishes a month, or a range of months.")],
        resources={"run": run_resource(project.config_file)},
        # A process for each step would take longer to start than most steps take to run.
        executor=dg.in_process_executor,
    )
