"""Where a cold run's time goes: its steps one after the other, without Dagster. Prints JSON."""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from pipelines.analyses.month import STEPS
from pipelines.assets.run_context import RunContext, open_run
from pipelines.cli.process import start_project
from pipelines.ingest.linking import open_linked


def steps(run: RunContext) -> Iterator[str]:
    """Yields the name of each step when it is done."""
    month = run.month(run.inventory.default_as_of(run.today))
    yield "hashing, parsing and storing the files"
    with open_linked(run.project, run.inventory, run.work):
        yield "linked"
    for step in STEPS:
        month.compute(step)
        yield step
    run.publish({month.as_of: run.finished(month)})
    yield "warehouse"
    run.complete()
    yield "report"


def main(config_file: Path) -> None:
    spent = {"importing all but Dagster": time.process_time()}
    with open_run(start_project(config_file)) as run:
        for name in steps(run):
            spent[name] = time.process_time() - sum(spent.values())
    print(json.dumps(spent))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
