"""A worker of the cluster, which runs the steps that the executor hands out."""

import gc
import os
import platform
from collections.abc import Callable

from celery.signals import worker_ready
from dagster_celery.tasks import create_task

from pipelines.assets.cluster_executor import ClusterExecutor
from pipelines.assets.definitions import publishing_job
from pipelines.assets.instance import open_instance
from pipelines.config.project import Project


def work(project: Project, processes: int, say: Callable[[str], None]) -> None:
    """Returns on Ctrl-C or SIGTERM, once the steps in hand are done."""
    os.environ["WARRANTY_CONFIG"] = str(project.config_file)  # for the runs that the UI starts
    with open_instance(project):
        pass
    # Steps run in forks of this process. They inherit its code, so they must go by the digest of that code.
    # Any first month will do. Finding the real one would start Polars' threads, which no fork survives.
    publishing_job(project.config_file, first="2000-01")
    app = ClusterExecutor(project).celery_app()
    app.conf.worker_redirect_stdouts = False
    create_task(app)
    worker_ready.connect(lambda **_: say("Waiting for steps. Ctrl-C stops after those in hand."), weak=False)
    gc.freeze()  # or each fork's garbage collection would copy all that it inherits
    # A fresh process for each step sees the project as it is now, and gives the last one's memory back.
    options = "--quiet worker --max-tasks-per-child=1 --loglevel=warning --without-gossip --without-mingle"
    app.worker_main(
        [*options.split(), f"--hostname={os.getpid()}@{platform.node()}", f"--concurrency={processes}"]
    )
