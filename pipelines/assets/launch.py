"""What `warranty run` and `warranty backfill` do: choose the months, and start Dagster runs for them.

Dagster takes seconds to load, so it is imported only once there is work for it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

from pipelines.assets.run_context import open_run
from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.ingest.files import all_cached
from pipelines.months import add_months, as_of_in, month_key, months_between, obstacle, require_possible
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.stored_months import stored_months

# Each run replaces the database once, and an interruption loses the run in hand.
_MONTHS_PER_RUN = 12


@dataclass
class Backfill:
    computed: list[date] = field(default_factory=list)
    up_to_date: list[date] = field(default_factory=list)
    impossible: dict[date, str] = field(default_factory=dict)
    failed: dict[date, RunError] = field(default_factory=dict)


def run_month(project: Project, as_of: date | None, force: bool = False) -> tuple[date, bool]:
    """Returns the as_of, and whether the month had to be computed."""
    config = project.config
    if as_of:
        require_possible(as_of, config.schedule.today(), config.monthly)
    # The month, and whether it is up to date, can be told only from files that have been read.
    if not as_of or _is_read(project) or not (force or month_key(as_of) not in _run_ids(project)):
        _read_new_files(project)
        with open_run(project) as run:
            as_of = as_of or run.inventory.default_as_of(run.today)
            require_possible(as_of, run.today, config.monthly, run.inventory.first_sale())
            if not (force or run.out_of_date([as_of])):
                run.complete()
                return as_of, False
    from pipelines.assets.instance import publish_months

    publish_months(project, [as_of])
    return as_of, True


def backfill_months(
    project: Project, first: date, last: date, force: bool, advance: Callable[[int, int], None]
) -> Backfill:
    """Publishes range by range, so that an interrupted backfill resumes. Calls `advance(done, total)`."""
    _read_new_files(project)
    with open_run(project) as run:
        limits = run.today, run.config.monthly, run.inventory.first_sale()
        days = [as_of_in(month, run.today) for month in months_between(first, last)]
        outcome = Backfill(impossible={day: why for day in days if (why := obstacle(day, *limits))})
        if len(outcome.impossible) == len(days):
            require_possible(days[0] if days[0] > run.today else days[-1], *limits)
        run.inventory.require_days()
        days = [day for day in days if day not in outcome.impossible]
        needed = days if force else run.out_of_date(days)
        outcome.up_to_date = [day for day in days if day not in needed]
        pending = list(_ranges(needed))
        while pending:
            advance(len(outcome.computed) + len(outcome.failed), len(needed))
            pending[:1] = _publish_range(project, pending[0], outcome)
        advance(len(needed), len(needed))
        run.complete()
    return outcome


def _publish_range(project: Project, days: list[date], outcome: Backfill) -> list[list[date]]:
    """Returns the months to try again one by one, so that each tells its own fault."""
    from pipelines.assets.instance import publish_months, require_cluster

    require_cluster(project)  # one that is down is no fault of a month, and the next would fare no better
    before, left = _run_ids(project), []
    try:
        publish_months(project, days, with_report=False)
    except RunError as error:
        after = _run_ids(project)
        left = [
            day for day in days if len(days) == 1 or after.get(month_key(day)) == before.get(month_key(day))
        ]
        outcome.failed |= {days[0]: error} if len(days) == 1 else {}
    outcome.computed += [day for day in days if day not in left]
    return [[day] for day in left if day not in outcome.failed]


def _ranges(days: Sequence[date]) -> Iterator[list[date]]:
    months: list[date] = []
    for day in days:
        if months and (len(months) == _MONTHS_PER_RUN or add_months(months[-1], 1) != day.replace(day=1)):
            yield months
            months = []
        months.append(day)
    if months:
        yield months


def _is_read(project: Project) -> bool:
    return Warehouse(project.warehouse).cache.exists() and all_cached(project)


def _read_new_files(project: Project) -> None:
    if not _is_read(project):
        from pipelines.assets.instance import read_files

        read_files(project)


def _run_ids(project: Project) -> dict[str, str]:
    return {month: stored.run_id for month, stored in stored_months(Warehouse(project.warehouse)).items()}
