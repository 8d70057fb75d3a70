"""Brings exports in line with the published database."""

import os
from collections.abc import Sequence
from pathlib import Path

import duckdb

from pipelines.config.exports import Export
from pipelines.config.inputs import S3
from pipelines.config.project import Project
from pipelines.errors import RunError
from pipelines.exports.bucket import open_bucket
from pipelines.exports.folder import open_folder
from pipelines.exports.owner import Owner, owner_of
from pipelines.exports.parquet import send_parquet
from pipelines.exports.postgres import send_to_postgres
from pipelines.exports.snapshot import Part, Sent, Snapshot, open_snapshot
from pipelines.ingest.remote.clients import INTACT
from pipelines.progress import announce
from pipelines.warehouse.layout import Warehouse

_UNFINISHED = "The results are published, but not exported. The next run or `warranty export` completes that."


def send_exports(project: Project, exports: Sequence[Export], scratch: Path) -> list[Sent | RunError]:
    """For each export, what it did or why it failed."""
    warehouse, outcomes = Warehouse(project.warehouse), list[Sent | RunError]()
    # The snapshot is taken under the lock, so that older results are never sent after newer ones.
    with warehouse.lock("export"), open_snapshot(project, scratch) as snapshot:
        owner = owner_of(warehouse, scratch)
        for export in exports:
            announce(f"Exporting to {export.place}")
            try:
                outcomes.append(
                    snapshot.outcome(export.place, _send(project, export, snapshot, owner, scratch))
                )
            except RunError as error:
                outcomes.append(type(error)(f"{str(error).removesuffix(INTACT).strip()}\n{_UNFINISHED}"))
            except (OSError, duckdb.IOException) as error:
                outcomes.append(
                    RunError(
                        f"{export.place}: could not be written ({error}). Check the path, its permissions "
                        f"and the free disk space.\n{_UNFINISHED}"
                    )
                )
    return outcomes


def _send(project: Project, export: Export, snapshot: Snapshot, owner: Owner, scratch: Path) -> set[Part]:
    if not (path := export.path):
        return send_to_postgres(snapshot, export, owner, scratch)
    folder = project.folder / os.path.expanduser(path)  # noqa: PTH111 (Path's can raise)
    with open_bucket(path, scratch) if path.startswith(S3) else open_folder(folder, owner) as store:
        return send_parquet(snapshot, store, owner, path)
