"""Derives `warranty.duckdb` from the stored months, and opens it. It is replaced, never written to."""

import hashlib
import json
import shutil
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import duckdb

from pipelines.config.operations import Resources
from pipelines.config.project import Project
from pipelines.database import Connection, attach, connect, file_pattern, literal
from pipelines.errors import InputError, RunError
from pipelines.progress import announce, counted
from pipelines.warehouse import format as warehouse_format
from pipelines.warehouse.close_log import CLOSES, close_log
from pipelines.warehouse.format import stored_format
from pipelines.warehouse.layout import Warehouse, replace_read_only, scratch_name, write_whole
from pipelines.warehouse.replacing import mend_closed, retire_replaced, store_month
from pipelines.warehouse.schema import create_schema, describe_listing, mark_newest, relations, table_names
from pipelines.warehouse.stored_months import (
    SIGNAL_UNITS,
    USED_CLAIMS,
    StoredMonth,
    damaged,
    stored_months,
)

_NEWEST_VIEWS = {
    USED_CLAIMS: "The claims that the newest month uses.",
    SIGNAL_UNITS: "The units that each signal of the newest month puts at risk.",
}
# Many BI tools embed a DuckDB 1.x client. A draft that is cut short is thrown away, so it needs no log.
_OPTIONS = "STORAGE_VERSION 'v1.4.0', RECOVERY_MODE no_wal_writes"
# Trying these takes a quarter of the time of loading a long table, and saves a twentieth of its size.
_SLOW_COMPRESSION = "alprd,fsst"


def publish(
    warehouse: Warehouse, finished: Iterable[Path], scratch: Path, resources: Resources
) -> list[Path]:
    """Stores the finished months, and brings the database in line with all that are stored.

    Returns those that were not stored, since their month is closed.
    """
    with warehouse.lock("publish"):
        refused = [folder for folder in finished if not store_month(warehouse, folder)]
        mend_closed(warehouse, scratch)
        retire_replaced(warehouse, scratch)
        months, log = stored_months(warehouse), close_log(warehouse)
        wanted = {month: f"{stored.folder.name} {stored.run_id}" for month, stored in months.items()}
        wanted |= {CLOSES: str(log[-1].time)} if log else {}
        held = _months_held(warehouse)
        _move_stray_log_aside(warehouse)
        if held == wanted or not (months or held):
            return refused
        if held.keys() - wanted.keys():
            held = {}  # deleting rows would not make the file smaller
        draft = scratch_name(scratch)
        if held:
            shutil.copyfile(warehouse.database, draft)
        with connect(resources, scratch) as connection:
            connection.execute(f"ATTACH {literal(draft)} AS warranty ({_OPTIONS}); USE warranty; BEGIN")
            connection.execute(f"SET disabled_compression_methods = '{_SLOW_COMPRESSION}'")
            if not held:
                create_schema(connection, warehouse_format.FORMAT_VERSION)
            _remove(connection, [month for month in months if held.get(month) not in (None, wanted[month])])
            connection.execute("COMMIT")
            for month, stored in months.items():
                if held.get(month) != wanted[month]:
                    announce(f"{month}: publishing")
                    _load(connection, stored, resources.parallel_tasks())
                    stored.require_whole()  # after loading, which tells a later release's file from damage
            connection.execute(f"DELETE FROM {CLOSES}")
            for entry in log:
                connection.execute(f"INSERT INTO {CLOSES} VALUES (?, ?, ?, ?, ?, ?, ?)", entry.row())
            mark_newest(connection)
            connection.execute("CHECKPOINT")
        replace_read_only(draft, warehouse.database)
        write_whole(_stamp_file(warehouse), json.dumps({**_identity(warehouse), "months": wanted}), scratch)
    return refused


def runs_in_database(warehouse: Warehouse) -> dict[str, str]:
    """The run behind each month that analysts see."""
    with connect() as connection:
        try:
            attach(connection, warehouse.database, "warranty")
            return dict(connection.execute("SELECT month, run_id FROM warranty.runs").fetchall())
        except duckdb.Error:  # missing or damaged, or held for writing
            return {}


def closes_in_database(warehouse: Warehouse) -> set[str]:
    """The months that analysts see as closed."""
    query = f"SELECT month FROM warranty.{CLOSES} GROUP BY month HAVING sum(if(action = 'close', 1, -1)) > 0"
    with connect() as connection:
        try:
            attach(connection, warehouse.database, "warranty")
            return {month for (month,) in connection.execute(query).fetchall()}
        except duckdb.Error:  # also one of an earlier release, which has no such table
            return set()


def _stamp_file(warehouse: Warehouse) -> Path:
    return warehouse.cache / "published.json"


def _identity(warehouse: Warehouse) -> dict[str, Any]:
    status = warehouse.database.stat()
    schema = hashlib.sha256(repr((warehouse_format.FORMAT_VERSION, relations())).encode()).hexdigest()
    return {"schema": schema, "size": status.st_size, "modified": status.st_mtime_ns}


def _months_held(warehouse: Warehouse) -> dict[str, str]:
    """Empty if the database must be built anew: it is missing, of another schema, or someone wrote to it."""
    try:
        stamp = json.loads(_stamp_file(warehouse).read_bytes())
        months = stamp.pop("months")
        return months if stamp == _identity(warehouse) else {}
    except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _move_stray_log_aside(warehouse: Warehouse) -> None:
    """A log left by someone who opened the file for writing would break every open of its replacement."""
    for log in warehouse.folder.glob(f"{warehouse.database.name}.wal*"):
        log.replace(log.with_name(f"stray-{time.time_ns()}{log.suffix}"))


def _remove(connection: Connection, months: list[str]) -> None:
    if months:
        for table in table_names():
            connection.execute(f"DELETE FROM {table} WHERE strftime(as_of, '%Y-%m') IN ?", [months])


def _load(connection: Connection, stored: StoredMonth, threads: int) -> None:
    """Several tables at once, since DuckDB loads a small file on one thread. An interruption ends all."""
    with ExitStack() as stack:
        cursors = {table: stack.enter_context(connection.cursor()) for table in stored.tables}
        pool = stack.enter_context(ThreadPoolExecutor(threads))
        loads = [pool.submit(_insert, cursor, stored, table) for table, cursor in cursors.items()]
        try:
            for load in counted(loads, "tables"):
                load.result()
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for cursor in cursors.values():
                cursor.interrupt()
            raise


def _insert(connection: Connection, stored: StoredMonth, table: str) -> None:
    file = stored.folder / f"{table}.parquet"
    try:
        query = f'INSERT INTO warranty."{table}" BY NAME FROM read_parquet(?, hive_partitioning = false)'
        connection.execute(query, [file_pattern(file)])
    except (duckdb.CatalogException, duckdb.BinderException) as error:
        raise InputError(
            f"{file}: has a table or column that this release does not know, so a later one wrote it. "
            "Upgrade warranty-curves."
        ) from error
    except duckdb.Error as error:
        stored.require_whole()
        if isinstance(error, duckdb.InvalidInputException):
            raise damaged(stored.folder, error) from error
        raise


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
    for view, comment in _NEWEST_VIEWS.items():
        for file in sorted(warehouse.results.glob(f"*/{view}.parquet"))[-1:]:
            with suppress(duckdb.Error):  # a run has just replaced it, or it is damaged
                rows = f"read_parquet({literal(file_pattern(file))}, hive_partitioning = false)"
                connection.execute(f"CREATE TEMP VIEW {view} AS FROM {rows}")
                describe_listing(connection, view, comment, of_claims=view == USED_CLAIMS)
    return connection
