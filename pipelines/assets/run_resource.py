"""What the assets of one run share: its snapshot of the project, and its months."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import dagster as dg
from threadpoolctl import threadpool_limits

from pipelines.config.load import load_project
from pipelines.errors import InputError, RunError
from pipelines.months import as_of_in, month_key, month_start
from pipelines.runs.allocator import keep_freed_memory
from pipelines.runs.extent import note_extent
from pipelines.runs.month import MonthWork
from pipelines.runs.partitions import obstacle, require_possible
from pipelines.runs.snapshot import Snapshot, machine_faults, open_snapshot

# A run tag that makes its month provisional, such as 2024-06-17.
AS_OF_TAG = "warranty/as_of"


class Run:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self._months: dict[date, MonthWork] = {}

    def months(self, context: dg.AssetExecutionContext) -> Iterator[MonthWork]:
        """A range passes over months that can have no result; a single month is refused."""
        days = self._days(context.partition_keys, context.run.tags.get(AS_OF_TAG, ""))
        if len(days) == 1:
            require_possible(self.snapshot, days[0])
        in_memory = note_extent(self.snapshot).months_per_run
        for index, day in enumerate(day for day in days if not obstacle(self.snapshot, day)):
            month = self._months.setdefault(day, MonthWork(self.snapshot, day))
            yield month
            if index >= in_memory:
                month.free_memory()

    @contextmanager
    def step(self) -> Iterator[None]:
        """Failures reach Dagster in the words that the command line uses."""
        keep_freed_memory()
        # The matrices are small: more threads would only wait for each other.
        with as_failure(), machine_faults(self.snapshot.project), threadpool_limits(1, "blas"):
            yield

    def _days(self, months: Sequence[str], stated: str) -> list[date]:
        days = {month: as_of_in(month_start(month), self.snapshot.today) for month in months}
        if stated:
            try:
                day = date.fromisoformat(stated)
            except ValueError:
                raise InputError(
                    f"The tag {AS_OF_TAG} = {stated!r} is no date. Write it as 2024-06-17."
                ) from None
            if month_key(day) not in days:
                raise InputError(
                    f"The tag {AS_OF_TAG} = {stated} is not in {', '.join(days)}. Choose its month as the "
                    "partition, or remove the tag."
                )
            days[month_key(day)] = day
        return list(days.values())


def run_resource(config_file: Path) -> dg.ResourceDefinition:
    @dg.resource(description="The project's settings and input files, fixed for the length of a run.")
    def run(context: dg.InitResourceContext) -> Iterator[Run]:
        with as_failure():
            project = load_project(config_file)
            run_id = context.run.run_id if context.run else None
            with open_snapshot(project, run_id) as snapshot:
                yield Run(snapshot)

    return run


@contextmanager
def as_failure() -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise dg.Failure(str(error), {"exit_status": error.exit_status}, allow_retries=False) from error
