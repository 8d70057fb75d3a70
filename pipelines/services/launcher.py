"""Lets Dagster's daemon tell a live run from a dead one, which would otherwise block the queue for ever."""

import time
from pathlib import Path

import dagster as dg
from dagster._core.launcher import CheckRunHealthResult, WorkerStatus

from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.work_area import is_alive

# A run holds its folder from just after its first event until just before its last.
_GRACE_SECONDS = 30


class WatchedRunLauncher(dg.DefaultRunLauncher):
    @property
    def supports_check_run_worker_health(self) -> bool:
        return True

    def check_run_worker_health(self, run: dg.DagsterRun) -> CheckRunHealthResult:
        warehouse = Warehouse(Path(self._instance.root_directory).parent)
        if not is_alive(warehouse, run.run_id):
            last = self._instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
            if not last or time.time() - last[0].timestamp > _GRACE_SECONDS:
                return CheckRunHealthResult(WorkerStatus.FAILED, "Its process is gone.")
        return CheckRunHealthResult(WorkerStatus.RUNNING)
