"""What `warranty run` and `warranty backfill` do: choose the months, and start Dagster runs for them.

Dagster takes seconds to load, so it is imported only once there is work for it.
"""

import logging
import math
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

from pipelines.assets.cluster_queue import Failures, open_queue
from pipelines.assets.run_context import RunContext, fetched_once, notify, open_run
from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.exports.sending import send_exports
from pipelines.ingest.deliveries import accept_delivery
from pipelines.ingest.files import all_cached
from pipelines.months import add_months, as_of_in, month_key, months_between, obstacle, require_possible
from pipelines.tuning import tune_process
from pipelines.warehouse.close_log import closed_months
from pipelines.warehouse.format import stored_format
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.run_log import end_on_failure, last_event
from pipelines.warehouse.stored_months import StoredMonth, stored_months

# Each run replaces the database once, and an interruption loses the run in hand.
_MONTHS_PER_RUN = 6


@dataclass
class Backfill:
    computed: list[date] = field(default_factory=list)
    up_to_date: list[date] = field(default_factory=list)
    closed: list[date] = field(default_factory=list)
    impossible: dict[date, str] = field(default_factory=dict)
    failed: dict[date, RunError] = field(default_factory=dict)


def run_month(
    project: Project, as_of: date | None, force: bool = False, accept_inputs: bool = False
) -> tuple[date, bool]:
    """Returns the as_of, and whether the month had to be computed. A closed month never is."""
    with _failure_told(project), fetched_once(project) as fetched:
        if accept_inputs:
            _read_new_files(fetched)
            with open_run(fetched) as run:
                accept_delivery(run.warehouse, run.inventory, run.work)
        return _run_month(fetched, as_of, force)


@contextmanager
def _failure_told(project: Project) -> Iterator[None]:
    """Also one that comes before any step, such as a missing file."""
    before = last_event(Warehouse(project.warehouse))
    try:
        yield
    except (RunError, OSError) as error:
        end_on_failure(Warehouse(project.warehouse), error, before)
        notify(project, error)
        raise


def _run_month(project: Project, as_of: date | None, force: bool) -> tuple[date, bool]:
    config = project.config
    if as_of:
        require_possible(as_of, config.schedule.today(), config.monthly)
    warehouse = Warehouse(project.warehouse)
    stored_format(warehouse)
    had_failed = (last_event(warehouse) or {}).get("event") == "failed"
    if as_of and month_key(as_of) in closed_months(warehouse):
        with open_run(project) as run:
            return _leave_closed(run, as_of), False
    # The month, and whether it is up to date, can be told only from files that have been read.
    if not as_of or _is_read(project) or not (force or month_key(as_of) not in _run_ids(project)):
        _read_new_files(project)
        with open_run(project) as run:
            run.require_whole_delivery()
            as_of = as_of or run.inventory.default_as_of(run.today)
            require_possible(as_of, run.today, config.monthly, run.inventory.first_sale())
            if had_failed:
                show_in_ui(project, run.is_up_to_date)
            if month_key(as_of) in closed_months(warehouse):
                return _leave_closed(run, as_of), False
            if not (force or run.out_of_date([as_of])):
                # These three finish what an earlier run could not.
                run.complete()
                _export(run)
                notify(run.project)
                run.log("up_to_date", as_of=[as_of])
                return as_of, False
    _publish_month(project, as_of)
    return as_of, True


def _leave_closed(run: RunContext, as_of: date) -> date:
    """Only what is derived from the month, or damaged, is made again."""
    run.repair_closed([month_key(as_of)])
    run.complete()
    _export(run)
    notify(run.project)
    run.log("skipped", reason=f"{month_key(as_of)} is closed.")
    return as_of


def show_in_ui(project: Project, is_up_to_date: Callable[[StoredMonth], bool] = lambda _: False) -> None:
    """What has happened to the months outside a run. `warranty ui` also catches up when it starts."""
    if project.config.cluster or Warehouse(project.warehouse).dagster.exists():
        from pipelines.assets.instance import mark_in_history

        try:
            mark_in_history(project, is_up_to_date)
        except RunError as error:
            logging.getLogger("warranty").warning("Warning: the UI does not show this yet. %s", error)


def _publish_month(project: Project, as_of: date) -> None:
    if project.config.cluster:
        with open_queue(project) as queue:
            (failures,) = queue.publish([[as_of]], with_report=True)
        if error := failures[as_of]:
            raise error
    else:
        from pipelines.assets.instance import publish_months

        publish_months(project, [as_of])


def backfill_months(
    project: Project, first: date, last: date, force: bool, advance: Callable[[int, int], None]
) -> Backfill:
    """Publishes range by range, so that an interrupted backfill resumes. Calls `advance(done, total)`."""
    with _failure_told(project), fetched_once(project) as fetched:
        return _backfill_months(fetched, first, last, force, advance)


def _backfill_months(
    project: Project, first: date, last: date, force: bool, advance: Callable[[int, int], None]
) -> Backfill:
    _read_new_files(project)
    with open_run(project) as run:
        limits = run.today, run.config.monthly, run.inventory.first_sale()
        days = [as_of_in(month, run.today) for month in months_between(first, last)]
        outcome = Backfill(impossible={day: why for day in days if (why := obstacle(day, *limits))})
        if len(outcome.impossible) == len(days):
            require_possible(days[0] if days[0] > run.today else days[-1], *limits)
        run.inventory.require_days()
        run.require_whole_delivery()
        closed = closed_months(run.warehouse)
        run.repair_closed([month for month in map(month_key, days) if month in closed])
        asked = [day for day in days if day not in outcome.impossible]
        days = [day for day in asked if month_key(day) not in closed]
        needed = days if force else run.out_of_date(days)
        outcome.up_to_date = [day for day in days if day not in needed]
        advance(0, len(needed))
        for done in _publish_ranges(project, needed):
            outcome.computed += [day for day, error in done.items() if not error]
            outcome.failed |= {day: error for day, error in done.items() if error}
            advance(len(outcome.computed) + len(outcome.failed), len(needed))
        closed = closed_months(run.warehouse)  # with those that were closed meanwhile
        outcome.closed = [day for day in asked if month_key(day) in closed]
        outcome.computed = [day for day in outcome.computed if day not in outcome.closed]
        run.complete()
        if outcome.failed:
            try:
                _export(run)
            except RunError as error:  # the command ends on the month's failure
                logging.getLogger("warranty").warning("Warning: %s", error)
            # The runs of later months would hide the failure from a monitor.
            end_on_failure(run.warehouse, next(iter(outcome.failed.values())))
        else:
            notify(run.project)
            _export(run)
        if not needed:
            run.log("up_to_date", as_of=days)
    return outcome


def export_published(project: Project, say: Callable[[str], None] = lambda _: None) -> None:
    """Brings the [[exports]] in line with the stored months, and says what each of them was sent."""
    if project.config.exports:
        with _failure_told(project), open_run(project) as run:
            run.complete()
            _export(run, say)


def _export(run: RunContext, say: Callable[[str], None] = lambda _: None) -> None:
    """An export that fails does not hold up the others."""
    if not (run.config.exports and run.warehouse.database.exists()):
        return
    changed, failures = {}, []
    for number, outcome in enumerate(send_exports(run.project, run.config.exports, run.work), 1):
        if isinstance(outcome, RunError):
            failures.append(outcome)
            continue
        say(str(outcome))
        run.log("exported", **vars(outcome))
        if outcome.sent or outcome.removed:
            changed[number] = outcome
    if changed:
        from pipelines.assets.instance import record_exports

        with suppress(RunError):  # an export does not need the cluster, which keeps Dagster's history
            record_exports(run.project, changed)
    if failures:
        raise type(failures[0])("\n".join(map(str, failures)))


def _publish_ranges(project: Project, days: Sequence[date]) -> Iterator[Failures]:
    """Several runs go on at once, each in a process, since threads would share one interpreter."""
    if project.config.cluster and days:
        with open_queue(project) as queue:
            longest = min(math.ceil(len(days) / queue.processes()), _MONTHS_PER_RUN)
            yield from queue.publish(list(_ranges(days, longest)), with_report=False)
        return
    ranges = list(_ranges(days, _MONTHS_PER_RUN))
    if (at_once := min(project.config.resources.parallel_tasks(), len(ranges))) < 2:
        yield from map(partial(publish_range, project, with_report=False), ranges)
        return
    import loky

    threads = str(project.config.resources.shared(at_once).threads)
    pool = loky.ProcessPoolExecutor(
        at_once, timeout=10, initializer=_start_worker, env={"POLARS_MAX_THREADS": threads}
    )
    try:
        yield from pool.map(partial(publish_range, project, with_report=False, at_once=at_once), ranges)
    except loky.BrokenProcessPool:
        raise RunError(
            f"{project.config_file}: a run was killed, perhaps for lack of memory. Lower [resources] "
            "threads, and repeat the command to resume. Published results are intact."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command ends it
    tune_process()


def publish_range(project: Project, days: list[date], **options: Any) -> Failures:
    """One run in this process, with the options of `publish_months`.

    After a failure, the months left are run one by one, so that each tells its own fault.
    """
    from pipelines.assets.instance import publish_months

    before, done = _run_ids(project), Failures.fromkeys(days)
    try:
        publish_months(project, days, **options)
    except RunError as error:
        if len(days) == 1:
            return {days[0]: error}
        for day in days:
            if _run_ids(project).get(month_key(day)) == before.get(month_key(day)):
                done |= publish_range(project, [day], **options)
    return done


def _ranges(days: Sequence[date], longest: int) -> Iterator[list[date]]:
    months: list[date] = []
    for day in days:
        if months and (len(months) == longest or add_months(months[-1], 1) != day.replace(day=1)):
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
