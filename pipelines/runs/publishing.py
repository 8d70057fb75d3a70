"""The end of a run: checked months go into the warehouse, and the report follows it."""

import os
from collections.abc import Iterable
from pathlib import Path

from pipelines.ingest.files import keep_only
from pipelines.ingest.linking import linked_key
from pipelines.progress import announce
from pipelines.runs.snapshot import Snapshot
from pipelines.warehouse.layout import write_whole
from pipelines.warehouse.publish import publish


def publish_months(snapshot: Snapshot, finished: Iterable[Path] = ()) -> None:
    """With no months, it completes a publication that was cut short."""
    publish(snapshot.warehouse, finished, snapshot.work, snapshot.project.config.resources)
    inventory = snapshot.inventory
    in_use = {file.key for files in inventory.files.values() for file in files}
    keep_only(snapshot.warehouse, {*in_use, linked_key(inventory)})


def refresh_report(snapshot: Snapshot) -> None:
    """Writes the report of the newest month, unless it is that of this very database."""
    report, database = snapshot.warehouse.report, snapshot.warehouse.database
    with snapshot.warehouse.lock("report"):
        if not database.exists():
            return
        published = database.stat().st_mtime_ns
        if report.exists() and report.stat().st_mtime_ns == published:
            return
        from pipelines.report.page import report_html  # a run with nothing to do ends sooner

        announce("Writing the report")
        write_whole(report, report_html(snapshot.project, None), snapshot.work)
        # The shared time says which database it shows, even if another was published meanwhile.
        os.utime(report, ns=(published, published))
