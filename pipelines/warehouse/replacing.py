"""Everything that changes which result stands for a month. None of it changes a closed month."""

import shutil
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from pipelines.errors import InputError
from pipelines.months import month_end, month_key
from pipelines.warehouse.checksums import CHECKSUMS
from pipelines.warehouse.close_log import closed_months
from pipelines.warehouse.layout import Warehouse, move_into_place, scratch_name
from pipelines.warehouse.stored_months import StoredMonth, kept_results, read_month, versions_in

# A daily schedule replaces a provisional result thirty times a month.
_PROVISIONAL_KEPT = 3


def store_month(warehouse: Warehouse, finished: Path) -> bool:
    """One rename replaces the month, unless it is closed. The caller holds the publish lock."""
    month = month_key(read_month(finished).as_of)
    if is_open := month not in closed_months(warehouse):
        _add_version(warehouse, month, finished)
    return is_open


def _add_version(warehouse: Warehouse, month: str, finished: Path) -> None:
    versions = [*versions_in(warehouse.results), *versions_in(warehouse.replaced)]
    number = max((number for each, number, _ in versions if each == month), default=0)
    move_into_place(finished, warehouse.results / f"{month}.{number + 1}")


def retire_replaced(warehouse: Warehouse, scratch: Path) -> None:
    """Keeps each replaced result, unless it is damaged or its successor has the very same basis."""
    versions = versions_in(warehouse.results)
    newest = {month: folder for month, _, folder in versions}
    for _, _, folder in versions[:-1]:
        for file in read_month(folder).newest_only():
            file.unlink(missing_ok=True)
    for month, _, folder in versions:
        if folder == newest[month]:
            continue
        replaced = read_month(folder)
        if replaced.basis == read_month(newest[month]).basis or replaced.damage(quick=True):
            _discard(folder, scratch)
            continue
        _discard(warehouse.replaced / folder.name, scratch)
        move_into_place(folder, warehouse.replaced / folder.name)
        kept = kept_results(warehouse, month).values()
        for each in [each for each in kept if each.as_of != month_end(each.as_of)][:-_PROVISIONAL_KEPT]:
            _discard(each.folder, scratch)


def _discard(folder: Path, scratch: Path) -> None:
    """It leaves at once, since what a crash left of it could otherwise be restored."""
    with suppress(OSError):  # gone already, or another user's
        shutil.rmtree(folder.rename(scratch_name(scratch)))


def restore_month(
    warehouse: Warehouse, month: str, version: int | None, scratch: Path
) -> tuple[int, list[int]]:
    """Stores a replaced result again, by default the last. Returns its number, and those then kept."""
    with warehouse.lock("publish"):
        if close := closed_months(warehouse).get(month):
            raise InputError(close.refusal)
        kept = kept_results(warehouse, month)
        version = max(kept, default=0) if version is None else version
        if version not in kept:
            choice = (
                f"Choose --version from {', '.join(map(str, kept))}."
                if kept
                else f"`warranty run --as-of {month}` computes it from the files."
            )
            raise InputError(f"{warehouse.replaced}: holds no such result for {month}. {choice}")
        folder = kept[version].folder
        if damage := kept[version].damage():
            raise InputError(f"{folder}: is incomplete or damaged, in {damage[0]}. Choose another --version.")
        store_month(warehouse, shutil.copytree(folder, scratch_name(scratch)))
        _discard(folder, scratch)
        retire_replaced(warehouse, scratch)
        return version, list(kept_results(warehouse, month))


def drop_months(warehouse: Warehouse, before: str, scratch: Path) -> tuple[list[str], list[str]]:
    """Returns the months that were dropped, and those that stay because they are closed."""
    with warehouse.lock("publish"), warehouse.lock("staged"):
        closed = closed_months(warehouse)
        months = sorted({*closed, *(month for month, _, _ in versions_in(warehouse.results))})
        if months and months[-1] < before and months[-1] not in closed:
            raise InputError(
                f"{warehouse.results}: every month is before {before}. Keep at least {months[-1]}."
            )
        versions = [*versions_in(warehouse.replaced), *versions_in(warehouse.results)]
        for folder in [*warehouse.staged.glob("????-??"), *(folder for _, _, folder in versions)]:
            if folder.stem < before and folder.stem not in closed:
                folder.rename(scratch_name(scratch))  # at once, so that no month is ever left in part
    earlier = [month for month in months if month < before]
    return [month for month in earlier if month not in closed], [
        month for month in earlier if month in closed
    ]


def closed_twins(warehouse: Warehouse) -> dict[str, tuple[StoredMonth, StoredMonth | None]]:
    """The two copies of each closed month: that in `closes/`, and that in `results/` if it is there."""
    newest = {month: folder for month, _, folder in versions_in(warehouse.results)}
    twins = {}
    for month, close in closed_months(warehouse).items():
        twin = read_month(newest[month]) if month in newest else None
        twins[month] = read_month(close.folder), twin if twin and twin.run_id == close.run_id else None
    return twins


def mend_closed(warehouse: Warehouse, scratch: Path, thorough: Collection[str] = ()) -> list[str]:
    """Repairs either copy of a closed month from the other, and returns the months that needed it.

    This also undoes what an earlier release did to `results/`. The caller holds the publish lock.
    """
    mended = []
    for month, (booked, twin) in closed_twins(warehouse).items():
        quick = month not in thorough
        damage, twin_is_whole = booked.damage(quick), twin is not None and not twin.damage(quick)
        if twin and twin_is_whole and damage:
            for name in (*damage, CHECKSUMS):
                if (twin.folder / name).exists():
                    copy = shutil.copyfile(twin.folder / name, scratch_name(scratch))
                    move_into_place(copy, booked.folder / name)
            mended.append(month)
        elif not (twin_is_whole or damage):
            _add_version(warehouse, month, shutil.copytree(booked.folder, scratch_name(scratch)))
            mended.append(month)
    return mended
