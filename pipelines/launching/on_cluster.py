"""Runs the assets on the cluster for the command line."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg

from pipelines.assets.definitions import publishing_job
from pipelines.cluster import require_services
from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.progress import announce
from pipelines.services.instance import open_instance


def execute_on_cluster(
    project: Project, run_config: Mapping[str, Any], tags: Mapping[str, str]
) -> dg.JobExecutionResult:
    with open_instance(project) as instance:
        job = dg.build_reconstructable_job(
            __name__,
            job_of.__name__,
            (str(project.config_file),),
            reconstructor_working_directory=instance.root_directory,
        )
        announce("Waiting for the workers")
        try:
            return dg.execute_job(job, instance, run_config, tags)
        except Exception:
            require_services(project)  # says so, if one of them went down
            raise


def job_of(config_file: str) -> dg.JobDefinition:
    """What a worker calls to find the job."""
    return publishing_job(load_project(Path(config_file)))
