"""Where a cold run's time goes: its steps one after the other, without Dagster. Prints JSON."""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from pipelines.analyses.stages import STAGES
from pipelines.cli.start import start_project
from pipelines.ingest.linking import open_linked
from pipelines.runs.month import MonthWork
from pipelines.runs.publishing import publish_months, refresh_report
from pipelines.runs.snapshot import Snapshot, open_snapshot


def steps(snapshot: Snapshot) -> Iterator[str]:
    """Yields the name of each step when it is done."""
    as_of = snapshot.inventory.default_as_of(snapshot.today)
    yield "hashing, parsing and storing the files"
    with open_linked(snapshot.project, snapshot.inventory, snapshot.work):
        yield "linked"
    month = MonthWork(snapshot, as_of)
    month.audit()
    yield "known"
    month.exposure()
    yield "exposure"
    for stage in STAGES:
        month.stage(stage)
        yield stage.name
    publish_months(snapshot, [month.finished("benchmark")])
    yield "warehouse"
    refresh_report(snapshot)
    yield "report"


def main(config_file: Path) -> None:
    spent = {"importing all but Dagster": time.process_time()}
    with open_snapshot(start_project(config_file)) as snapshot, threadpool_limits(1, "blas"):
        for name in steps(snapshot):
            spent[name] = time.process_time() - sum(spent.values())
    print(json.dumps(spent))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
