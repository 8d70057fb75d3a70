"""Finds the months that need work, and has their assets run, range by range."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from importlib import import_module

from pipelines.cluster import require_extra
from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.ingest.linking import open_linked
from pipelines.months import add_months, as_of_in, months_between
from pipelines.runs.extent import note_extent
from pipelines.runs.partitions import MONTHS_PER_RUN, obstacle, out_of_date, require_possible
from pipelines.runs.publishing import publish_months, refresh_report
from pipelines.runs.snapshot import Snapshot, open_snapshot


@dataclass
class Backfill:
    computed: list[date] = field(default_factory=list)
    up_to_date: list[date] = field(default_factory=list)
    impossible: dict[date, str] = field(default_factory=dict)
    failed: dict[date, RunError] = field(default_factory=dict)


def run_month(project: Project, as_of: date | None, force: bool = False) -> tuple[date, bool]:
    """Returns the as_of, and whether the month had to be computed."""
    with open_snapshot(project) as snapshot:
        as_of = as_of or snapshot.inventory.default_as_of(snapshot.today)
        require_possible(snapshot, as_of)
        note_extent(snapshot)
        needed = force or bool(out_of_date(snapshot, [as_of]))
        if needed:
            _require_cluster(project)
            with _working_on(snapshot, [as_of]) as materialize:
                materialize([as_of], True)
        else:
            _complete(snapshot)
    return as_of, needed


def backfill_months(
    project: Project, first: date, last: date, force: bool, advance: Callable[[int, int], None]
) -> Backfill:
    """Publishes range by range, so that an interrupted backfill resumes. Calls `advance(done, total)`."""
    with open_snapshot(project) as snapshot:
        days = [as_of_in(month, snapshot.today) for month in months_between(first, last)]
        outcome = Backfill(impossible={day: why for day in days if (why := obstacle(snapshot, day))})
        if len(outcome.impossible) == len(days):
            require_possible(snapshot, days[0] if days[0] > snapshot.today else days[-1])
        snapshot.inventory.require_days()
        days = [day for day in days if day not in outcome.impossible]
        needed = days if force else out_of_date(snapshot, days)
        outcome.up_to_date = [day for day in days if day not in needed]
        note_extent(snapshot)
        if needed:
            _run_ranges(snapshot, needed, outcome, advance)
        advance(len(needed), len(needed))
        _complete(snapshot)
    return outcome


def _run_ranges(
    snapshot: Snapshot, days: list[date], outcome: Backfill, advance: Callable[[int, int], None]
) -> None:
    # Short ranges show results early, but on a cluster each run costs a second or so for every asset.
    pending = list(_ranges(days, MONTHS_PER_RUN if snapshot.project.config.cluster else 1))
    with _working_on(snapshot, days) as materialize:
        while pending:
            advance(len(outcome.computed) + len(outcome.failed), len(days))
            months = pending.pop(0)
            _require_cluster(snapshot.project)
            try:
                materialize(months, not pending)
                outcome.computed += months
            except RunError as error:
                if len(months) == 1:
                    outcome.failed[months[0]] = error
                else:  # one bad month must not hold back its neighbours
                    pending[:0] = [[month] for month in months]


def _ranges(days: Sequence[date], shortest: int) -> Iterator[list[date]]:
    """Runs of adjacent months, which double in length."""
    months: list[date] = []
    done = 0
    for day in days:
        full = len(months) >= min(MONTHS_PER_RUN, done + shortest)
        if months and (full or add_months(months[-1], 1) != day.replace(day=1)):
            yield months
            done, months = done + len(months), []
        months.append(day)
    if months:
        yield months


@contextmanager
def _working_on(snapshot: Snapshot, days: list[date]) -> Iterator[Callable[[Sequence[date], bool], None]]:
    """Yields `materialize(days, with_report)`. The work starts while Dagster, which takes seconds, loads."""
    with ThreadPoolExecutor(1) as linker, ExitStack() as stack:
        if not snapshot.project.config.cluster:
            import_module("pipelines.ingest.linking")  # two threads must not import one library at once
            linker.submit(_link, snapshot)  # if it fails, the asset will too, and say why

        from pipelines.runs.workload import open_workload

        workload = stack.enter_context(open_workload(snapshot))
        # With one thread, a range is published before the next is begun, which takes less memory.
        workload.start(days if snapshot.project.config.resources.parallel_tasks() > 1 else days[:1])

        from pipelines.launching.materialize import materialize

        yield partial(materialize, workload)


def _link(snapshot: Snapshot) -> None:
    with open_linked(snapshot.project, snapshot.inventory, snapshot.work):
        pass


def _require_cluster(project: Project) -> None:
    """A cluster that is down is no fault of one month, and the next would fare no better."""
    if project.config.cluster:
        require_extra(project)

        from pipelines.assets.cluster_executor import ClusterExecutor

        ClusterExecutor(project).require_ready()


def _complete(snapshot: Snapshot) -> None:
    publish_months(snapshot)
    refresh_report(snapshot)
