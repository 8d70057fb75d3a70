"""Kills commands as they write, then runs many months at once, with a reader attached. Nothing may be lost.

The claims file changes between two editions, and each month is first computed in peace from both. Whatever
the warehouse shows later must be one of those two results, in every table. A closed month must keep its own.
"""

import json
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from multiprocessing.process import BaseProcess
from pathlib import Path

import click
import polars as pl

from pipelines.cli.main import main as warranty
from pipelines.database import Connection, attach, connect, literal
from pipelines.months import add_months, month_end, month_key
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate, write_project
from pipelines.warehouse.close_log import closed_months
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.stored_months import stored_months

_FIRST_SALE, _FIRST_MONTH = date(2022, 1, 1), date(2022, 7, 1)
_KILLED_MONTHS, _KILLS_BETWEEN_RECOVERIES = 3, 20
_PATIENCE_SECONDS = 1800
_EXPORT = "exported"
_REASON = ("--reason", "The stress test")
_CHANGES = {"os.rename", "os.link", "os.mkdir", "os.chmod", "os.remove", "os.utime", "shutil.copyfile"}
# Loading these takes longer than a run of this fleet, so each run is forked from a process that has them.
_LOADED = [
    *(f"pipelines.cli.{name}" for name in ("main", "running", "stored", "closing", "process", "headlines")),
    *(f"pipelines.report.{name}" for name in ("page", "notifications")),
    *("pipelines.assets.instance", "pipelines.assets.launch", "pipelines.simulation.fleet"),
    *("dagster._daemon", "dagster._core.storage.schedules", "dagster._core.scheduler", "fsspec"),
]
_PROCESSES = multiprocessing.get_context("forkserver")

# A part of the warehouse or the export, the number of a write to it, and the seconds to wait after that.
Kill = tuple[str, int, float]
Digests = dict[str, tuple[int, int]]  # by table
Writes = dict[str, dict[str, int]]  # by command and part of the warehouse folder


class Lost(click.ClickException):
    """The warehouse broke a promise."""


def _command(config_file: Path, arguments: list[str], log: Path, kill: Kill | None) -> None:
    """In a process of its own. If it lives, it notes how often it wrote to each part of the warehouse."""
    with log.open("wb") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    prefix, writes = f"{config_file.parent}/", Counter[str]()
    tree = ""

    def on_event(event: str, details: tuple) -> None:
        nonlocal tree
        if event == "shutil.rmtree":
            tree = details[0]
        elif event == "os.remove" and details[1] >= 0:  # the file is named relative to that tree
            details = (tree,)
        if event in _CHANGES or event == "sqlite3.connect" or (event == "open" and details[2] & os.O_WRONLY):
            paths = [str(each) for each in details[:2] if str(each).startswith(prefix)]
            paths = [path for path in paths if path != f"{prefix}warehouse"]  # which exists already
            names = (path.removeprefix(prefix).removeprefix("warehouse/") for path in paths)
            for part in dict.fromkeys(name.partition("/")[0] for name in names):
                if kill and kill[:2] == (part, writes[part]):
                    (timer := threading.Timer(kill[2], os.kill, [os.getpid(), signal.SIGKILL])).start()
                    if not kill[2]:
                        timer.join()
                writes[part] += 1

    sys.addaudithook(on_event)
    try:
        warranty([*arguments, "--config", str(config_file)])
    finally:
        log.with_suffix(".json").write_text(json.dumps(writes, sort_keys=True))


class Project:
    def __init__(self, folder: Path, last_month: date) -> None:
        product = Product("Van", units=400, modes=(Mode("Pump", "age", 1.2, 900),), age_limit_days=180)
        end = month_end(last_month)
        design = FleetDesign((product,), _FIRST_SALE, (end - _FIRST_SALE).days + 1, end, mean_lag=10)
        settings = settings_for(design) | {
            "models": {"distributions": ["weibull"]},
            "resources": {"threads": 1},
            "exports": [{"path": _EXPORT}],
        }
        self.config_file = write_project(folder, simulate(design, seed=1), settings)
        self.warehouse, self._claims = Warehouse(folder / "warehouse"), folder / "data/claims.csv"
        claims = pl.read_csv(self._claims, try_parse_dates=True).sort("report_date")
        # The first claim moves by a day, which changes every month.
        moved = pl.col("failure_date", "report_date") + pl.duration(
            days=(pl.int_range(pl.len()) == 0).cast(int)
        )
        self._editions, self._started = [claims, claims.with_columns(moved)], 0

    def deliver(self, edition: int) -> None:
        self._editions[edition].write_csv(self._claims)

    def start(self, *arguments: str, kill: Kill | None = None) -> BaseProcess:
        self._started += 1
        log = self.config_file.with_name(f"{self._started}.log")
        process = _PROCESSES.Process(
            target=_command, name=str(log), args=(self.config_file, arguments, log, kill)
        )
        process.start()
        return process

    def complete(self, *arguments: str) -> dict[str, int]:
        """Returns the number of writes to each part of the warehouse."""
        _require_exit(process := self.start(*arguments), 0)
        return json.loads(Path(process.name).with_suffix(".json").read_bytes())


def _require_exit(process: BaseProcess, *allowed: int) -> None:
    process.join(_PATIENCE_SECONDS)
    if process.exitcode not in allowed:
        ending = "hangs" if process.exitcode is None else f"ended with {process.exitcode}"
        raise Lost(f"A run {ending}:\n{Path(process.name).read_text()}")


def _opened(warehouse: Warehouse) -> Connection:
    attach(connection := connect(), warehouse.database, "published")
    return connection.execute("USE published; SET threads = 1")


def _digests(connection: Connection) -> dict[str, Digests]:
    """By month. Numbers are rounded, since their last digits depend on the order of a sum."""
    values = defaultdict(list)
    for table, column, kind in connection.execute(
        "SELECT table_name, column_name, data_type FROM duckdb_columns() SEMI JOIN duckdb_tables() "
        "USING (table_oid) WHERE column_name NOT IN ('run_id', 'finished_at') AND table_name <> 'closes'"
    ).fetchall():
        values[table].append(f'round("{column}", 9)::FLOAT + 0' if kind == "DOUBLE" else f'"{column}"')
    query = " UNION ALL ".join(
        f"SELECT as_of, '{table}', count(*), sum(md5_number_upper(ROW({', '.join(each)})::VARCHAR)) "
        f'FROM "{table}" GROUP BY as_of'
        for table, each in values.items()
    )
    months: dict[str, Digests] = defaultdict(dict)
    for as_of, table, rows, digest in connection.execute(query).fetchall():
        months[month_key(as_of)][table] = rows, digest
    return months


class Reader:
    """Sees each published file, and keeps the first open to the end."""

    def __init__(self, warehouse: Warehouse, expected: list[dict[str, Digests]]) -> None:
        self._warehouse, self._expected, self._lock = warehouse, expected, threading.Lock()
        self._file: object = None
        self._first: tuple[Connection, dict[str, Digests]] | None = None
        self._runs: dict[str, list[str]] = defaultdict(list)
        self._editions: dict[str, int] = {}
        self._log: list[tuple[str, str, str]] = []
        self._failure: Exception | None = None
        self.files_seen = 0

    def editions(self) -> dict[str, int]:
        """The edition that each published month is of. Raises if anything was lost, now or before."""
        with self._lock:
            if not self._failure:
                try:
                    self._look()
                except Exception as error:
                    self._failure = error
        if self._failure:
            raise Lost(f"The reader failed: {self._failure}")
        return self._editions

    def allow_going_back(self, month: str) -> None:
        with self._lock:
            del self._runs[month][:-1]

    def _look(self) -> None:
        if not (self._file or self._warehouse.database.exists()):
            return
        status = self._warehouse.database.stat()
        if self._file == (file := (status.st_ino, status.st_size, status.st_mtime_ns)):
            return
        found = _digests(connection := _opened(self._warehouse))
        if gone := self._editions.keys() - found.keys():
            raise ValueError(f"{min(gone)} is gone")
        self._editions = {month: self._edition(month, digests) for month, digests in found.items()}
        for month, run in connection.execute("SELECT month, run_id FROM runs").fetchall():
            if [run] != self._runs[month][-1:]:
                if run in self._runs[month]:
                    raise ValueError(f"{month} went back to an earlier run")
                self._runs[month].append(run)
        log = connection.execute("SELECT month, action, run_id FROM closes ORDER BY time").fetchall()
        if log[: len(self._log)] != self._log:
            raise ValueError("the log of closes lost an entry")
        for month, (action, run) in {month: entry for month, *entry in log}.items():
            if action == "close" and run != self._runs[month][-1]:
                raise ValueError(f"{month} changed while it was closed")
        self._log = log
        self._file, self._first = file, self._first or (connection, found)
        self.files_seen += 1

    def _edition(self, month: str, found: Digests) -> int:
        wanted = [edition[month] for edition in self._expected if month in edition]
        if found not in wanted:
            wrong = min(({name for name, _ in found.items() ^ each.items()} for each in wanted), key=len)
            raise ValueError(f"{month} is of neither edition, in {', '.join(sorted(wrong))}")
        return wanted.index(found)

    @contextmanager
    def attached(self) -> Iterator[None]:
        def read() -> None:
            while not done.wait(0.02):
                with suppress(Lost):  # the next call raises it again
                    self.editions()

        done = threading.Event()
        (thread := threading.Thread(target=read)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()
        self.editions()
        if self._first and _digests(self._first[0]) != self._first[1]:
            raise Lost("The results changed under an open connection.")


def _require_settled(project: Project, reader: Reader, months: list[str], edition: int | None) -> None:
    """What holds after a run that was left alone."""
    warehouse, published = project.warehouse, reader.editions()
    if wrong := [month for month in months if edition not in (None, published.get(month))]:
        raise Lost(f"The run ended well, but did not publish {', '.join(wrong)}.")
    if sorted(folder.stem for folder in warehouse.results.iterdir()) != sorted(published):
        raise Lost("The stored months are not the published ones.")
    if debris := [
        *warehouse.work.iterdir(),
        *warehouse.folder.rglob("*.tmp"),
        *warehouse.folder.rglob("*.wal"),
    ]:
        raise Lost(f"{debris[0]} was left behind.")
    if warehouse.report.stat().st_mtime_ns != warehouse.database.stat().st_mtime_ns:
        raise Lost("The report is not of the published file.")
    with _opened(warehouse) as connection:
        for table in ("runs", "reserves", "closes"):
            files = literal(project.config_file.parent / _EXPORT / table / "*/*.parquet")
            exported, own = f"FROM read_parquet({files}, hive_partitioning = false)", f"FROM {table}"
            if connection.sql(
                f"({exported} EXCEPT ALL {own}) UNION ({own} EXCEPT ALL {exported})"
            ).fetchall():
                raise Lost(f"The export of {table} is not of the published file.")


def _require_stored_whole(warehouse: Warehouse, published: dict[str, int]) -> None:
    stored = stored_months(warehouse)
    if gone := published.keys() - stored.keys():
        raise Lost(f"{min(gone)} is published, but no longer stored.")
    if damaged := [each.folder for each in stored.values() if each.damage()]:
        raise Lost(f"{damaged[0]} is damaged.")
    tables = [f"{name}.parquet" for each in stored.values() for name in each.tables]
    for folder in [*(each.folder for each in stored.values()), *warehouse.replaced.glob("*")]:
        if missing := {"month.json", *tables} - {file.name for file in folder.iterdir()}:
            raise Lost(f"{folder} lacks {min(missing)}.")


def kill_runs(
    project: Project, reader: Reader, months: list[str], writes: Writes, kills: int, seed: int
) -> Counter[str]:
    """Most runs start on what the last kill left. Returns the kills by command and part."""
    draw, killed = random.Random(seed), Counter[str]()
    while killed.total() < kills:
        month = draw.choice(months)
        project.deliver(delivered := 1 - reader.editions().get(month, draw.randrange(2)))
        # A restore comes to its publishing much sooner than a run.
        restores = draw.random() < 0.5 and any(project.warehouse.replaced.glob(f"{month}.*"))
        command, edition = (["restore", month], None) if restores else (["run", "--as-of", month], delivered)
        is_closed = month in closed_months(project.warehouse)
        # Only the last month is closed, since a close changes the results of those after it.
        if month == months[-1] and month in reader.editions() and draw.random() < 0.6:
            command, edition = (["reopen", month, *_REASON] if is_closed else ["close", month]), None
            project.deliver(delivered := _stored_edition(project, reader, month))
        elif is_closed:
            command, edition = ["run", "--as-of", month], None
        elif restores:
            reader.allow_going_back(month)
        # A part with many writes gets more kills, but not so many more that the rare ones get none.
        counts = writes[command[0]]
        (part,) = draw.choices(list(counts), [count**0.25 for count in counts.values()])
        kill = part, draw.randrange(counts[part]), draw.choice([0, draw.uniform(0, 0.1)])
        # Both may be deleted, and making them anew has moments of its own.
        for folder in (project.warehouse.cache, project.warehouse.dagster):
            if draw.random() < 0.05:
                shutil.rmtree(folder, ignore_errors=True)
        _require_exit(run := project.start(*command, kill=kill), 0, -signal.SIGKILL)
        _require_stored_whole(project.warehouse, reader.editions())
        if run.exitcode:  # else it had less to write than the rehearsal, and never came to that moment
            killed[f"{command[0]} in {part}"] += 1
            if killed.total() % _KILLS_BETWEEN_RECOVERIES:
                continue
            project.complete("run", "--as-of", month)
            edition = None if month in closed_months(project.warehouse) else delivered
            click.echo(f"{killed.total()} kills")
        _require_settled(project, reader, [month], edition)
    if months[-1] in closed_months(project.warehouse):
        project.complete("reopen", months[-1], *_REASON)
    return killed


def _stored_edition(project: Project, reader: Reader, month: str) -> int:
    """A kill may have left the month stored but not published, which any command that ends well mends."""
    project.complete("drop", "--before", month_key(_FIRST_MONTH), "--yes")
    return reader.editions()[month]


def run_at_once(project: Project, reader: Reader, months: list[str]) -> None:
    project.deliver(0)
    shutil.rmtree(project.warehouse.cache, ignore_errors=True)  # so that they also race to read the files
    for run in [project.start("run", "--force", "--as-of", month) for month in months]:
        _require_exit(run, 0)
    _require_settled(project, reader, months, 0)
    # The record alone must give the same again.
    with _opened(project.warehouse) as connection:
        before = _digests(connection)
    copy = Project(project.config_file.parent.with_name("rebuilt"), _FIRST_MONTH)
    shutil.copytree(project.config_file.parent, copy.config_file.parent, dirs_exist_ok=True)
    copy.warehouse.database.unlink()
    copy.complete("run", "--as-of", months[-1])
    with _opened(copy.warehouse) as connection:
        if _digests(connection) != before:
            raise Lost("The stored months do not give the published file again.")


def rehearse(project: Project, months: list[str]) -> tuple[list[dict[str, Digests]], Writes]:
    """The results of each edition, and the writes of each command when it replaces a month."""
    expected = []
    project.deliver(0)
    project.complete("backfill", "--from", months[0], "--to", months[-1])
    with _opened(project.warehouse) as connection:
        expected.append(_digests(connection))
    project.deliver(1)
    writes = {"run": project.complete("run", "--as-of", months[0])}
    project.complete("backfill", "--from", months[0], "--to", months[_KILLED_MONTHS - 1])
    with _opened(project.warehouse) as connection:
        found = _digests(connection)
    expected.append({month: found[month] for month in months[:_KILLED_MONTHS]})
    if any(digests["curves"] == expected[0][month]["curves"] for month, digests in expected[1].items()):
        raise click.ClickException("The two editions give the same curves, so a mix of them would pass.")
    last = months[_KILLED_MONTHS - 1]
    for command in (["restore", months[0]], ["close", last], ["reopen", last, *_REASON]):
        writes[command[0]] = project.complete(*command)
    return expected, writes


@click.command(help=__doc__)
@click.option("--kills", type=click.IntRange(0), default=200, show_default=True)
@click.option("--months", "count", type=click.IntRange(_KILLED_MONTHS, 36), default=24, show_default=True)
@click.option("--seed", type=int, default=1, show_default=True)
def main(kills: int, count: int, seed: int) -> None:
    os.environ.pop("WARRANTY_NOTIFY", None)
    os.environ |= {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    _PROCESSES.set_forkserver_preload(_LOADED)
    days = [add_months(_FIRST_MONTH, step) for step in range(count)]
    months, folder = list(map(month_key, days)), Path(tempfile.mkdtemp(prefix="warranty-stress-"))
    click.echo(f"Working in {folder}, which stays if something is lost.")
    try:
        expected, writes = rehearse(Project(folder / "rehearsal", days[-1]), months)
        project = Project(folder / "stressed", days[-1])
        with (reader := Reader(project.warehouse, expected)).attached():
            killed = kill_runs(project, reader, months[:_KILLED_MONTHS], writes, kills, seed)
            run_at_once(project, reader, months)
    finally:
        for process in multiprocessing.active_children():
            process.kill()
    shutil.rmtree(folder)
    kinds = ", ".join(f"{kind} {n}" for kind, n in killed.most_common())
    click.echo(f"Kills, by command and what it was writing: {kinds}.")
    click.echo(
        f"Nothing was lost in {kills} kills and {count} months at once. The reader checked "
        f"{reader.files_seen} published files."
    )


if __name__ == "__main__":
    main()
