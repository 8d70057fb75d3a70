"""The linked tables of an inventory, which all months share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock

from pipelines.config.project import Project
from pipelines.database import Connection, attach, connect, use_draft
from pipelines.ingestion.cache import digest_of, pinned
from pipelines.ingestion.inventory import Inventory
from pipelines.ingestion.open_files import allow_open_files
from pipelines.progress import announce
from pipelines.warehouse.layout import Warehouse

# Each connection opens every input file, and may use all the memory that DuckDB is allowed.
_ONE_AT_A_TIME = Lock()


def linked_key(inventory: Inventory) -> str:
    config = inventory.config
    keys = [file.key for source in ("sales", "claims") for file in inventory.files[source]]
    return digest_of(keys, config.sales.overlap)


@contextmanager
def open_linked(project: Project, inventory: Inventory, work: Path) -> Iterator[Connection]:
    """A connection that has the linked tables and the ingested rows."""
    from pipelines.selection.link import attach_rows, link  # a run with nothing to do needs no Polars

    inventory.require_days()
    allow_open_files(sum(map(len, inventory.files.values())))
    with _ONE_AT_A_TIME, connect(project.config.resources, work) as connection:
        tables = {
            source: [file.table_file(work) for file in files] for source, files in inventory.files.items()
        }
        attach_rows(connection, tables)

        def make(target: Path) -> None:
            announce("Linking claims to sales")
            use_draft(connection, target)
            link(connection, project.config, {source: len(files) for source, files in tables.items()})
            connection.execute("CHECKPOINT; USE memory; DETACH draft")

        linked = pinned(Warehouse(project.warehouse), f"{linked_key(inventory)}.duckdb", work, make)
        attach(connection, linked, "linked")
        connection.execute("USE linked")
        yield connection
