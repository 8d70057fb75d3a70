"""Ingests the files of one source, each unless it is in the cache: immutable files named by a digest."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from functools import cache
from pathlib import Path

from filelock import FileLock

from pipelines.config.inputs import Source
from pipelines.config.project import Project
from pipelines.database import Connection, attach, connect, run_sql, use_draft
from pipelines.errors import RunError
from pipelines.ingest.reading.locate import input_files
from pipelines.progress import announce
from pipelines.release import release_digest
from pipelines.warehouse.layout import Warehouse, move_into_place, scratch_name


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def pinned(warehouse: Warehouse, name: str, work: Path, make: Callable[[Path], None]) -> Path:
    """The run's own link to a cached file, which stays even if another run empties the cache."""
    own, shared = work / name, warehouse.cache / "tables" / name
    with FileLock(work / f"{name}.lock", poll_interval=0.01):
        if not own.exists():
            draft = scratch_name(work)
            try:
                _link(shared, draft)
            except FileNotFoundError:
                make(draft)
                _link(draft, for_others := scratch_name(work))
                move_into_place(for_others, shared)
            draft.replace(own)
    return own


def keep_only(warehouse: Warehouse, keys: Collection[str]) -> None:
    for file in (warehouse.cache / "tables").glob("*"):
        if file.stem not in keys:
            with suppress(OSError):  # in use on Windows, or another user's: a later run will remove it
                file.unlink()


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except FileNotFoundError:
        raise
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)


@dataclass(frozen=True)
class IngestedFile:
    name: str  # relative to the config
    sha256: str
    key: str  # in the cache and in the run's folder
    rows: int
    fields: list[str]
    month_only: list[str]
    notes: list[str]
    last_month: str | None
    days: list[tuple[str, int, int]]  # see sql/ingest/sales.sql

    def table_file(self, work: Path) -> Path:
        return work / f"{self.key}.duckdb"

    def digest_by(self, as_of: date) -> int | None:
        """Of the rows known on that day; None if there are none."""
        last = as_of.isoformat()
        digests = [digest for day, _, digest in self.days if day <= last]
        return sum(digests) if digests else None


def ingest_source(project: Project, source: Source, work: Path) -> list[IngestedFile]:
    if source not in project.config.inputs.sections():
        return []
    sales = {path.resolve() for path in input_files(project, "sales")}
    return [
        _ingest(path, source, path.resolve() in sales, project, work) for path in input_files(project, source)
    ]


def _ingest(path: Path, source: Source, also_sales: bool, project: Project, work: Path) -> IngestedFile:
    config, warehouse = project.config, Warehouse(project.warehouse)
    name = file_name(path, project.folder)
    state, estimate = _state(path), config.inputs.estimate_undated
    sha256 = sha256_of(path)
    sections = [config.inputs.sections()[source], *([config.sales] if also_sales else [])]
    settings = [section.model_dump_json(exclude={"path", "overlap", "start_date"}) for section in sections]
    settings += [
        repr((config.inputs.segments, config.inputs.where, config.monthly, source == "sales" and estimate))
    ]
    key = digest_of(release_digest(), source, name, sha256, settings)
    facts: dict[str, object] = {}

    def store(target: Path) -> None:
        from pipelines.ingest.parsing import parse  # a run with nothing to parse starts sooner

        announce(f"Reading {name}")
        with connect(config.resources, work) as connection:
            use_draft(connection, target)
            facts.update(asdict(parse(connection, path, source, config.inputs, also_sales, work)))
            connection.execute("CHECKPOINT")
        if _state(path) != state:
            raise RunError(f"{path}: changed while it was being read. Run again when it is complete.")

    table = pinned(warehouse, f"{key}.duckdb", work, store)

    def summarise(target: Path) -> None:
        if not facts:  # an earlier run was stopped between the table and its summary
            store(scratch_name(work))
        with connect(config.resources, work) as connection:
            attach(connection, table, "ingested")
            days = rows_by_day(connection.execute("USE ingested"), source, estimate)
        target.write_text(json.dumps(facts | {"days": days}), encoding="utf-8")

    summary = json.loads(pinned(warehouse, f"{key}.json", work, summarise).read_bytes())
    return IngestedFile(name, sha256, key, **summary)


def rows_by_day(connection: Connection, source: Source, estimate: bool) -> list[tuple[str, int, int]]:
    """`IngestedFile.days`, of the file that is the current database."""
    run_sql(connection, "macros")
    days = run_sql(connection, f"ingest/{source}", {"estimate": estimate}).fetchall()
    return sorted((day.isoformat(), rows, digest) for day, rows, digest in days)


def file_name(path: Path, folder: Path) -> str:
    name = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    return os.fsencode(name).decode(errors="replace")


def sha256_of(path: Path) -> str:
    return _sha256(path, _state(path))


def _state(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@cache
def _sha256(path: Path, state: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
