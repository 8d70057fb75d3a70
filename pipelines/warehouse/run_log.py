"""A plain log of each run, one JSON object to a line, for monitors that do not speak to Dagster."""

import json
import uuid
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from pipelines.errors import RunError
from pipelines.warehouse.format import stored_format
from pipelines.warehouse.layout import Warehouse

_LOGS_KEPT = 1000
# The folder may have been there before, with files of its own.
_NAMES = f"{'[0-9]' * 8}T{'[0-9]' * 12}-*.jsonl"


def log_event(warehouse: Warehouse, run_id: str, event: str, **details: Any) -> None:
    """A full disk is told by the run itself, and must not be hidden behind a failure to log it."""
    line = {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "run_id": run_id,
        "event": event,
        **details,
    }
    with suppress(OSError):
        warehouse.logs.mkdir(exist_ok=True)
        if not (file := next(warehouse.logs.glob(f"*-{run_id}.jsonl"), None)):
            for old in sorted(warehouse.logs.glob(_NAMES))[: 1 - _LOGS_KEPT]:
                old.unlink(missing_ok=True)
            file = warehouse.logs / f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{run_id}.jsonl"
        with file.open("a", encoding="utf-8") as log:
            log.write(json.dumps(line, default=str) + "\n")


def end_on_failure(warehouse: Warehouse, error: Exception, before: dict[str, Any] | None = None) -> None:
    """Logs it, unless a step has logged a failure since `before` and that is still the last event."""
    last = last_event(warehouse)
    if not last or last == before or last["event"] != "failed":
        with suppress(RunError, OSError):
            stored_format(warehouse)  # a warehouse of a later release is left as it is
            log_event(warehouse, str(uuid.uuid4()), "failed", error=str(error))


def last_event(warehouse: Warehouse) -> dict[str, Any] | None:
    """Of the run that started last: its failure, or else the last thing that it did."""
    for file in sorted(warehouse.logs.glob(_NAMES), reverse=True):
        events = []
        with suppress(OSError, ValueError):  # just cleared, or cut short by a full disk
            for line in file.read_text("utf-8").splitlines():
                events.append(json.loads(line))
        if events:
            return next((each for each in events if each["event"] == "failed"), events[-1])
    return None
