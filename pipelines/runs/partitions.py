"""Which months can have results, and whether the stored ones still hold."""

from datetime import date

from pipelines.config.project import Config
from pipelines.errors import InputError
from pipelines.months import month_end, month_key
from pipelines.runs.snapshot import Snapshot
from pipelines.warehouse.stored_months import StoredMonth, stored_months

# The longest range that one Dagster run takes.
MONTHS_PER_RUN = 12


def obstacle(snapshot: Snapshot, as_of: date) -> str | None:
    """Why there can be no result for that day."""
    if reason := calendar_obstacle(snapshot.project.config, snapshot.today, as_of):
        return reason
    if as_of < (first := snapshot.inventory.first_sale()):
        return f"no unit had been sold by {as_of}; the sales start on {first}"
    return None


def calendar_obstacle(config: Config, today: date, as_of: date) -> str | None:
    """The obstacles that show without reading a file."""
    if as_of > today:
        return f"{as_of} is in the future, and claims not yet made would pass for reliability"
    if config.monthly and as_of != month_end(as_of):
        return f"age is counted in whole months, and {month_key(as_of)} is not over on {as_of}"
    return None


def require_possible(snapshot: Snapshot, as_of: date) -> None:
    if reason := obstacle(snapshot, as_of):
        raise InputError(f"There can be no result for {month_key(as_of)}: {reason}. Choose another month.")


def published_months(snapshot: Snapshot) -> dict[str, StoredMonth]:
    with snapshot.warehouse.lock("publish"):
        return stored_months(snapshot.warehouse)


def changes_since(stored: StoredMonth, snapshot: Snapshot) -> list[str]:
    """Which of "inputs", "settings" and "release" differ from those that the month was computed with."""
    now = snapshot.inventory.basis(stored.as_of, snapshot.project.config.result_settings())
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


def due_after_new_files(snapshot: Snapshot) -> list[date]:
    """The last month that the data cover, and those published beyond it. Earlier ones are not restated."""
    last_full = snapshot.inventory.default_as_of(snapshot.today)
    month = month_key(last_full)
    stored = {key: each.as_of for key, each in published_months(snapshot).items() if key >= month}
    days = stored | {month: max(last_full, stored.get(month, last_full))}
    return out_of_date(snapshot, sorted(day for day in days.values() if not obstacle(snapshot, day)))
