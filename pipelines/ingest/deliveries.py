"""Refuses input files that are cut short, before they can change a published month."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path

from pipelines.config.inputs import Source
from pipelines.errors import InputError
from pipelines.ingest.inventory import Inventory
from pipelines.labels import ALL
from pipelines.months import month_key
from pipelines.warehouse.layout import Warehouse, write_whole
from pipelines.warehouse.stored_months import StoredMonth, stored_months

_DELIVERY = "delivery.json"
# Corrections remove a few rows, and a few mistyped dates can stay in a month that is lost.
_A_FEW_ROWS, _SHARE_LEFT = 2, 0.2


@dataclass(frozen=True)
class Delivered:
    """What the files of one source held up to a month's as_of."""

    by_month: dict[str, int]  # the usable rows
    rows: int  # with those that were unreadable or filtered out
    line_breaks: bool = False  # whether every file ended with one


def note_delivery(folder: Path, inventory: Inventory, as_of: date) -> None:
    """Stores with a month what later files are held against."""
    (folder / _DELIVERY).write_text(json.dumps(_summary(inventory, as_of)), encoding="utf-8")


def accept_delivery(warehouse: Warehouse, inventory: Inventory, scratch: Path) -> None:
    """These files then stand in for those of the newest month, until that changes."""
    accepted: dict[str, object] = {
        "files": [file.sha256 for each in inventory.files.values() for file in each]
    }
    for newest in list(stored_months(warehouse).values())[-1:]:
        accepted |= {"run_id": newest.run_id, "sources": _summary(inventory, newest.as_of)}
    write_whole(warehouse.accepted, json.dumps(accepted), scratch)


def require_whole_delivery(warehouse: Warehouse, inventory: Inventory) -> None:
    if fault := next(delivery_faults(warehouse, inventory), None):
        raise InputError(
            f"{fault} Nothing was published. Deliver the whole file, and the next run goes on as usual. "
            "If it is right as it is, run `warranty run --accept-inputs` once."
        )


def delivery_faults(warehouse: Warehouse, inventory: Inventory) -> Iterator[str]:
    accepted = _read(warehouse.accepted)
    newest = next(reversed(stored_months(warehouse).values()), None)
    before = _delivered_for(newest, accepted) if newest else {}
    for source, files in inventory.files.items():
        then = before.get(source)
        for file in files:
            is_cut = file.ending == "broken_row" or (
                file.ending == "short_value" and then and then.line_breaks
            )
            if is_cut and file.sha256 not in accepted.get("files", ()):
                yield f"{file.name}: ends in the middle of a row, as a file does that was copied in part."
        if newest and then and source != "survey":
            now = _delivered(inventory, source, newest.as_of)
            if lost := _lost_months(then, now):
                had, has = (sum(each.by_month.get(month, 0) for month in lost) for each in (then, now))
                yield (
                    f"{files[-1].name if len(files) == 1 else f'The {source} files'}: the newest months are "
                    f"gone. From {lost[0]} on, the result as of {newest.as_of} had {had:,} {source} rows, "
                    f"and there are now {has:,}."
                )


def _lost_months(then: Delivered, now: Delivered) -> list[str]:
    """The last months of `then`, as far back as each has lost nearly all its rows."""
    if then.rows - now.rows <= _A_FEW_ROWS:  # a new filter leaves the rows in the file
        return []
    lost: list[str] = []
    for month in sorted(then.by_month, reverse=True):
        if now.by_month.get(month, 0) > _SHARE_LEFT * then.by_month[month]:
            break
        lost.insert(0, month)
    gone = sum(then.by_month[month] - now.by_month.get(month, 0) for month in lost)
    return lost if gone > _A_FEW_ROWS else []


def _delivered(inventory: Inventory, source: Source, as_of: date) -> Delivered:
    by_month, later = Counter[str](), 0
    for day, rows in inventory.rows_by_day(source).items():
        if day <= as_of:
            by_month[month_key(day)] += rows
        else:
            later += rows
    line_breaks = all(file.ending == "line_break" for file in inventory.files[source])
    return Delivered(dict(by_month), inventory.rows(source) - later, line_breaks)


def _summary(inventory: Inventory, as_of: date) -> dict[Source, dict[str, object]]:
    return {source: asdict(_delivered(inventory, source, as_of)) for source in inventory.files}


def _delivered_for(stored: StoredMonth, accepted: dict) -> dict[str, Delivered]:
    sources = (
        accepted["sources"] if accepted.get("run_id") == stored.run_id else _read(stored.folder / _DELIVERY)
    )
    return {source: Delivered(**each) for source, each in sources.items()} or _from_tables(stored)


def _from_tables(stored: StoredMonth) -> dict[str, Delivered]:
    """The first two releases noted no delivery, but their tables count the claims of each month."""
    import polars as pl

    with suppress(FileNotFoundError, pl.exceptions.PolarsError):
        claims, counts = (
            pl.read_parquet((stored.folder / f"{name}.parquet").read_bytes())
            for name in ("reported_claims", "row_counts")
        )
        months = (
            claims.filter(pl.col("claims") > 0, product=ALL, mode=ALL).group_by("month").agg(pl.sum("claims"))
        )
        known = counts.filter(source="claims").select(pl.col("rows_in") - pl.col("rows_not_yet_known")).item()
        return {
            "claims": Delivered({month_key(day): n for day, n in months["month", "claims"].rows()}, known)
        }
    return {}


def _read(file: Path) -> dict:
    try:
        return dict(json.loads(file.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}
