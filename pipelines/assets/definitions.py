"""Dagster's definitions for one project. They set nothing that a host deployment might also set."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg

from pipelines.assets.automation import new_files_sensor, read_files_job, refresh_schedule
from pipelines.assets.cluster import require_extra
from pipelines.assets.exports import export_assets
from pipelines.assets.graph import Names, as_failure, build_assets
from pipelines.assets.run_context import RunContext, first_month, open_run
from pipelines.config.inputs import FIELDS
from pipelines.config.load import load_project
from pipelines.config.project import Config, Project
from pipelines.errors import InputError
from pipelines.ingest.remote.mirror import remote_sources
from pipelines.warehouse.work_area import clear_finished

JOB = "publish_months"


class ProjectResource(dg.ConfigurableResource[RunContext]):
    """The project's settings and input files, fixed for the length of a run."""

    config_file: str
    runs_at_once: int = 1  # they share [resources]
    mirror: str = ""  # the copies of remote inputs that a command made for all its runs

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[RunContext]:
        def has_ended(run_id: str) -> bool:
            return bool(
                context.instance and (run := context.instance.get_run_by_id(run_id)) and run.is_finished
            )

        run_id = context.run.run_id if context.run else None
        with as_failure(), open_run(self._project(), run_id) as run:
            clear_finished(run.warehouse, has_ended)
            yield run

    def _project(self) -> Project:
        project = load_project(Path(self.config_file))
        shared = (
            {"resources": project.config.resources.shared(self.runs_at_once)} if self.runs_at_once > 1 else {}
        )
        # It is gone if the run is executed again from the UI.
        mirror = Path(self.mirror) if self.mirror and Path(self.mirror).is_dir() else None
        return Project(project.config_file, project.config.model_copy(update=shared), mirror)


def build_definitions(
    project: Project,
    prefix: str | Sequence[str] = (),
    upstream: Mapping[str, Sequence[Any]] | None = None,
    first: str | None = None,
) -> dg.Definitions:
    """`first` is the earliest month offered. By default it is that of the first sale."""
    names, config, first = _names(prefix), project.config, first or first_month(project)
    # Where age is counted in months, the current one has no result yet.
    partitions = dg.MonthlyPartitionsDefinition(
        first, fmt="%Y-%m", end_offset=0 if config.monthly else 1, timezone=config.schedule.timezone
    )
    with warnings.catch_warnings():
        # Checks by partition are a preview. Dagster's minor version is pinned, so it cannot change under us.
        warnings.simplefilter("ignore", dg.PreviewWarning)
        assets = build_assets(names, partitions, _upstream(upstream or {}, config))
    assets += export_assets(names, config.exports)
    publish = dg.define_asset_job(
        names.of(JOB),
        dg.AssetSelection.assets(*assets),
        description="Computes and publishes a month.",
        executor_def=executor_of(project),
    )
    resources = {names.resource: ProjectResource(config_file=str(project.config_file))}
    reading = read_files_job(names, resources)
    return dg.Definitions(
        assets=assets,
        jobs=[publish, reading],
        schedules=[refresh_schedule(project, names, publish, first)],
        sensors=[new_files_sensor(project, names, publish, reading)],
        resources=resources,
    )


def _names(prefix: str | Sequence[str]) -> Names:
    parts = tuple(prefix.split("/") if isinstance(prefix, str) and prefix else prefix or ())
    if not all(re.fullmatch(r"\w+", part, re.ASCII) for part in parts):
        raise InputError(f"key_prefix is {prefix!r}. Use only letters, digits and underscores.")
    return Names(parts)


def _upstream(given: Mapping[str, Any], config: Config) -> dict[str, Sequence[Any]]:
    if unknown := given.keys() - FIELDS.keys():
        raise InputError(f"upstream names {min(unknown)!r}. Its keys are {', '.join(FIELDS)}.")
    own = {source: deps if isinstance(deps, list | tuple) else [deps] for source, deps in given.items()}
    # A remote input is fetched once in a run, perhaps by another source's step, which must wait for it too.
    remote = [dep for source in remote_sources(config) for dep in own.get(source, ())]
    return {source: list(dict.fromkeys([*own.get(source, ()), *remote])) for source in FIELDS}


def publishing_job(config_file: str | Path, first: str | None = None) -> dg.JobDefinition:
    return build_definitions(load_project(Path(config_file)), first=first).resolve_job_def(JOB)


def executor_of(project: Project) -> dg.ExecutorDefinition:
    if not project.config.cluster:
        # A process for each step would take longer to start than most steps take to run.
        return dg.in_process_executor
    require_extra(project)
    from pipelines.assets.cluster_executor import cluster_executor

    return cluster_executor(project)
