"""An export as Parquet files, `TABLE/as_of_month=2024-06/data.parquet`, in a folder or in S3.

Neither place can replace several files at once. So a month's file of `runs` is removed before the month's
other files are replaced, and comes back after them: it is there only while the month is whole.

The record at the top lists the files that the export has made. It names a file before that is first written,
so that a later export can tell the remains of a killed one from someone else's files.
"""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Protocol

from pipelines.database import identifier
from pipelines.errors import InputError
from pipelines.exports.owner import Owner
from pipelines.exports.snapshot import Part, Snapshot
from pipelines.progress import counted
from pipelines.warehouse.layout import scratch_name

# Spark, Athena and Arrow pass over a name that starts with an underscore.
RECORD = "_warranty_export.json"
# Several tables have a column `month`, which a reader would overwrite with a partition of that name.
PART_NAME = "{}/as_of_month={}/data.parquet"
_PART = re.compile(PART_NAME.replace(".", r"\.").format(r"(\w+)", r"(\d{4}-\d\d|all)"))

# The digest and size of each part's file, or None while the file may be old, new or absent.
Record = dict[Part, tuple[str, int] | None]


class Store(Protocol):
    """Where the files go. Names are relative to the export's path."""

    def sizes(self) -> dict[str, int]:
        """The size of each file there is. Only the record and names like those of parts are needed."""

    def read(self, name: str) -> bytes: ...

    def drafts(self) -> Path:
        """A local folder for files that are then handed to `put`."""

    def put(self, drafts: Mapping[str, Path]) -> None:
        """Each file replaces the one of its name in one step, and its draft is removed."""

    def delete(self, names: Collection[str]) -> None: ...


def send_parquet(snapshot: Snapshot, store: Store, owner: Owner, place: str) -> set[Part]:
    """Returns the parts that it sent or removed."""
    sizes = store.sizes()
    record = _read_record(store, owner, place) if RECORD in sizes else {}
    if taken := [_name(part) for part in snapshot.parts if _name(part) in sizes and part not in record]:
        raise InputError(
            f"{place}: holds {taken[0]}, which {RECORD} does not list as exported. Move such files away, or "
            "choose another path."
        )
    # A file that was deleted or cut short is sent again.
    held = {
        part: kept[0] if kept and kept[1] == sizes.get(_name(part)) else None for part, kept in record.items()
    }
    if not (changed := snapshot.changed(held)):
        return changed
    record |= dict.fromkeys(changed)
    _write_record(store, owner, record)
    for month in counted(sorted({part.month for part in changed}, reverse=True), "months"):
        parts = sorted(part for part in changed if part.month == month)
        drafts = {part: _draft(snapshot, part, store) for part in parts if part in snapshot.parts}
        record = {part: kept for part, kept in record.items() if part not in parts}
        record |= {part: (snapshot.parts[part].digest, file.stat().st_size) for part, file in drafts.items()}
        marker = [_name(part) for part in parts if part.table == "runs"]
        files = {_name(part): file for part, file in drafts.items()}
        if [*files] != marker or len(parts) > 1:  # else one step replaces all that has changed
            store.delete(marker)
        store.put({name: file for name, file in files.items() if name not in marker})
        store.delete([name for name in map(_name, parts) if name not in (*files, *marker)])
        store.put({name: file for name, file in files.items() if name in marker})
        _write_record(store, owner, record)
    return changed


def _name(part: Part) -> str:
    return PART_NAME.format(*part)


def _draft(snapshot: Snapshot, part: Part, store: Store) -> Path:
    # Many readers take Parquet's own type for JSON as bytes.
    values = (
        f"{identifier(column.name)}{'::VARCHAR' * (column.kind == 'JSON')} AS {identifier(column.name)}"
        for column in snapshot.tables[part.table].columns
    )
    snapshot.write(part, values, file := scratch_name(store.drafts()), "FORMAT parquet")
    return file


def _read_record(store: Store, owner: Owner, place: str) -> Record:
    try:
        written = json.loads(store.read(RECORD))
        owner.require(written["warehouse"], place)
        named = ((_PART.fullmatch(name), kept) for name, kept in written["files"].items())
        return {Part(*name.groups()): kept and (kept[0], kept[1]) for name, kept in named if name}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{place}: its {RECORD} is damaged. Delete that file and the exported folders, and export again."
        ) from None


def _write_record(store: Store, owner: Owner, record: Record) -> None:
    files = {_name(part): kept for part, kept in record.items()}
    (draft := scratch_name(store.drafts())).write_text(json.dumps({"warehouse": owner.id, "files": files}))
    store.put({RECORD: draft})
