"""Opens the published database for reading."""

import duckdb

from pipelines.config.project import Project
from pipelines.database import Connection, attach, connect
from pipelines.errors import InputError, RunError
from pipelines.warehouse.format import stored_format
from pipelines.warehouse.layout import Warehouse


def open_published(project: Project) -> Connection:
    """The connection keeps seeing the results of this moment, whatever is published meanwhile."""
    warehouse = Warehouse(project.warehouse)
    stored_format(warehouse)
    if not warehouse.database.exists():
        raise InputError(f"{warehouse.database}: nothing is published yet. Run `warranty run` first.")
    connection = connect(project.config.resources)
    try:
        attach(connection, warehouse.database, "warranty")
    except duckdb.Error as error:
        connection.close()
        raise RunError(
            f"{warehouse.database}: cannot be opened ({error}). Close any program that has it open for "
            "writing. If it is damaged, `warranty run` builds it again."
        ) from error
    connection.execute("USE warranty")
    return connection
