"""Ingests the files of one source, each unless it is in the cache: immutable files named by a digest."""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from pipelines.config.inputs import Source
from pipelines.config.project import Project
from pipelines.database import Connection, attach, connect, run_sql, use_draft
from pipelines.errors import InputError, RunError
from pipelines.ingest.freshness import content_digest, feeding_files, file_state, lookup_files, sha256_of
from pipelines.ingest.reading.locate import input_files
from pipelines.progress import announce
from pipelines.release import release_digest
from pipelines.warehouse.layout import Warehouse, move_into_place, scratch_name

# The settings of a source that leave its cells as they are, and those that leave even its rows.
_PREPARING = {
    "columns",
    "ignore_columns",
    "include",
    "exclude",
    "lookups",
    "date_order",
    "decimal",
    "max_usage",
}
_AFTER_PREPARING = {
    "path",
    "overlap",
    "start_date",
    "period",
    "ages_from",
    "repeated_ids",
    "same_day_repeats",
}

if TYPE_CHECKING:
    from pipelines.ingest.column_profiles import Profile


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def pinned(
    warehouse: Warehouse, name: str, work: Path, make: Callable[[Path], None], keep: bool = True
) -> Path:
    """The run's own link to a cached file, which stays even if another run empties the cache."""
    own, shared = work / name, _cached_tables(warehouse) / name
    with FileLock(work / f"{name}.lock", poll_interval=0.01):
        if not own.exists():
            draft = scratch_name(work)
            try:
                (_link if keep else _point_to)(shared, draft)
            except FileNotFoundError:
                make(draft)
                if keep:
                    _link(draft, for_others := scratch_name(work))
                    move_into_place(for_others, shared)
            draft.replace(own)
    return own


def keep_only(warehouse: Warehouse, keys: Collection[str]) -> None:
    for file in _cached_tables(warehouse).glob("*"):
        if file.stem not in keys:
            with suppress(OSError):  # in use on Windows, or another user's: a later run will remove it
                file.unlink()


def _cached_tables(warehouse: Warehouse) -> Path:
    return warehouse.cache / "tables"


def _point_to(source: Path, target: Path) -> None:
    """Unlike a hard link, this changes nothing about the source."""
    source = source.resolve(strict=True)
    try:
        target.symlink_to(source)
    except OSError:  # Windows grants few users symbolic links
        shutil.copyfile(source, target)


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
    # What follows is explained at parsing.FileFacts.
    rows: int
    fields: list[str]
    month_only: list[str]
    notes: list[str]
    findings: list[tuple[str, str, str]]
    cost: float | None
    currencies: list[str]
    case_sensitive: list[str]
    unread: "list[Profile]"
    last_month: str | None
    days: list[tuple[str, int, int]]  # see sql/ingest/sales.sql

    def table_file(self, work: Path) -> Path:
        return work / f"{self.key}.duckdb"

    def digest_by(self, as_of: date) -> int | None:
        """Of the rows known on that day; None if there are none."""
        last = as_of.isoformat()
        digests = [digest for day, _, digest in self.days if day <= last]
        return sum(digests) if digests else None


def ingest_source(project: Project, source: Source, work: Path, keep: bool = True) -> list[IngestedFile]:
    """Without `keep`, the cache is only read, and nothing is written outside `work`."""
    return [_ingest(file, project, work, keep) for file in _keyed_files(project, source)]


def all_cached(project: Project) -> bool:
    """Whether no file would have to be read or prepared. It creates nothing."""
    tables = _cached_tables(Warehouse(project.warehouse))
    return all(
        (tables / f"{file.key}.{kind}").exists()
        for source in project.config.inputs.sections()
        for file in _keyed_files(project, source)
        for kind in ("duckdb", "json")
    )


def watched_files(project: Project) -> list[Path]:
    """Every file whose change can change the results."""
    sources = project.config.inputs.sections()
    named = [file for each in sources for file in (*input_files(project, each), *lookup_files(project, each))]
    return list(dict.fromkeys(file for path in dict.fromkeys(named) for file in feeding_files(path)))


@dataclass(frozen=True)
class _KeyedFile:
    path: Path
    state: object
    source: Source
    also_sales: bool
    lookups: list[Path]
    # A digest of all that decides the file's cells, a hyphen, and one of all that turns them into rows.
    key: str


def _keyed_files(project: Project, source: Source) -> Iterator[_KeyedFile]:
    inputs = project.config.inputs
    if not (section := inputs.sections().get(source)):
        return
    sales: set[Path] = set()
    with suppress(InputError):  # an upstream asset may still have to write them
        sales = {path.resolve() for path in input_files(project, "sales")}
    lookups = lookup_files(project, source)
    reading = section.model_dump_json(exclude=_AFTER_PREPARING | _PREPARING)
    preparing = [
        section.model_dump_json(include=_PREPARING),
        [content_digest(path, lookup.table) for path, lookup in zip(lookups, section.lookups, strict=True)],
        (inputs.monthly, inputs.claims.chart_period, inputs.ids.model_dump_json()),
        (inputs.segments, inputs.where) if source != "survey" else None,
        (inputs.estimate_undated, inputs.factors) if source == "sales" else inputs.usage_unit,
        (inputs.currency, sorted(inputs.rates.items())) if source == "claims" else None,
    ]
    for path in input_files(project, source):
        state, also_sales = file_state(path), source != "sales" and path.resolve() in sales
        content = content_digest(path, section.table, source)
        beside = inputs.sales.model_dump_json(exclude=_AFTER_PREPARING) if also_sales else None
        cells = digest_of(release_digest(), source, file_name(path, project.folder), content, reading, beside)
        yield _KeyedFile(
            path, state, source, also_sales, lookups, f"{cells[:32]}-{digest_of(preparing)[:32]}"
        )


def _ingest(file: _KeyedFile, project: Project, work: Path, keep: bool) -> IngestedFile:
    config, warehouse, path, source = project.config, Warehouse(project.warehouse), file.path, file.source
    name, inputs = file_name(path, project.folder), config.inputs
    facts: dict[str, object] = {}

    def store(target: Path) -> None:
        from pipelines.ingest.parsing import parse, prepare_again  # a run with nothing to parse starts sooner

        with connect(config.resources, work) as connection:
            use_draft(connection, target)
            found = None
            if earlier := _under_other_settings(file.key, warehouse, work, keep):
                announce(f"Preparing {name}")
                found = prepare_again(connection, earlier, source, inputs, work, file.lookups)
            if not found:
                announce(f"Reading {name}")
                found = parse(connection, path, source, inputs, file.also_sales, work, file.lookups)
            facts.update(asdict(found))
            connection.execute("CHECKPOINT")
        if file_state(path) != file.state:
            raise RunError(f"{path}: changed while it was being read. Run again when it is complete.")

    table = pinned(warehouse, f"{file.key}.duckdb", work, store, keep)

    def summarise(target: Path) -> None:
        if not facts:  # an earlier run was stopped between the table and its summary
            store(scratch_name(work))
        with connect(config.resources, work) as connection:
            attach(connection, table, "ingested")
            days = rows_by_day(connection.execute("USE ingested"), source, inputs.estimate_undated)
        target.write_text(json.dumps(facts | {"days": days}), encoding="utf-8")

    summary = json.loads(pinned(warehouse, f"{file.key}.json", work, summarise, keep).read_bytes())
    return IngestedFile(name, sha256_of(path), file.key, **summary)


def _under_other_settings(key: str, warehouse: Warehouse, work: Path, keep: bool) -> Path | None:
    """A cached table of the same cells."""
    for shared in _cached_tables(warehouse).glob(f"{key.partition('-')[0]}-*.duckdb"):
        with suppress(FileNotFoundError):
            (_link if keep else _point_to)(shared, own := scratch_name(work))
            return own
    return None


def rows_by_day(connection: Connection, source: Source, estimate: bool) -> list[tuple[str, int, int]]:
    """`IngestedFile.days`, of the file that is the current database."""
    run_sql(connection, "macros")
    days = run_sql(connection, f"ingest/{source}", {"estimate": estimate}).fetchall()
    return sorted((day.isoformat(), rows, digest) for day, rows, digest in days)


def file_name(path: Path, folder: Path) -> str:
    name = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    return os.fsencode(name).decode(errors="replace")
