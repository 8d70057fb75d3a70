"""Ingests and links within one connection, with no cache and no project folder."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.config.inputs import Inputs, Source
from pipelines.database import Connection
from pipelines.ingest.files import IngestedFile, file_name, rows_by_day
from pipelines.ingest.freshness import file_state, sha256_of
from pipelines.ingest.inventory import Inventory
from pipelines.ingest.linking import expose_rows, link
from pipelines.ingest.parsing import FileFacts, parse
from pipelines.ingest.reading.formats import Frame, Origin
from pipelines.ingest.small_files import parse_together, small_ones

Origins = Mapping[Source, Sequence[Origin]]


def ingest_in_memory(
    connection: Connection, origins: Origins, inputs: Inputs, lookups: Origins | None = None
) -> Inventory:
    """Each large file becomes a database of the connection, as do a source's small ones together.

    `lookups` stand for those of each source's section, whose paths are otherwise read as they are.
    """
    states = {origin: _state(origin) for each in origins.values() for origin in each}

    def of_source(source: Source) -> list[IngestedFile]:
        named = [Path(lookup.path).expanduser() for lookup in inputs.sections()[source].side_files]
        with connection.cursor() as own, TemporaryDirectory(prefix="warranty-") as scratch:
            own.execute("SET enable_progress_bar = false")
            return _ingest(own, origins, source, inputs, Path(scratch), (lookups or {}).get(source, named))

    # Parsing one file leaves a core partly idle.
    with ThreadPoolExecutor(2) as pool:
        files = dict(zip(origins, pool.map(of_source, origins), strict=True))

    def with_digests() -> Inventory:
        @cache
        def days_of(source: Source, table: str) -> dict[int, list[tuple[str, int, int]]]:
            with connection.cursor() as own:
                return rows_by_day(own.execute(f"USE {table}"), source, inputs.estimate_undated)

        def whole(source: Source, file: IngestedFile, origin: Origin) -> IngestedFile:
            # A file that has changed since it was read no longer tells what was read.
            sha256 = (
                sha256_of(origin) if isinstance(origin, Path) and _state(origin) == states[origin] else ""
            )
            return replace(file, sha256=sha256, days=days_of(source, file.table).get(file.part, []))

        return Inventory(inputs, {s: list(map(partial(whole, s), files[s], origins[s])) for s in files})

    return Inventory(inputs, files, with_digests=with_digests)


def link_in_memory(connection: Connection, inventory: Inventory) -> None:
    inventory.require_linkable()
    databases = {file.table: file.table for files in inventory.files.values() for file in files}
    expose_rows(connection, inventory, databases)
    link(connection, inventory)


def _ingest(
    connection: Connection,
    origins: Origins,
    source: Source,
    inputs: Inputs,
    scratch: Path,
    lookups: Sequence[Origin],
) -> list[IngestedFile]:
    own, sales, files = origins[source], set(origins["sales"]), dict[int, IngestedFile]()

    def note(table: str, numbers: Sequence[int], facts: Mapping[int, FileFacts]) -> None:
        days = rows_by_day(connection, source, inputs.estimate_undated, digests=False)
        for part, each in facts.items():
            number = numbers[part]
            name = origin.name if isinstance(origin := own[number], Frame) else file_name(origin, Path.cwd())
            place = name, "", f"{source}_{number}", table, part
            files[number] = IngestedFile(*place, days=days.get(part, []), **vars(each))

    if small := small_ones(own, source, inputs):
        connection.execute(f"ATTACH ':memory:' AS {source}_small; USE {source}_small")
        together = parse_together(
            connection, [own[n] for n in small], source, inputs, sales, scratch, lookups
        )
        note(f"{source}_small", small, together)
    for number, origin in enumerate(own):
        if number not in files:
            connection.execute(f"ATTACH ':memory:' AS {source}_{number}; USE {source}_{number}")
            facts = parse(connection, origin, source, inputs, origin in sales, scratch, lookups)
            note(f"{source}_{number}", [number], {0: facts})
    return [files[number] for number in range(len(own))]


def _state(origin: Origin) -> object:
    return file_state(origin) if isinstance(origin, Path) and origin.exists() else None
