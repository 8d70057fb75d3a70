"""The log of closes and reopenings. Each is a folder `closes/0001`, which is added whole and never changed.

The folder of a close also holds a copy of the month. Earlier releases know nothing of `closes/`, so even a
run of one of those cannot change what was booked.
"""

import getpass
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime
from pathlib import Path

from pipelines.errors import RunError
from pipelines.months import month_key
from pipelines.warehouse.checksums import damaged_files, write_checksums
from pipelines.warehouse.layout import Warehouse, move_into_place

CLOSES = "closes"  # the table, which is the only one that no month's folder holds
_ENTRY = "entry.json"


@dataclass(frozen=True)
class Entry:
    action: str  # close or reopen
    as_of: date
    run_id: str
    note: str | None
    settings: str  # as booked, in JSON
    folder: Path  # for a close, its copy of the month
    time: datetime  # in UTC
    user_name: str | None

    @property
    def month(self) -> str:
        return month_key(self.as_of)

    @property
    def refusal(self) -> str:
        return (
            f"{self.month} is closed, and stays as it was booked on {self.time:%Y-%m-%d}. To change it, "
            f"first run `warranty reopen {self.month} --reason TEXT`."
        )

    def row(self) -> tuple[object, ...]:
        """Its row of the table `closes`."""
        return self.as_of, self.month, self.action, self.time, self.run_id, self.note, self.user_name


def new_entry(action: str, as_of: date, run_id: str, note: str | None, settings: str, folder: Path) -> Entry:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = None
    # A terminal can hand over bytes that are no text, and which the database would refuse for ever after.
    note, user = (text and text.encode(errors="replace").decode() for text in (note, user))
    return Entry(action, as_of, run_id, note, settings, folder, datetime.now(UTC).replace(tzinfo=None), user)


def close_log(warehouse: Warehouse) -> list[Entry]:
    """Oldest first. An entry that is missing from the sequence is an error, like one that is damaged."""
    last = max((int(each.name) for each in warehouse.closes.glob("*/") if each.name.isdecimal()), default=0)
    return [_read(warehouse.closes / f"{number:04}") for number in range(1, last + 1)]


def closed_in(log: Iterable[Entry]) -> dict[str, Entry]:
    """The months that these entries leave closed, oldest first, each with its close."""
    latest = {entry.month: entry for entry in log}
    return {month: latest[month] for month in sorted(latest) if latest[month].action == "close"}


def closed_months(warehouse: Warehouse) -> dict[str, Entry]:
    return closed_in(close_log(warehouse))


def append(warehouse: Warehouse, entry: Entry, draft: Path) -> None:
    """One rename adds the folder `draft` to the log. The caller holds the publish lock."""
    fields = asdict(entry) | {"folder": entry.folder.relative_to(draft)}
    (draft / _ENTRY).write_text(json.dumps(fields, indent=1, default=str) + "\n", encoding="utf-8")
    write_checksums(draft)
    move_into_place(draft, warehouse.closes / f"{len(close_log(warehouse)) + 1:04}")


def _read(folder: Path) -> Entry:
    try:
        if damaged_files(folder, [_ENTRY]):
            raise ValueError(f"{_ENTRY} is gone or differs from its checksum")
        fields = json.loads((folder / _ENTRY).read_bytes())
        fields |= {"as_of": date.fromisoformat(fields["as_of"]), "folder": folder / fields["folder"]}
        return Entry(**fields | {"time": datetime.fromisoformat(fields["time"])})
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise RunError(
            f"{folder}: this entry in the log of closes is damaged ({error}), so it is not known which "
            "months are closed. Nothing was changed. Restore the folder from a backup."
        ) from error
