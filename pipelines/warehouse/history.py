"""Reads the stored months themselves, so that neither the database nor leave to write is needed."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path

import polars as pl

from pipelines.config.load import load_project
from pipelines.errors import InputError
from pipelines.months import DayOrMonth, month_key
from pipelines.warehouse.close_log import CLOSES, close_log
from pipelines.warehouse.format import stored_format
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.replacing import closed_twins
from pipelines.warehouse.schema import frame_schemas
from pipelines.warehouse.stored_months import StoredMonth, damaged, stored_months

Table = Callable[[str], pl.DataFrame]


def _published(place: Path, as_of: date | str | None) -> tuple[Warehouse, StoredMonth]:
    folder = place.parent if place.is_file() else place
    config_file = place if place.suffix == ".toml" else folder / "warranty.toml"
    usual = folder / "warehouse" if (folder / "warehouse").is_dir() else folder
    warehouse = Warehouse(load_project(config_file).warehouse if config_file.is_file() else usual)
    stored_format(warehouse)
    if not (months := stored_months(warehouse)):
        raise InputError(f"{place}: holds no published month. Name a project's folder, after `warranty run`.")
    wanted = None if as_of is None else DayOrMonth.of(as_of)
    key = month_key(wanted.first_day) if wanted else max(months)
    if key not in months:
        raise InputError(f"{place}: {key} is not published. Choose from {', '.join(months)}.")
    chosen = months[key]
    if wanted and not wanted.is_month and wanted.first_day != chosen.as_of:
        raise InputError(f"{place}: {key} is published as of {chosen.as_of}, not {as_of}. Ask for {key}.")
    return warehouse, chosen


def newest_only(place: Path, as_of: date | str | None) -> Callable[[str], pl.LazyFrame | None]:
    """Gives each of a month's `NEWEST_ONLY` tables that it has. They are too long to be read beforehand."""
    warehouse, chosen = _published(place, as_of)
    # The booked copy of a closed month lacks them.
    chosen = closed_twins(warehouse).get(month_key(chosen.as_of), (None, None))[1] or chosen

    def scan(name: str) -> pl.LazyFrame | None:
        file = chosen.folder / f"{name}.parquet"
        if not chosen.folder.exists():
            raise InputError(f"{place}: a run has replaced {month_key(chosen.as_of)} since. Open it again.")
        if file.name in chosen.damage(quick=True):
            raise damaged(chosen.folder, file.name)
        return pl.scan_parquet(file, glob=False, hive_partitioning=False) if file.exists() else None

    return scan


def signals_ever_listed(warehouse: Warehouse) -> set[str]:
    """The ids in all stored results, also in those that were replaced."""
    found = set[str]()
    for file in (
        x for each in (warehouse.results, warehouse.replaced) for x in each.glob("*/signals.parquet")
    ):
        with suppress(OSError, pl.exceptions.PolarsError):  # a run has just moved it, or it is damaged
            found.update(pl.read_parquet(file.read_bytes(), columns=["signal_id"])["signal_id"])
    return found


def stored_tables(place: Path, as_of: date | str | None) -> tuple[date, Table, Table]:
    """A month's as_of, its tables by name, and the tables of all months up to it."""
    warehouse, chosen = _published(place, as_of)
    key = month_key(chosen.as_of)
    # Read at once, since a run may replace the month.
    contents = {name: _content(chosen, name) for name in chosen.tables}
    if chosen.damage() and chosen.folder.exists():
        chosen.require_whole()
    log = [entry.row() for entry in close_log(warehouse)]

    @cache
    def table(name: str) -> pl.DataFrame:
        if name == CLOSES:
            return pl.DataFrame(log, frame_schemas()[name], orient="row")
        return _frame(chosen, name, contents.get(name))

    def all_months(name: str) -> pl.DataFrame:
        earlier = (each for month, each in stored_months(warehouse).items() if month < key)
        return pl.concat([*(stored_table(each, name) for each in earlier), table(name)])

    return chosen.as_of, table, all_months


def stored_table(stored: StoredMonth, name: str) -> pl.DataFrame:
    return _frame(stored, name, _content(stored, name))


def _content(stored: StoredMonth, name: str) -> bytes | None:
    try:
        return (stored.folder / f"{name}.parquet").read_bytes() if name in stored.tables else None
    except FileNotFoundError as error:
        raise damaged(stored.folder, error) from error


def _frame(stored: StoredMonth, name: str, content: bytes | None) -> pl.DataFrame:
    """The tables and columns that were added since the month was stored are empty."""
    empty = pl.DataFrame(schema=frame_schemas()[name])
    try:
        return empty if content is None else pl.concat([empty, pl.read_parquet(content)], how="diagonal")
    except pl.exceptions.PolarsError as error:
        raise damaged(stored.folder, error) from error
