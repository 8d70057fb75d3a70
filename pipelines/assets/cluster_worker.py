"""A worker of the cluster. It takes ranges of months from commands, and steps from the UI's runs."""

import gc
import json
import os
import platform
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from celery.exceptions import Ignore
from celery.signals import worker_ready
from dagster_celery.make_app import make_app
from dagster_celery.tasks import create_task
from filelock import AcquireReturnProxy, FileLock, Timeout

from pipelines.assets.cluster import cluster_of
from pipelines.assets.cluster_executor import ClusterExecutor
from pipelines.assets.cluster_queue import TASK, WAITING, as_answer
from pipelines.assets.definitions import publishing_job
from pipelines.assets.instance import open_instance
from pipelines.assets.launch import publish_range
from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.warehouse.layout import write_whole

# The run tag that says who computed a range: a process id and a host.
WORKER_TAG = "warranty/worker"


def work(project: Project, processes: int, say: Callable[[str], None]) -> None:
    """Returns on Ctrl-C or SIGTERM, once the months in hand are done."""
    os.environ["WARRANTY_CONFIG"] = str(project.config_file)  # for the runs that the UI starts
    with open_instance(project):
        pass
    # Tasks run in forks of this process. They inherit its code, so they must go by the digest of that code.
    # Any first month will do. Finding the real one would start Polars' threads, which no fork survives.
    publishing_job(project.config_file, first="2000-01")
    app = make_app(ClusterExecutor(project).app_args())
    app.conf.worker_redirect_stdouts = False
    create_task(app)
    app.task(_take_range, name=TASK, bind=True, max_retries=None)
    worker_ready.connect(lambda **_: say("Waiting for steps. Ctrl-C stops after those in hand."), weak=False)
    gc.freeze()  # or each fork's garbage collection would copy all that it inherits
    # A fresh process for each task sees the project as it is now, and gives the last one's memory back.
    options = "--quiet worker --max-tasks-per-child=1 --loglevel=warning --without-gossip --without-mingle"
    app.worker_main(
        [*options.split(), f"--hostname={os.getpid()}@{platform.node()}", f"--concurrency={processes}"]
    )


def _take_range(
    task: Any, config_file: str, mirror: str, command: str, as_of: list[str], report: bool
) -> Any:
    """Redis hands out a slow range again, as it does a killed worker's. A lock tells the two apart."""
    days = list(map(date.fromisoformat, as_of))
    try:
        project = replace(load_project(Path(config_file)), mirror=Path(mirror) if mirror else None)
        with open_run(project, command) as run:  # refuses a release other than the command's
            if unheld := _lock_if_free(run.work / WAITING):
                with unheld:
                    raise Ignore  # the command has ended
            if not (taken := _lock_if_free(run.work / f"{task.request.id}.taken")):
                raise task.retry(countdown=cluster_of(project).retry_after_seconds / 2)
            with taken:
                if not (answer := run.work / f"{task.request.id}.answer").exists():
                    tags = {WORKER_TAG: task.request.hostname}
                    failures = publish_range(project, days, with_report=report, tags=tags)
                    write_whole(answer, json.dumps(as_answer(failures)), run.work)
                return json.loads(answer.read_bytes())
    except RunError as error:
        return as_answer(dict.fromkeys(days, error))


def _lock_if_free(file: Path) -> AcquireReturnProxy | None:
    try:
        return FileLock(file).acquire(timeout=0)
    except Timeout:
        return None
