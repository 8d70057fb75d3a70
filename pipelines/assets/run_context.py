"""One run's view of the project. Settings, date and files are fixed when first used, for all its steps."""

import json
import logging
import os
import platform
import re
import shutil
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import duckdb
from filelock import FileLock

from pipelines.config.inputs import Source
from pipelines.config.project import Config, Project
from pipelines.database import connect
from pipelines.errors import RunError
from pipelines.ingest.cache import keep_only
from pipelines.ingest.deliveries import note_delivery, require_whole_delivery
from pipelines.ingest.files import IngestedFile, digest_of, ingest_source
from pipelines.ingest.freshness import lookup_files
from pipelines.ingest.inventory import DatedRates, Inventory, dated_rates_of
from pipelines.ingest.linking import open_linked
from pipelines.ingest.records_end import past_the_records, records_end
from pipelines.ingest.remote.mirror import fetch_all, remote_sources
from pipelines.months import month_key, obstacle, require_possible
from pipelines.progress import announce
from pipelines.release import release_digest
from pipelines.warehouse.checksums import write_checksums
from pipelines.warehouse.close_log import close_log, closed_months
from pipelines.warehouse.closes import Booked, closes_before, opened_from
from pipelines.warehouse.layout import Warehouse, write_whole
from pipelines.warehouse.publish import publish
from pipelines.warehouse.replacing import mend_closed
from pipelines.warehouse.run_log import log_event
from pipelines.warehouse.stored_months import (
    NEWEST_ONLY,
    Basis,
    StoredMonth,
    earlier_counts,
    read_month,
    stored_months,
    write_manifest,
)
from pipelines.warehouse.work_area import work_area

if TYPE_CHECKING:
    from pipelines.analyses.liabilities.opening import Files
    from pipelines.analyses.month import Kept, Month
    from pipelines.warehouse.staging import StagedMonth

_OF_THE_DISK = (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException)


class RunContext:
    def __init__(self, project: Project, work: Path) -> None:
        self.work, self.warehouse, config = work, Warehouse(project.warehouse), project.config
        # [cluster] can hold passwords, and bears on no result.
        settings = config.model_dump_json(exclude_unset=True, exclude={"cluster"})
        now = {"config": settings, "today": str(config.schedule.today()), "release": release_digest()}
        start = self._fixed("start", lambda: now)
        if start["release"] != release_digest():
            raise RunError(
                f"{platform.node()} has another release of warranty-curves, or of a library, than the "
                "machine that started the run. Install the same everywhere, and restart the workers."
            )
        # JSON holds an infinite limit as text, which a strict reading would refuse.
        self.config = (
            config
            if start["config"] == settings
            else Config.model_validate_json(start["config"], strict=False)
        )
        self.project = Project(project.config_file, self.config, project.mirror or work / "remote")
        self.today = date.fromisoformat(start["today"])

    def files(self, source: Source) -> list[IngestedFile]:
        listed = self._fixed(source, lambda: list(map(vars, ingest_source(self.project, source, self.work))))
        return [IngestedFile(**file) for file in listed]

    @cached_property
    def inventory(self) -> Inventory:
        sources = self.config.inputs.sections()
        # Parsing one file leaves a core partly idle.
        with ThreadPoolExecutor(min(self.config.resources.parallel_tasks(), 2)) as pool:
            files = dict(zip(sources, pool.map(self.files, sources), strict=True))
        rates = self._fixed("dated_rates", lambda: (found := dated_rates_of(self.project)) and vars(found))
        return Inventory(self.config.inputs, files, rates and DatedRates(**rates))

    def read_under(self, config: Config) -> "Files":
        """The same files under other settings, such as those of a closed month. The cache keeps nothing."""
        from pipelines.analyses.liabilities.opening import Files

        project, sources = replace(self.project, config=config), config.inputs.sections()
        files = {source: ingest_source(project, source, self.work, keep=False) for source in sources}
        inventory = Inventory(config.inputs, files, self.inventory.dated_rates)
        return Files(config, inventory, partial(open_linked, project, inventory, self.work, keep=False))

    def month(self, as_of: date, kept: "Kept | None" = None) -> "Month":
        """Its tables go to `staged/`, unless `kept` is to take them."""
        from pipelines.analyses.month import Month  # a run with nothing to do needs no NumPy or Polars

        require_possible(as_of, self.today, self.config.monthly, self.inventory.first_sale())
        linked = partial(open_linked, self.project, self.inventory, self.work)
        earlier = earlier_counts(self.warehouse, as_of)
        staged, booked = self.staged(as_of), self.booked(as_of)
        if unsound := [
            month_key(each.as_of) for each in booked if read_month(each.folder).damage(quick=True)
        ]:
            self.repair_closed(unsound)
        kept = staged if kept is None else kept
        return Month(
            self.config, self.inventory, as_of, linked, kept, earlier, self.work, booked, self.read_under
        )

    def booked(self, as_of: date) -> list[Booked]:
        """The earlier months that were closed when this run first asked."""
        entries = self._fixed("closes", lambda: len(close_log(self.warehouse)))
        return closes_before(self.warehouse, as_of, entries)

    def staged(self, as_of: date) -> "StagedMonth":
        from pipelines.warehouse.staging import StagedMonth

        basis = digest_of(self.basis(as_of), sorted(self.inventory.cache_keys()))
        return StagedMonth(self.warehouse, self.work, as_of, basis)

    def finished(self, month: "Month", is_last: bool = True) -> Path:
        """A new folder with all of the month's tables, ready to be stored."""
        from pipelines.analyses.reviewed import require_known_signals
        from pipelines.warehouse.history import signals_ever_listed

        month.compute("diagnostics")  # which needs the tables of every other step
        require_known_signals(month, partial(signals_ever_listed, self.warehouse), self.project.config_file)
        folder = self.staged(month.as_of).gathered(month.record(self.work.name))
        write_manifest(folder, month.as_of, self.work.name, self.basis(month.as_of))
        note_delivery(folder, self.inventory, month.as_of)
        if is_last and month_key(month.as_of) >= max(stored_months(self.warehouse), default=""):
            from pipelines.analyses.newest import newest_table
            from pipelines.warehouse.staging import write_batches

            for name in NEWEST_ONLY:
                if batches := newest_table(month, name):
                    write_batches(batches, folder / f"{name}.parquet")
        write_checksums(folder)
        return folder

    def out_of_date(self, days: Iterable[date]) -> list[date]:
        """Those of the days whose month is open, and whose result is missing, damaged or no longer holds."""
        held = {stored.as_of: stored for stored in stored_months(self.warehouse).values()}
        closed = closed_months(self.warehouse)
        return [
            day
            for day in days
            if month_key(day) not in closed
            and (day not in held or held[day].basis != self.basis(day) or held[day].damage())
        ]

    def is_up_to_date(self, stored: StoredMonth) -> bool:
        return not self.out_of_date([stored.as_of])

    def publish(self, finished: Mapping[date, Path]) -> list[date]:
        """Returns the days that were published: not those whose month was closed during the run."""
        refused = publish(self.warehouse, finished.values(), self.work, self.config.resources)
        keep_only(self.warehouse, self.inventory.cache_keys())
        return [day for day, folder in finished.items() if folder not in refused]

    def repair_closed(self, months: Collection[str]) -> list[str]:
        """Repairs those of the months that are closed and damaged, and returns them."""
        with self.warehouse.lock("publish"):
            mended = mend_closed(self.warehouse, self.work, months)
        for month, close in closed_months(self.warehouse).items():
            if month in months and (damage := read_month(close.folder).damage()):
                raise RunError(
                    f"{close.folder}: {month} is closed, and both of its copies are damaged, in "
                    f"{damage[0]}. Restore this folder from a backup, or else reopen the month and run it."
                )
        return [month for month in mended if month in months]

    def require_whole_delivery(self) -> None:
        require_whole_delivery(self.warehouse, self.inventory)

    def scheduled(self, day: date, today: date) -> date | str:
        """The as_of that a schedule gives to the month of `day`, or why it leaves that month alone."""
        end = records_end(self.inventory, day, today)
        if end == day:
            return day
        stored = stored_months(self.warehouse).get(month_key(day))
        is_possible = month_key(end) == month_key(day) and not obstacle(end, today, self.config.monthly)
        if is_possible and not (stored and stored.as_of > end) and self.out_of_date([end]):
            return end
        return past_the_records(day, end)

    def complete(self) -> None:
        """Brings the database in line with the stored months, and the report with the database."""
        publish(self.warehouse, (), self.work, self.config.resources)
        report, database = self.warehouse.report, self.warehouse.database
        with self.warehouse.lock("report"):
            published = database.stat().st_mtime_ns if database.exists() else None
            if published and not (report.exists() and report.stat().st_mtime_ns == published):
                from pipelines.report.page import report_html

                announce("Writing the report")
                write_whole(report, report_html(self.project, None), self.work)
                # The shared time says which database it shows, even if another was published meanwhile.
                os.utime(report, ns=(published, published))

    def log(self, event: str, **details: Any) -> None:
        log_event(self.warehouse, self.work.name, event, **details)

    def note_first_month(self) -> None:
        """Dagster must know where the partitions start before it runs anything."""
        month = month_key(min(self.inventory.first_sale(), self.today))
        if month != noted_first_month(self.warehouse):
            write_whole(self.warehouse.cache / "extent.json", json.dumps({"first_month": month}), self.work)

    def basis(self, as_of: date) -> Basis:
        return self.inventory.basis(as_of, self.config.result_settings(), opened_from(self.booked(as_of)))

    def _fixed(self, name: str, find: Callable[[], Any]) -> Any:
        file = self.work / f"{name}.json"
        with FileLock(self.work / f"{name}.lock"):
            if not file.exists():
                write_whole(file, json.dumps(find()), self.work)
        return json.loads(file.read_bytes())


@contextmanager
def open_run(project: Project, run_id: str | None = None) -> Iterator[RunContext]:
    with machine_faults(project), work_area(Warehouse(project.warehouse), run_id) as work:
        yield RunContext(project, work)


@contextmanager
def fetched_once(project: Project) -> Iterator[Project]:
    """The project with copies of its remote inputs, which all the runs of one command then share."""
    if not remote_sources(project.config):
        yield project
        return
    with open_run(project) as run:
        fetch_all(run.project)
        yield replace(project, mirror=run.project.mirror)


def notify(project: Project, failure: Exception | None = None) -> None:
    """Of the failure, or else of new alerts."""
    from pipelines.report.notifications import notify_alerts, notify_failure

    # Without its month, a fault that stops many months is told once.
    cause = re.sub(r"\n\d{4}-\d\d was not published.*", "", str(failure))
    for problem in notify_failure(project, cause) if failure else notify_alerts(project):
        logging.getLogger("warranty").warning("Warning: %s", problem)


def first_month(project: Project) -> str:
    """That of the first sale. Before the sales can be read, the last ten years are offered."""
    from pipelines.ingest.in_memory import ingest_in_memory
    from pipelines.ingest.reading.locate import input_files

    if noted := noted_first_month(Warehouse(project.warehouse)):
        return noted
    today = project.config.schedule.today()
    try:
        with (
            connect(project.config.resources) as connection,
            TemporaryDirectory(prefix="warranty-") as mirror,
        ):
            project = replace(project, mirror=Path(mirror))
            files, lookups = ({"sales": find(project, "sales")} for find in (input_files, lookup_files))
            sales = ingest_in_memory(connection, files, project.config.inputs, lookups)  # type: ignore[arg-type]
        return month_key(min(sales.first_sale(), today))
    except RunError:  # each run says what is wrong
        return f"{today.year - 10}-01"


def noted_first_month(warehouse: Warehouse) -> str | None:
    try:
        return str(json.loads((warehouse.cache / "extent.json").read_bytes())["first_month"])
    except (OSError, ValueError, TypeError, KeyError):
        return None


def preflight(project: Project) -> list[str]:
    """The warnings that a run of the default month would give. Raises what would stop it."""
    from pipelines.analyses.blocking_checks import require_passed

    with open_run(project) as run:
        run.require_whole_delivery()
        month = run.month(run.inventory.default_as_of(run.today))
        require_passed(month, "known")
        found = (month.tables(step)["diagnostics"]["severity", "message"] for step in ("known", "exposure"))
        return [text for frame in found for severity, text in frame.rows() if severity != "info"]


@contextmanager
def machine_faults(project: Project) -> Iterator[None]:
    """Puts a lack of disk, memory or permission in words."""
    intact = "Published results are intact."
    try:
        yield
    except (MemoryError, duckdb.OutOfMemoryException) as error:
        cause = str(error).partition("\n")[0] or "Out of memory"
        raise RunError(
            f"{project.config_file}: {cause}. Raise [resources] memory_limit or lower threads. {intact}"
        ) from error
    except (OSError, duckdb.Error) as error:
        if "Corrupt database file" in str(error):  # a block has rotted, which only reading it shows
            shutil.rmtree(Warehouse(project.warehouse).cache, ignore_errors=True)
            raise RunError(
                f"{project.warehouse}: the database or a file under cache/ is damaged. Repeat the command, "
                f"which makes both anew. {intact}"
            ) from error
        if not isinstance(error, _OF_THE_DISK):
            raise
        raise RunError(
            f"{project.warehouse}: the run could not read or write a file ({error}). Check the free disk "
            f"space and the permissions. {intact}"
        ) from error
