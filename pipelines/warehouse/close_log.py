"""The log of closes and reopenings. Each is a folder `closes/0001`, which is added whole and never changed.

The folder of a close also holds a copy of the month. Earlier releases know nothing of `closes/`, so even a
run of one of those cannot change what was booked.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

from pipelines.errors import RunError
from pipelines.months import month_key
from pipelines.warehouse.layout import Warehouse, move_into_place

_ENTRY = "entry.json"


@dataclass(frozen=True)
class Entry:
    as_of: date
    action: str  # close or reopen
    time: datetime  # in UTC
    run_id: str
    note: str | None
    settings: str  # as booked, in JSON
    copy: Path | None  # the booked month, for a close

    @property
    def month(self) -> str:
        return month_key(self.as_of)


def close_log(warehouse: Warehouse) -> list[Entry]:
    """Oldest first. An entry that is missing from the sequence is an error, like one that is damaged."""
    last = max((int(each.name) for each in warehouse.closes.glob("*/") if each.name.isdecimal()), default=0)
    return [_read(warehouse.closes / f"{number:04}") for number in range(1, last + 1)]


def closed_in(log: Iterable[Entry]) -> dict[str, Entry]:
    """The months that these entries leave closed, oldest first, each with its close."""
    latest = {entry.month: entry for entry in log}
    return {month: entry for month, entry in sorted(latest.items()) if entry.action == "close"}


def closed_months(warehouse: Warehouse) -> dict[str, Entry]:
    return closed_in(close_log(warehouse))


def append(
    warehouse: Warehouse, draft: Path, as_of: date, action: str, run_id: str, note: str | None, settings: str
) -> None:
    """One rename adds the entry, with the copy of a month that `draft` holds. It needs the publish lock."""
    entry = {
        "as_of": as_of.isoformat(),
        "action": action,
        "time": datetime.now(UTC).replace(tzinfo=None).isoformat(),
        "run_id": run_id,
        "note": note,
        "settings": settings,
        "copy": next((each.name for each in draft.iterdir()), None),
    }
    (draft / _ENTRY).write_text(json.dumps(entry, indent=1) + "\n", encoding="utf-8")
    move_into_place(draft, warehouse.closes / f"{len(close_log(warehouse)) + 1:04}")


def _read(folder: Path) -> Entry:
    try:
        entry = json.loads((folder / _ENTRY).read_bytes())
        return Entry(
            date.fromisoformat(entry["as_of"]),
            entry["action"],
            datetime.fromisoformat(entry["time"]),
            entry["run_id"],
            entry["note"],
            entry["settings"],
            folder / entry["copy"] if entry["copy"] else None,
        )
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise RunError(
            f"{folder}: this entry in the log of closes is damaged ({error}), so it is not known which "
            "months are closed. Nothing was changed. Restore the folder from a backup."
        ) from error
