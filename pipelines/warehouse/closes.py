"""The closed months, as later months open from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from pipelines.months import month_key
from pipelines.warehouse.close_log import close_log, closed_in
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.stored_months import Basis, read_month


@dataclass(frozen=True)
class Booked:
    """A closed month. If an earlier release computed it, it lacks the tables that were added since."""

    as_of: date
    folder: Path  # holds a Parquet file for each table, and stays even if the month is reopened
    settings: str  # the JSON of `Config.result_settings()`
    basis: Basis
    run_id: str


def closes_before(warehouse: Warehouse, as_of: date, entries: int | None = None) -> list[Booked]:
    """The closed months before that of `as_of`, oldest first: now, or after so many `entries` of the log."""
    return [
        Booked(entry.as_of, entry.folder, entry.settings, read_month(entry.folder).basis, entry.run_id)
        for month, entry in closed_in(close_log(warehouse)[:entries]).items()
        if month < month_key(as_of)
    ]


def opened_from(booked: Sequence[Booked]) -> str:
    """Names the closes that a month rests on, for its `Basis`."""
    return ", ".join(f"{month_key(each.as_of)} {each.run_id}" for each in booked)
