"""The months of one run. On one machine, threads or processes compute them ahead of the assets."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import partial

from threadpoolctl import threadpool_limits

from pipelines.analyses.stages import STAGES, Stage
from pipelines.months import month_key
from pipelines.progress import announce
from pipelines.runs.allocator import keep_freed_memory
from pipelines.runs.month import MonthWork
from pipelines.runs.month_process import MonthProcess
from pipelines.runs.snapshot import Snapshot

# With fewer months for each, processes would not make up for their start.
_MONTHS_PER_PROCESS = 2
# Each time a thread leaves Polars or DuckDB, it waits so many seconds for the one that is loading Dagster.
_USUAL_INTERVAL, _SHORT_INTERVAL = sys.getswitchinterval(), 0.0005


class Workload:
    """What fails ahead of the assets is left undone, and fails again when an asset asks for it."""

    def __init__(self, snapshot: Snapshot, cleanup: ExitStack) -> None:
        self.snapshot, self._cleanup = snapshot, cleanup
        self._tasks = snapshot.project.config.resources.parallel_tasks()
        self._threads = ThreadPoolExecutor(self._tasks)
        cleanup.callback(self._threads.shutdown, cancel_futures=True)
        self._waits: dict[date, Callable[[], object]] = {}

    def start(self, days: Iterable[date], stages: Sequence[Stage] = STAGES) -> None:
        new = [] if self.snapshot.project.config.cluster else [day for day in days if day not in self._waits]
        if (processes := min(self._tasks, len(new) // _MONTHS_PER_PROCESS)) > 1:
            for index in range(processes):
                self._in_a_process(new[index::processes], stages)
        else:
            for day in new:
                self._on_threads(MonthWork(self.snapshot, day), stages)

    def months(self, days: Iterable[date]) -> Iterator[MonthWork]:
        """Each when the work ahead on it has ended."""
        for day in days:
            if day in self._waits:
                self._waits[day]()
            yield MonthWork(self.snapshot, day)

    def _in_a_process(self, days: list[date], stages: Sequence[Stage]) -> None:
        process = MonthProcess(self.snapshot, days, stages)
        self._cleanup.callback(process.stop)

        def wait_for(day: date) -> None:
            announce(f"{month_key(day)}: estimating")
            process.wait_for(day)
            # Threads take over whatever the process has left undone.
            self._on_threads(MonthWork(self.snapshot, day), stages)
            self._waits[day]()

        self._waits |= {day: partial(wait_for, day) for day in days}

    def _on_threads(self, month: MonthWork, stages: Sequence[Stage]) -> None:
        # The pool takes its tasks in order, so this one has begun before any waits for it.
        prepared = self._threads.submit(_prepare, month)

        def compute(stage: Stage) -> None:
            prepared.result()
            month.stage(stage)

        # The slowest stages come late in the list, and should not be left to finish alone.
        tasks = [prepared, *(self._threads.submit(compute, stage) for stage in reversed(stages))]
        self._waits[month.as_of] = partial(wait, tasks)


def _prepare(month: MonthWork) -> None:
    sys.setswitchinterval(_SHORT_INTERVAL)
    try:
        month.prepare()
    finally:
        sys.setswitchinterval(_USUAL_INTERVAL)


@contextmanager
def open_workload(snapshot: Snapshot) -> Iterator[Workload]:
    keep_freed_memory()
    # The matrices are small: more threads would only wait for each other.
    with threadpool_limits(1, "blas"), ExitStack() as cleanup:
        yield Workload(snapshot, cleanup)
