"""The sensor. It looks only at names, sizes and times; a run reads the files and finds the months due."""

import json
import time
from dataclasses import asdict, dataclass, replace
from typing import Any

import dagster as dg

from pipelines.assets.run_resource import AS_OF_TAG
from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.errors import InputError
from pipelines.ingest.files import digest_of
from pipelines.ingest.reading.locate import input_files
from pipelines.runs.extent import note_extent
from pipelines.runs.partitions import due_after_new_files

_DELIVERY_TAG = "warranty/delivery"
_DUE_TAG = "warranty/due"
_LONGEST_INTERVAL = 30


@dg.op(required_resource_keys={"run"})
def find_months_due(context: dg.OpExecutionContext) -> None:
    run = context.resources.run
    with run.step():
        note_extent(run.snapshot)
        days = due_after_new_files(run.snapshot)
    context.instance.add_run_tags(context.run.run_id, {_DUE_TAG: " ".join(map(str, days))})


@dg.graph
def read_files() -> None:
    find_months_due()


@dataclass(frozen=True)
class _Delivery:
    """A state of the input files, and how far the sensor has got with it."""

    files: str
    since: float
    stage: str = "arriving"  # then "reading", then "done"

    @property
    def key(self) -> str:
        return f"{self.files[:12]}-{self.since:.0f}"


def new_files_sensor(project: Project, publish: Any, run: dg.ResourceDefinition) -> dg.SensorDefinition:
    reading = read_files.to_job(
        description="Reads new input files, and tells the sensor which months they put out of date.",
        resource_defs={"run": run},
    )
    settings, status = project.config.schedule, dg.DefaultSensorStatus

    def new_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        try:
            files = _state_of_files(load_project(project.config_file))
        except (InputError, OSError) as error:
            return dg.SensorResult(skip_reason=str(error))
        delivery = _Delivery(**json.loads(context.cursor)) if context.cursor else None
        if not delivery or delivery.files != files:
            delivery = _Delivery(files, time.time())
        if delivery.stage == "done":
            return _outcome(delivery, "No file has changed.")
        if delivery.stage == "reading":
            return _after_reading(delivery, context.instance, publish.name)
        if time.time() - delivery.since < settings.quiet_seconds:
            return _outcome(delivery, "Files have changed, and may still be growing.")
        read = dg.RunRequest(delivery.key, job_name=reading.name, tags={_DELIVERY_TAG: delivery.key})
        return _outcome(replace(delivery, stage="reading"), [read])

    return dg.SensorDefinition(
        evaluation_fn=new_files,
        description="Publishes when input files have changed and stopped growing. Set by watch_files.",
        jobs=[reading, publish],
        minimum_interval_seconds=min(settings.quiet_seconds, _LONGEST_INTERVAL),
        default_status=status.RUNNING if settings.watch_files else status.STOPPED,
    )


def _after_reading(delivery: _Delivery, instance: dg.DagsterInstance, job: str) -> dg.SensorResult:
    runs = instance.get_runs(dg.RunsFilter(tags={_DELIVERY_TAG: delivery.key}), limit=1)
    if not runs:
        return _outcome(replace(delivery, stage="arriving"), "The run that reads the files is gone.")
    if not runs[0].is_finished:
        return _outcome(delivery, "The files are being read.")
    if not runs[0].is_success:
        return _outcome(
            delivery, f"Run {runs[0].run_id} could not read the files. Correct them, or re-execute it."
        )
    requests = [
        # With the tag, the month need not be among the partitions that were loaded before these files came.
        dg.RunRequest(
            f"{delivery.key}-{day}",
            job_name=job,
            partition_key=day[:7],
            tags={"dagster/partition": day[:7], AS_OF_TAG: day},
        )
        for day in runs[0].tags.get(_DUE_TAG, "").split()
    ]
    return _outcome(replace(delivery, stage="done"), requests or "The results are up to date.")


def _outcome(delivery: _Delivery, outcome: list[dg.RunRequest] | str) -> dg.SensorResult:
    cursor = json.dumps(asdict(delivery))
    if isinstance(outcome, str):
        return dg.SensorResult(skip_reason=outcome, cursor=cursor)
    return dg.SensorResult(outcome, cursor=cursor)


def _state_of_files(project: Project) -> str:
    files = {
        file: file.stat()
        for source in project.config.inputs.sections()
        for file in input_files(project, source)
    }
    # A copy can keep the old size and time of modification, but not the time of change.
    return digest_of([(str(file), at.st_size, at.st_mtime_ns, at.st_ctime_ns) for file, at in files.items()])
