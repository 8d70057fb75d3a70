"""Dagster's Celery executor, set so that a killed worker's step runs again."""

import warnings
from collections.abc import Iterator
from typing import Any

import dagster as dg
from dagster._core.execution.retries import RetryMode  # no public module has it
from dagster_celery.executor import CeleryExecutor
from dagster_celery.make_app import make_app

from pipelines.assets.cluster import broker_url, cluster_of, require_services
from pipelines.assets.graph import as_failure
from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.warehouse.work_area import keep_between_steps

_PINGS, _SECONDS_PER_PING = 4, 5


class ClusterExecutor(CeleryExecutor):
    """Takes its URLs from the project: Dagster would store and show them if they were run config."""

    def __init__(self, project: Project) -> None:
        self._project = project
        settings = {
            "task_acks_late": True,
            "task_reject_on_worker_lost": True,
            # A step that is merely slow is handed out again too; without this, each copy would beget another.
            "worker_deduplicate_successful_tasks": True,
            "broker_transport_options": {
                "visibility_timeout": cluster_of(project).retry_after_seconds,
                "unacked_restore_throttle": 1,
                "max_retries": 3,
            },
        }
        url = broker_url(project)
        super().__init__(RetryMode.DISABLED, broker=url, backend=url, config_source=settings)

    def celery_app(self) -> Any:
        return make_app(self.app_args())

    def execute(self, plan_context: Any, execution_plan: Any) -> Iterator[dg.DagsterEvent]:
        # Dagster declares the same task again for each step that it submits.
        warnings.filterwarnings("ignore", "Task name 'execute_plan' is already registered")
        with as_failure():
            project = load_project(self._project.config_file)
            # Holds the run's folder between its steps, and fixes the settings and release for all workers.
            with open_run(project, plan_context.dagster_run.run_id) as run:
                self.require_ready()
                try:
                    yield from super().execute(plan_context, execution_plan)
                except Exception:
                    require_services(project)  # says so, if one of them went down
                    raise
                finally:
                    keep_between_steps(run.work, False)

    def require_ready(self) -> None:
        require_services(self._project)
        with self.celery_app() as app:
            if not any(app.control.ping(timeout=_SECONDS_PER_PING, limit=1) for _ in range(_PINGS)):
                raise RunError(
                    f"{self._project.config_file}: no worker of the [cluster] answers. Start one with "
                    "`warranty worker`. Published results are intact."
                )


def cluster_executor(project: Project) -> dg.ExecutorDefinition:
    return dg.ExecutorDefinition(
        "celery",
        requirements=dg.multiple_process_executor_requirements(),
        executor_creation_fn=lambda _: ClusterExecutor(project),
    )
