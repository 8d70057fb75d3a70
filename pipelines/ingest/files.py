"""Ingests the files of one source, each unless it is in the cache.

A cached table is a DuckDB file with the rows of one input file or of many small ones, and a JSON file that
holds their facts by the `key` of each.
"""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.config.inputs import S3, Source
from pipelines.config.project import Project
from pipelines.database import Connection, connect, keep_little, run_sql, use_draft
from pipelines.errors import InputError, RunError
from pipelines.ingest.cache import Cache, cached_tables, is_intact
from pipelines.ingest.file_ending import Ending, file_ending
from pipelines.ingest.freshness import (
    content_digest,
    feeding_files,
    file_state,
    lookup_files,
    rates_file,
    sha256_of,
)
from pipelines.ingest.reading.locate import input_files, targets
from pipelines.ingest.remote.copies import remote_name
from pipelines.progress import announce
from pipelines.release import release_digest
from pipelines.warehouse.layout import Warehouse, scratch_name

# The settings of a source that leave its cells as they are, and those that leave even its rows.
_PREPARING = {
    "columns",
    "ignore_columns",
    "include",
    "exclude",
    "lookups",
    "supersessions",
    "tags",
    "recoveries",
    "date_order",
    "decimal",
    "max_usage",
}
_AFTER_PREPARING = {
    "path",
    "overlap",
    "start_date",
    "end_date",
    "renamed_modes",
    "period",
    "ages_from",
    "repeated_ids",
    "same_day_repeats",
}
# Files that arrive one by one leave short tables. Each slows every query, so too many are merged.
_MOST_SHORT_TABLES, _SHORT_ROWS = 8, 200_000

if TYPE_CHECKING:
    from pipelines.ingest.column_profiles import Profile
    from pipelines.ingest.parsing import FileFacts

# The fields of an `IngestedFile` from `table` on.
_Entry = dict[str, Any]


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@dataclass(frozen=True)
class IngestedFile:
    name: str  # relative to the config
    sha256: str
    key: str  # a digest of all that decides its rows
    table: str  # what holds them, in the cache and in the run's folder
    part: int  # its number there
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
    ending: Ending = "no_text"

    def table_file(self, work: Path) -> Path:
        return work / f"{self.table}.duckdb"

    def digest_by(self, as_of: date) -> int | None:
        """Of the rows known on that day; None if there are none."""
        last = as_of.isoformat()
        digests = [digest for day, _, digest in self.days if day <= last]
        return sum(digests) if digests else None


def ingest_source(project: Project, source: Source, work: Path, keep: bool = True) -> list[IngestedFile]:
    """Without `keep`, the cache is only read, and nothing is written outside `work`."""
    files = list(_keyed_files(project, source))
    store = _Store(project, source, Cache(Warehouse(project.warehouse), work, keep))
    entries = _cached(files, store.cache.warehouse, store.cache.pin)
    if new := [file for file in files if file.key not in entries]:
        entries |= store.read(new)
        entries |= store.merge_short(entries)
    return [IngestedFile(file.name, file.sha256, file.key, **entries[file.key]) for file in files]


def all_cached(project: Project) -> bool:
    """Whether no file would have to be read or prepared. It creates nothing."""
    warehouse = Warehouse(project.warehouse)
    for source in project.config.inputs.sections():
        files = list(_keyed_files(project, source))
        entries = _cached(files, warehouse, lambda name: is_intact(cached_tables(warehouse) / name))
        if any(file.key not in entries for file in files):
            return False
    return True


def watched_files(project: Project) -> list[Path]:
    """Every local file whose change can change the results."""
    named = []
    for source, section in project.config.inputs.sections().items():
        named += [] if section.is_remote else input_files(project, source)
        named += lookup_files(project, source, remote=False)
    if not (project.config.money.dated_rates or S3).startswith(S3):
        named.append(rates_file(project))
    return list(dict.fromkeys(file for path in dict.fromkeys(named) for file in feeding_files(path)))


@dataclass(frozen=True)
class _KeyedFile:
    path: Path
    name: str
    sha256: str
    state: object
    also_sales: bool
    # A digest of all that decides the file's cells, a hyphen, and one of all that turns them into rows.
    key: str


def _keyed_files(project: Project, source: Source) -> Iterator[_KeyedFile]:
    inputs = project.config.inputs
    if not (section := inputs.sections().get(source)):
        return
    sales: set[Path] = set()
    with suppress(InputError):  # an upstream asset may still have to write them
        sales = set(targets(input_files(project, "sales"))) if source != "sales" else set()
    lookups = lookup_files(project, source)
    reading = section.model_dump_json(exclude=_AFTER_PREPARING | _PREPARING)
    preparing = [
        (release_digest(), source),
        section.model_dump_json(include=_PREPARING),
        [
            content_digest(path, lookup.table)
            for path, lookup in zip(lookups, section.side_files, strict=True)
        ],
        (inputs.monthly, inputs.claims.chart_period, inputs.ids.model_dump_json()),
        (inputs.segments, inputs.where, inputs.entity) if source != "survey" else None,
        (inputs.factors, inputs.product_levels) if source == "sales" else None,
        (inputs.claim_factors, inputs.mode_levels) if source == "claims" else None,
        inputs.estimate_undated if source == "sales" else inputs.usage_unit,
        (inputs.currency, sorted(inputs.rates.items()), not inputs.dated_rates)
        if source == "claims"
        else None,
    ]
    settings, of_sales = digest_of(preparing)[:32], inputs.sales.model_dump_json(exclude=_AFTER_PREPARING)
    paths = input_files(project, source)
    for path, target in zip(paths, targets(paths), strict=True):
        name, state, also_sales = file_name(path, project.folder), file_state(path), target in sales
        content = content_digest(path, section.table, source)
        cells = digest_of(release_digest(), source, name, content, reading, of_sales if also_sales else None)
        yield _KeyedFile(path, name, sha256_of(path), state, also_sales, f"{cells[:32]}-{settings}")


def _cached(
    files: Sequence[_KeyedFile], warehouse: Warehouse, is_there: Callable[[str], bool]
) -> dict[str, _Entry]:
    """By key. Of two tables that hold a file, the one that holds more of these files serves."""
    wanted, tables = {file.key for file in files}, []
    for summary in (
        sorted(cached_tables(warehouse).glob(f"*-{_settings(files[0].key)}.json")) if files else ()
    ):
        with suppress(FileNotFoundError, ValueError):  # another run is clearing the cache, or it is damaged
            held = json.loads(summary.read_bytes()) if is_intact(summary) else {}
            tables.append((summary.stem, {key: entry for key, entry in held.items() if key in wanted}))
    entries: dict[str, _Entry] = {}
    for table, held in sorted(tables, key=lambda each: -len(each[1])):
        if held.keys() - entries.keys() and is_there(f"{table}.duckdb"):
            entries = held | entries
    return entries


def _settings(key: str) -> str:
    return key.partition("-")[2]


@dataclass(frozen=True)
class _Store:
    """Adds tables to the cache. Its methods return the entries of the files in them, by key."""

    project: Project
    source: Source
    cache: Cache

    def read(self, files: Sequence[_KeyedFile]) -> dict[str, _Entry]:
        from pipelines.ingest.small_files import small_ones  # a run with nothing to parse starts sooner

        inputs, entries = self.project.config.inputs, {}
        if small := [files[n] for n in small_ones([file.path for file in files], self.source, inputs)]:
            table = f"{digest_of([file.key for file in small])[:32]}-{_settings(small[0].key)}"
            entries = self._add(table, partial(self._parse_small, small))
        for file in files:
            if file.key not in entries:
                entries |= self._add(file.key, partial(self._parse, file))
        return entries

    def merge_short(self, entries: Mapping[str, _Entry]) -> dict[str, _Entry]:
        rows: Counter[str] = Counter()
        for entry in entries.values():
            rows[entry["table"]] += entry["rows"]
        short = {key: entry for key, entry in sorted(entries.items()) if rows[entry["table"]] < _SHORT_ROWS}
        if len({entry["table"] for entry in short.values()}) <= _MOST_SHORT_TABLES:
            return {}

        def copy(connection: Connection) -> dict[str, _Entry]:
            from pipelines.ingest.store import merge_rows

            parts = [(self.cache.work / f"{each['table']}.duckdb", each["part"]) for each in short.values()]
            merge_rows(connection, parts, self.source, self.project.config.inputs.estimate_undated)
            return {key: entry | {"part": part} for part, (key, entry) in enumerate(short.items())}

        return self._add(f"{digest_of('merged', *short)[:32]}-{_settings(next(iter(short)))}", copy)

    def _add(self, table: str, fill: Callable[[Connection], dict[str, _Entry]]) -> dict[str, _Entry]:
        rows, summary = scratch_name(self.cache.work), scratch_name(self.cache.work)
        with connect(self.project.config.resources, self.cache.work) as connection:
            keep_little(connection, self.project.config.resources)
            use_draft(connection, rows)
            text = json.dumps({key: entry | {"table": table} for key, entry in fill(connection).items()})
            connection.execute("CHECKPOINT draft")
        summary.write_text(text, encoding="utf-8")
        # The summary comes last, since it is what other runs look for.
        self.cache.add(rows, f"{table}.duckdb")
        self.cache.add(summary, f"{table}.json")
        return dict(json.loads(text))

    def _parse(self, file: _KeyedFile, connection: Connection) -> dict[str, _Entry]:
        from pipelines.ingest.parsing import parse, prepare_again

        source, inputs, work = self.source, self.project.config.inputs, self.cache.work
        lookups, facts = lookup_files(self.project, source), None
        if earlier := self._under_other_settings(file.key):
            announce(f"Preparing {file.name}")
            facts = prepare_again(connection, earlier, source, inputs, work, lookups)
        if not facts:
            announce(f"Reading {file.name}")
            facts = parse(connection, file.path, source, inputs, file.also_sales, work, lookups)
        return self._entries(connection, [file], {0: facts})

    def _parse_small(self, files: Sequence[_KeyedFile], connection: Connection) -> dict[str, _Entry]:
        from pipelines.ingest.small_files import parse_together

        announce(f"Reading {files[0].name} and {len(files) - 1:,} more")
        paths, sales = [file.path for file in files], {file.path for file in files if file.also_sales}
        inputs, lookups = self.project.config.inputs, lookup_files(self.project, self.source)
        facts = parse_together(connection, paths, self.source, inputs, sales, self.cache.work, lookups)
        return self._entries(connection, files, facts)

    def _entries(
        self, connection: Connection, files: Sequence[_KeyedFile], facts: "Mapping[int, FileFacts]"
    ) -> dict[str, _Entry]:
        endings = {n: file_ending(files[n].path, connection, n) for n in facts}
        for file in files:
            if file_state(file.path) != file.state:
                raise RunError(
                    f"{file.path}: changed while it was being read. Run again when it is complete."
                )
        days = rows_by_day(connection, self.source, self.project.config.inputs.estimate_undated)
        return {
            files[n].key: vars(each) | {"part": n, "days": days.get(n, []), "ending": endings[n]}
            for n, each in facts.items()
        }

    def _under_other_settings(self, key: str) -> Path | None:
        """A cached table of the same cells."""
        for shared in cached_tables(self.cache.warehouse).glob(f"{key.partition('-')[0]}-*.duckdb"):
            if shared.stem != key and self.cache.pin(shared.name):
                return self.cache.work / shared.name
        return None


def rows_by_day(
    connection: Connection, source: Source, estimate: bool, digests: bool = True
) -> dict[int, list[tuple[str, int, int]]]:
    """`IngestedFile.days` by `part`, of the files in the current database."""
    run_sql(connection, "macros")
    found = run_sql(connection, f"ingest/{source}", {"estimate": estimate, "digests": digests}).fetchall()
    days: dict[int, list[tuple[str, int, int]]] = {}
    for part, day, rows, digest in sorted(found):
        days.setdefault(part, []).append((day.isoformat(), rows, digest))
    return days


def file_name(path: Path, folder: Path) -> str:
    name = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    return remote_name(path) or os.fsencode(name).decode(errors="replace")
