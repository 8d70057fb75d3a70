"""A command's side of the cluster: it hands ranges of months to the workers, and waits for them."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any

from filelock import FileLock

from pipelines.assets.cluster import broker_url, cluster_of, require_services
from pipelines.assets.run_context import open_run
from pipelines.config.project import Project
from pipelines.errors import InputError, RunError
from pipelines.progress import announce

TASK = "publish_range"
# The command holds this lock in its work folder for as long as it waits for its ranges.
WAITING = "waiting"
_QUEUE = "dagster"  # on which Dagster's executor sends the steps of the UI's runs
_PINGS, _SECONDS_PER_PING, _SECONDS_FOR_A_COUNT, _SECONDS_BETWEEN_LOOKS = 4, 5, 2, 0.25

# For each as_of of a range, why it was not published.
Failures = dict[date, RunError | None]


def celery_settings(project: Project) -> dict[str, Any]:
    """With them, the task of a killed worker is handed out again."""
    return {
        "task_acks_late": True,
        "task_reject_on_worker_lost": True,
        # A task that is merely slow is handed out again too; without this, each copy would beget another.
        "worker_deduplicate_successful_tasks": True,
        "broker_transport_options": {
            "visibility_timeout": cluster_of(project).retry_after_seconds,
            "unacked_restore_throttle": 1,
            "max_retries": 3,
        },
    }


@contextmanager
def open_queue(project: Project) -> Iterator["Queue"]:
    """Checks first that Redis, Postgres and a worker answer."""
    require_services(project)
    from celery import Celery

    url = broker_url(project)
    with Celery(broker=url, backend=url, config_source=celery_settings(project), set_as_current=False) as app:
        try:
            if not any(app.control.ping(timeout=_SECONDS_PER_PING, limit=1) for _ in range(_PINGS)):
                raise RunError(
                    f"{project.config_file}: no worker of the [cluster] answers. Start one with "
                    "`warranty worker`. Published results are intact."
                )
            yield Queue(project, app)
        except Exception:
            require_services(project)  # says so, if one of them went down
            raise


class Queue:
    def __init__(self, project: Project, app: Any) -> None:
        self._project, self._app = project, app

    def processes(self) -> int:
        """How many ranges the workers can take at once."""
        workers = self._app.control.inspect(timeout=_SECONDS_FOR_A_COUNT).stats() or {}
        return max(sum(each["pool"]["max-concurrency"] for each in workers.values()), 1)

    def publish(self, ranges: Sequence[Sequence[date]], with_report: bool) -> Iterator[Failures]:
        """Yields each range as it ends. An interruption also ends those that the workers have in hand."""
        place = str(self._project.config_file), str(self._project.mirror or "")
        announce("Waiting for the workers")
        with open_run(self._project) as run, FileLock(run.work / WAITING):
            waiting = []
            try:
                for days in ranges:
                    arguments = *place, run.work.name, list(map(str, days)), with_report
                    waiting.append(self._app.send_task(TASK, arguments, queue=_QUEUE))
                while waiting:
                    time.sleep(_SECONDS_BETWEEN_LOOKS)
                    for task in [task for task in waiting if task.ready()]:
                        waiting.remove(task)
                        yield _failures(task)
            finally:
                if waiting:
                    with suppress(Exception):  # Redis may be what has failed
                        self._app.control.revoke([task.id for task in waiting], terminate=True, signal="KILL")


def as_answer(failures: Mapping[date, RunError | None]) -> dict[str, tuple[int, str] | None]:
    """What a worker sends back, as JSON."""
    return {str(day): (error.exit_status, str(error)) if error else None for day, error in failures.items()}


def _failures(task: Any) -> Failures:
    if not task.successful():
        raise RunError(
            f"A worker of the [cluster] failed unexpectedly ({task.result!r}). See its output, and check "
            "that it has the same release. Published results are intact."
        )
    kinds = {kind.exit_status: kind for kind in (RunError, InputError)}
    return {
        date.fromisoformat(day): error and kinds[error[0]](error[1]) for day, error in task.result.items()
    }
