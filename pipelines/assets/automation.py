"""The schedule and the sensor, and the job that reads new files and finds the months that they make due."""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import date
from typing import Any

import dagster as dg

from pipelines.assets.graph import AS_OF_TAG, SCHEDULED_TAG, Names, reported_step
from pipelines.assets.run_context import RunContext, notify, open_run
from pipelines.assets.ui_marks import mark_months
from pipelines.config.load import load_project
from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.ingest.files import all_cached, digest_of, watched_files
from pipelines.ingest.remote.mirror import remote_sources, remote_state
from pipelines.months import add_months, as_of_in, month_key, obstacle
from pipelines.warehouse.close_log import closed_months
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.stored_months import stored_months

_DELIVERY_TAG = "warranty/delivery"
_DUE_TAG = "warranty/due"
_CLOSED_TAG = "warranty/closed"
_LONGEST_INTERVAL = 30


def refresh_schedule(project: Project, names: Names, job: Any, first: str) -> dg.ScheduleDefinition:
    settings, status, monthly = project.config.schedule, dg.DefaultScheduleStatus, project.config.monthly

    @dg.schedule(
        name=names.of("refresh"),
        cron_schedule=settings.cron or "0 6 * * *",
        execution_timezone=settings.timezone,
        job=job,
        default_status=status.RUNNING if settings.cron else status.STOPPED,
    )
    def refresh(context: dg.ScheduleEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
        """Refreshes last month and gives this month's provisional result. Set by [schedule] cron."""
        today = context.scheduled_execution_time.date()
        days = (as_of_in(add_months(today, step), today) for step in (-1, 0))
        possible = [day for day in days if month_key(day) >= first and not obstacle(day, today, monthly)]
        left_alone = _left_alone(project, possible, today)
        months = [month_key(day) for day in possible if day not in left_alone]
        for reason in left_alone.values() if months else ():
            context.log.warning(reason)
        requests = [
            dg.RunRequest(month, partition_key=month, tags={SCHEDULED_TAG: "true"}) for month in months
        ]
        why_none = " ".join(left_alone.values()) or "Neither this month nor the last can have a result yet."
        return requests or dg.SkipReason(why_none)

    return refresh


def _left_alone(project: Project, days: list[date], today: date) -> dict[date, str]:
    """The days that need no run, each with the reason. If files must first be read, the run finds it out."""
    reasons = {}
    with suppress(RunError, OSError):  # the run says what is wrong, also by notification
        closed = closed_months(Warehouse(project.warehouse))
        reasons = {day: closed[month_key(day)].refusal for day in days if month_key(day) in closed}
        project = load_project(project.config_file)
        if not remote_sources(project.config) and all_cached(project):
            with open_run(project) as run:
                run.require_whole_delivery()
                outcomes = {day: run.scheduled(day, today) for day in days if day not in reasons}
            reasons |= {day: each for day, each in outcomes.items() if isinstance(each, str)}
    return reasons


def read_files_job(names: Names, resources: dict[str, Any]) -> dg.JobDefinition:
    @dg.op(name=names.of("find_months_due"), required_resource_keys={names.resource})
    def find_months_due(context: dg.OpExecutionContext) -> None:
        run: RunContext = getattr(context.resources, names.resource)
        with reported_step(run, "read_files"):
            run.note_first_month()
            due, tags = months_due(run), {}
            if _DELIVERY_TAG in context.run.tags:  # a command goes on to do both by itself
                run.require_whole_delivery()
                mark_months(context.instance, names, run.warehouse, run.is_up_to_date)
                if not due:
                    notify(run.project)  # after which the same fault is news again
            if close := closed_months(run.warehouse).get(month_key(run.inventory.default_as_of(run.today))):
                tags[_CLOSED_TAG] = close.month
            context.instance.add_run_tags(context.run.run_id, tags | {_DUE_TAG: " ".join(map(str, due))})
            run.log("read", due=due)

    @dg.job(name=names.of("read_files"), resource_defs=resources, executor_def=dg.in_process_executor)
    def read_files() -> None:
        """Reads new input files, and finds the months that they put out of date."""
        find_months_due()

    return read_files


def months_due(run: RunContext) -> list[date]:
    """The last month that the data cover, and those published beyond it. Earlier ones are not restated."""
    last_full = run.inventory.default_as_of(run.today)
    month, limits = month_key(last_full), (run.today, run.config.monthly, run.inventory.first_sale())
    stored = {key: each.as_of for key, each in stored_months(run.warehouse).items() if key >= month}
    days = stored | {month: max(last_full, stored.get(month, last_full))}
    return run.out_of_date(sorted(day for day in days.values() if not obstacle(day, *limits)))


@dataclass(frozen=True)
class _Delivery:
    """A state of the input files, and how far the sensor has got with it."""

    files: str
    since: float
    stage: str = "arriving"  # then "reading", then "done"

    @property
    def key(self) -> str:
        return f"{self.files[:12]}-{self.since:.0f}"


def new_files_sensor(
    project: Project, names: Names, publish: Any, reading: dg.JobDefinition
) -> dg.SensorDefinition:
    """It looks only at the names, sizes and times of files, and at a digest of a database's rows."""
    settings, status = project.config.schedule, dg.DefaultSensorStatus
    # Each look makes a database read all the rows.
    asks_database = any(section.url_env for section in project.config.inputs.sections().values())

    def new_files(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        try:
            files = _state_of_files(load_project(project.config_file))
        except (RunError, OSError) as error:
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
        names.of("new_files"),
        evaluation_fn=new_files,
        description="Publishes when input files have changed and stopped growing. Set by watch_files.",
        jobs=[reading, publish],
        minimum_interval_seconds=settings.quiet_seconds
        if asks_database
        else min(settings.quiet_seconds, _LONGEST_INTERVAL),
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
            delivery,
            f"Run {runs[0].run_id} could not read the files, or refused them. Its log says why.",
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
    closed = runs[0].tags.get(_CLOSED_TAG)
    why_none = f"{closed} is closed, and stays as it was booked." if closed else "The results are up to date."
    return _outcome(replace(delivery, stage="done"), requests or why_none)


def _outcome(delivery: _Delivery, outcome: list[dg.RunRequest] | str) -> dg.SensorResult:
    cursor = json.dumps(asdict(delivery))
    if isinstance(outcome, str):
        return dg.SensorResult(skip_reason=outcome, cursor=cursor)
    return dg.SensorResult(outcome, cursor=cursor)


def _state_of_files(project: Project) -> str:
    files = {file: file.stat() for file in watched_files(project)}
    # A copy can keep the old size and time of modification, but not the time of change.
    local: list[object] = [
        (str(file), at.st_size, at.st_mtime_ns, at.st_ctime_ns) for file, at in files.items()
    ]
    return digest_of(local + remote_state(project.config))
