"""Which months can have results, and whether the stored ones still hold."""

from datetime import date

from pipelines.errors import InputError
from pipelines.months import month_end, month_key
from pipelines.runs.snapshot import Snapshot
from pipelines.warehouse.stored_months import StoredMonth, stored_months


def obstacle(snapshot: Snapshot, as_of: date) -> str | None:
    """Why there can be no result for that day."""
    config = snapshot.project.config
    if as_of > snapshot.today:
        return f"{as_of} is in the future, and claims not yet made would pass for reliability"
    if config.monthly and as_of != month_end(as_of):
        return f"age is counted in whole months, and {month_key(as_of)} is not over on {as_of}"
    if as_of < (first := snapshot.inventory.first_sale()):
        return f"no unit had been sold by {as_of}; the sales start on {first}"
    return None


def require_possible(snapshot: Snapshot, as_of: date) -> None:
    if reason := obstacle(snapshot, as_of):
        raise InputError(f"There can be no result for {month_key(as_of)}: {reason}. Choose another month.")


def published_months(snapshot: Snapshot) -> dict[str, StoredMonth]:
    with snapshot.warehouse.lock("publish"):
        return stored_months(snapshot.warehouse)


def changes_since(stored: StoredMonth, snapshot: Snapshot) -> list[str]:
    """Which of "inputs", "settings" and "release" differ from those that the month was computed with."""
    now = snapshot.inventory.basis(stored.as_of)
    return [name for name, digest in vars(now).items() if digest != getattr(stored.basis, name)]


def out_of_date(snapshot: Snapshot, days: list[date]) -> list[date]:
    """Those of the days that have no stored result, or one that no longer holds."""
    months = published_months(snapshot)
    return [
        day
        for day in days
        if not (stored := months.get(month_key(day)))
        or stored.as_of != day
        or changes_since(stored, snapshot)
    ]
