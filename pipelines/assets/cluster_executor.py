"""Dagster's Celery executor, which gives the workers the steps of a run that Dagster itself has started."""

import warnings
from collections.abc import Iterator
from typing import Any

import dagster as dg
from dagster._core.execution.retries import RetryMode  # no public module has it
from dagster_celery.executor import CeleryExecutor

from pipelines.assets.cluster import broker_url
from pipelines.assets.cluster_queue import celery_settings, open_queue
from pipelines.assets.graph import as_failure
from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.warehouse.work_area import keep_between_steps


class ClusterExecutor(CeleryExecutor):
    """Takes its URLs from the project: Dagster would store and show them if they were run config."""

    def __init__(self, project: Project) -> None:
        self._project, url = project, broker_url(project)
        super().__init__(RetryMode.DISABLED, broker=url, backend=url, config_source=celery_settings(project))

    def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
        # Dagster declares the same task again for each step that it submits.
        warnings.filterwarnings("ignore", "Task name 'execute_plan' is already registered")
        with as_failure():
            project = load_project(self._project.config_file)
            # Holds the run's folder between its steps, and fixes the settings and release for all workers.
            with open_run(project, plan_context.dagster_run.run_id) as run, open_queue(self._project):
                try:
                    yield from super().execute(plan_context, execution_plan)
                finally:
                    keep_between_steps(run.work, False)


def cluster_executor(project: Project) -> dg.ExecutorDefinition:
    return dg.ExecutorDefinition(
        "celery",
        requirements=dg.multiple_process_executor_requirements(),
        executor_creation_fn=lambda _: ClusterExecutor(project),
    )
