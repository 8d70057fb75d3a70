"""The schedule, which closes last month and refreshes this one."""

from datetime import date
from typing import Any

import dagster as dg

from pipelines.config.project import Project
from pipelines.months import add_months, as_of_in, month_key
from pipelines.runs.extent import first_month
from pipelines.runs.partitions import calendar_obstacle
from pipelines.warehouse.layout import Warehouse

_DAILY = "0 6 * * *"


def refresh_schedule(project: Project, job: Any) -> dg.ScheduleDefinition:
    settings, status = project.config.schedule, dg.DefaultScheduleStatus

    @dg.schedule(
        cron_schedule=settings.cron or _DAILY,
        execution_timezone=settings.timezone,
        job=job,
        default_status=status.RUNNING if settings.cron else status.STOPPED,
    )
    def refresh(context: dg.ScheduleEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
        """Closes last month and gives this month's provisional result. Set by [schedule] cron."""
        months = _months_due(project, context.scheduled_execution_time.date())
        requests = [dg.RunRequest(month, partition_key=month) for month in months]
        return requests or dg.SkipReason("Neither this month nor the last can have a result yet.")

    return refresh


def _months_due(project: Project, today: date) -> list[str]:
    first = first_month(Warehouse(project.warehouse))
    days = (as_of_in(add_months(today, step), today) for step in (-1, 0))
    possible = (month_key(day) for day in days if not calendar_obstacle(project.config, today, day))
    return [month for month in possible if month >= first]
