"""The stored results. A month is the folder `results/2024-06.N` with the highest N."""

import json
import re
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path

from pipelines.errors import InputError, RunError
from pipelines.months import month_key
from pipelines.warehouse.layout import Warehouse, move_into_place, scratch_name

_FOLDER = re.compile(r"(\d{4}-\d\d)\.(\d+)")
_MANIFEST = "month.json"
# Kept for the newest month alone, and outside the manifest: it is as long as the claims files.
USED_CLAIMS = "used_claims"
_VERSIONS_KEPT = 3


@dataclass(frozen=True)
class Basis:
    """Digests of what a month's results depend on."""

    inputs: str
    settings: str
    release: str
    closes: str = ""  # the earlier months that were closed, each with its run


@dataclass(frozen=True)
class StoredMonth:
    folder: Path
    as_of: date
    run_id: str
    basis: Basis
    tables: tuple[str, ...]


@dataclass(frozen=True)
class EarlierCounts:
    as_of: date
    rows: dict[str, tuple[int, int]]  # by source: used, and left out


def stored_months(warehouse: Warehouse) -> dict[str, StoredMonth]:
    """By month, oldest first. It takes no lock, and starts again if a month is replaced meanwhile."""
    while True:
        versions = _versions(warehouse.results)
        newest = {month: folder for month, _, folder in versions}
        try:
            return {month: read_month(folder) for month, folder in newest.items()}
        except RunError:
            if versions == _versions(warehouse.results):
                raise


def earlier_counts(warehouse: Warehouse, as_of: date) -> EarlierCounts | None:
    """Of the newest result up to that day: a later one can only know more rows."""
    earlier = [stored for stored in stored_months(warehouse).values() if stored.as_of <= as_of]
    return _counts(earlier[-1]) if earlier else None


def write_manifest(folder: Path, as_of: date, run_id: str, basis: Basis) -> None:
    tables = sorted(file.stem for file in folder.glob("*.parquet"))
    digests = asdict(basis)
    closes = digests.pop("closes")  # earlier releases would take a further key in "basis" for damage
    manifest = {"as_of": str(as_of), "run_id": run_id, "basis": digests, "closes": closes, "tables": tables}
    (folder / _MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")


def store_month(warehouse: Warehouse, finished: Path) -> None:
    """One rename replaces the month. The caller holds the publish lock."""
    month = month_key(read_month(finished).as_of)
    versions = [*_versions(warehouse.results), *_versions(warehouse.replaced)]
    number = max((number for each, number, _ in versions if each == month), default=0)
    move_into_place(finished, warehouse.results / f"{month}.{number + 1}")


def retire_replaced(warehouse: Warehouse, scratch: Path) -> None:
    """A result is kept if other inputs replaced it: the last few, and the one that used the most rows."""
    versions = _versions(warehouse.results)
    newest = {month: folder for month, _, folder in versions}
    for _, _, folder in versions[:-1]:
        (folder / f"{USED_CLAIMS}.parquet").unlink(missing_ok=True)
    for month, _, folder in versions:
        if folder == newest[month]:
            continue
        if _is_whole(folder) and read_month(folder).basis.inputs != read_month(newest[month]).basis.inputs:
            _discard(warehouse.replaced / folder.name, scratch)
            move_into_place(folder, warehouse.replaced / folder.name)
            kept = [
                each for key, _, each in _versions(warehouse.replaced) if key == month and _is_whole(each)
            ]
            fullest = max(kept, key=lambda each: _rows_used(read_month(each)))
            for each in set(kept[:-_VERSIONS_KEPT]) - {fullest}:
                _discard(each, scratch)
        else:
            _discard(folder, scratch)


def _discard(folder: Path, scratch: Path) -> None:
    """It leaves at once, since what a crash left of it could otherwise be restored."""
    with suppress(OSError):  # gone already, or another user's
        shutil.rmtree(folder.rename(scratch_name(scratch)))


def restore_month(
    warehouse: Warehouse, month: str, version: int | None, scratch: Path
) -> tuple[int, list[int]]:
    """Stores a replaced result again, by default the last. Returns its number, and those then kept."""
    with warehouse.lock("publish"):
        kept = {number: folder for key, number, folder in _versions(warehouse.replaced) if key == month}
        version = max(kept, default=0) if version is None else version
        if version not in kept:
            choice = (
                f"Choose --version from {', '.join(map(str, kept))}."
                if kept
                else "Run it on the right files."
            )
            raise InputError(f"{warehouse.replaced}: holds no such result for {month}. {choice}")
        if not _is_whole(kept[version]):
            raise InputError(f"{kept[version]}: is incomplete. Delete it, and choose another --version.")
        store_month(warehouse, shutil.copytree(kept[version], scratch_name(scratch)))
        _discard(kept[version], scratch)
        retire_replaced(warehouse, scratch)
        return version, [number for key, number, _ in _versions(warehouse.replaced) if key == month]


def drop_months(warehouse: Warehouse, before: str, scratch: Path) -> list[str]:
    with warehouse.lock("publish"), warehouse.lock("staged"):
        months = sorted({month for month, _, _ in _versions(warehouse.results)})
        if months and months[-1] < before:
            raise InputError(
                f"{warehouse.results}: every month is before {before}. Keep at least {months[-1]}."
            )
        versions = [*_versions(warehouse.replaced), *_versions(warehouse.results)]
        staged = [folder for folder in warehouse.staged.glob("????-??") if folder.name < before]
        for folder in [*staged, *(folder for month, _, folder in versions if month < before)]:
            folder.rename(scratch_name(scratch))  # at once, so that no month is ever left in part
    return [month for month in months if month < before]


def _counts(stored: StoredMonth) -> EarlierCounts | None:
    """None for a damaged month, so that running it again mends it."""
    import polars as pl

    try:
        counts = pl.read_parquet((stored.folder / "row_counts.parquet").read_bytes())
    except (FileNotFoundError, pl.exceptions.PolarsError):
        return None
    rows = counts["source", "rows_used", "rows_rejected"].rows()
    return EarlierCounts(stored.as_of, {source: (used, rejected) for source, used, rejected in rows})


def _rows_used(stored: StoredMonth) -> int:
    return sum(used for used, _ in counts.rows.values()) if (counts := _counts(stored)) else 0


def _is_whole(folder: Path) -> bool:
    try:
        return all((folder / f"{table}.parquet").exists() for table in read_month(folder).tables)
    except RunError:
        return False


def _versions(parent: Path) -> list[tuple[str, int, Path]]:
    named = ((_FOLDER.fullmatch(folder.name), folder) for folder in parent.glob("*/"))
    return sorted((name[1], int(name[2]), folder) for name, folder in named if name)


def read_month(folder: Path) -> StoredMonth:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        as_of = date.fromisoformat(manifest["as_of"])
        basis = Basis(**manifest["basis"], closes=manifest.get("closes", ""))
        return StoredMonth(folder, as_of, manifest["run_id"], basis, tuple(manifest["tables"]))
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise damaged(folder, error) from error


def damaged(folder: Path, cause: Exception) -> RunError:
    return RunError(
        f"{folder}: this month's stored results are damaged ({cause}). Restore the folder from a backup, "
        "or delete it and run that month again."
    )
