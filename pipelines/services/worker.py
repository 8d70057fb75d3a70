"""A Celery worker for the steps of a project's runs."""

import gc
import os
import platform
from collections.abc import Callable

from celery.signals import worker_ready
from dagster_celery.tasks import create_task

from pipelines.assets.cluster_executor import ClusterExecutor
from pipelines.assets.definitions import publishing_job
from pipelines.config.project import Project
from pipelines.release import release_digest
from pipelines.services.instance import open_instance


def work(project: Project, processes: int, say: Callable[[str], None]) -> None:
    """Returns on Ctrl-C or SIGTERM, once the steps in hand are done."""
    open_instance(project).dispose()
    # Steps run in forks of this process. They inherit its code, so they must go by the digest of that code.
    publishing_job(project)
    release_digest()
    app = ClusterExecutor(project).celery_app()
    app.conf.worker_redirect_stdouts = False
    create_task(app)
    worker_ready.connect(lambda **_: say("Waiting for steps. Ctrl-C stops after those in hand."), weak=False)
    gc.freeze()  # or each fork's garbage collection would copy all that it inherits
    app.worker_main(
        [
            "--quiet",
            "worker",
            f"--hostname={os.getpid()}@{platform.node()}",
            f"--concurrency={processes}",
            # A fresh process sees the project as it is now, and the last one's memory is given back.
            "--max-tasks-per-child=1",
            "--loglevel=warning",
            "--without-gossip",
            "--without-mingle",
        ]
    )
