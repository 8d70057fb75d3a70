"""Ingests and links within one connection, with no cache and no project folder."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.config.inputs import Inputs, Source
from pipelines.database import Connection
from pipelines.ingest.files import IngestedFile, file_name, rows_by_day
from pipelines.ingest.freshness import sha256_of
from pipelines.ingest.inventory import Inventory
from pipelines.ingest.linking import expose_rows, link, name_claims_files
from pipelines.ingest.parsing import parse
from pipelines.ingest.reading.formats import Frame, Origin

Origins = Mapping[Source, Sequence[Origin]]


def ingest_in_memory(
    connection: Connection, origins: Origins, inputs: Inputs, lookups: Origins | None = None
) -> Inventory:
    """Each file becomes a database of the connection, named as in `sales_0`.

    `lookups` stand for those of each source's section, whose paths are otherwise read as they are.
    """
    files: dict[Source, list[IngestedFile]] = {source: [] for source in origins}
    with TemporaryDirectory(prefix="warranty-") as scratch:
        for source, parts in origins.items():
            named = [Path(lookup.path).expanduser() for lookup in inputs.sections()[source].lookups]
            tables = (lookups or {}).get(source, named)
            for number, origin in enumerate(parts):
                key = f"{source}_{number}"
                connection.execute(f"ATTACH ':memory:' AS {key}; USE {key}")
                facts = parse(
                    connection, origin, source, inputs, origin in origins["sales"], Path(scratch), tables
                )
                days = rows_by_day(connection, source, inputs.estimate_undated)
                files[source].append(IngestedFile(*_identity(origin), key, days=days, **asdict(facts)))
    connection.execute("USE memory")
    return Inventory(inputs, files)


def link_in_memory(connection: Connection, inventory: Inventory) -> None:
    inventory.require_linkable()
    databases = {source: [file.key for file in files] for source, files in inventory.files.items()}
    expose_rows(connection, databases, inventory.case_sensitive)
    name_claims_files(connection, inventory)
    link(connection, inventory.inputs, {source: len(names) for source, names in databases.items()})


def _identity(origin: Origin) -> tuple[str, str]:
    if isinstance(origin, Frame):
        return origin.name, ""
    return file_name(origin, Path.cwd()), sha256_of(origin)
