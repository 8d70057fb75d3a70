"""What the assets of one run share: its snapshot of the project, and its months."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import dagster as dg

from pipelines.analyses.stages import STAGES
from pipelines.config.load import load_project
from pipelines.errors import InputError, RunError
from pipelines.months import as_of_in, month_key, month_start
from pipelines.runs.extent import note_extent
from pipelines.runs.month import MonthWork
from pipelines.runs.partitions import obstacle, require_possible
from pipelines.runs.snapshot import machine_faults, open_snapshot
from pipelines.runs.workload import Workload, open_workload

# A run tag that makes its month provisional, such as 2024-06-17.
AS_OF_TAG = "warranty/as_of"


class Run:
    def __init__(self, workload: Workload) -> None:
        self.snapshot, self._workload = workload.snapshot, workload

    def months(self, context: dg.AssetExecutionContext) -> Iterator[MonthWork]:
        """A range passes over months that can have no result; a single month is refused."""
        days = self._days(context.partition_keys, context.run.tags.get(AS_OF_TAG, ""))
        if len(days) == 1:
            require_possible(self.snapshot, days[0])
        note_extent(self.snapshot)
        days = [day for day in days if not obstacle(self.snapshot, day)]
        # On one machine, the first asset to ask sets all cores to work for the others.
        selected = context.run.asset_selection
        self._workload.start(days, [s for s in STAGES if not selected or dg.AssetKey(s.name) in selected])
        return self._workload.months(days)

    @contextmanager
    def step(self) -> Iterator[None]:
        """Failures reach Dagster in the words that the command line uses."""
        with as_failure(), machine_faults(self.snapshot.project):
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
            with open_snapshot(project, run_id) as snapshot, open_workload(snapshot) as workload:
                yield Run(workload)

    return run


@contextmanager
def as_failure() -> Iterator[None]:
    try:
        yield
    except RunError as error:
        raise dg.Failure(str(error), {"exit_status": error.exit_status}, allow_retries=False) from error
