"""The stored results. A month is the folder `results/2024-06.N` with the highest N."""

import json
import re
import shutil
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path

from pipelines.errors import RunError
from pipelines.months import month_key
from pipelines.warehouse.layout import Warehouse, move_into_place

_FOLDER = re.compile(r"(\d{4}-\d\d)\.(\d+)")
_MANIFEST = "month.json"


@dataclass(frozen=True)
class Basis:
    """Digests of what a month's results depend on."""

    inputs: str
    settings: str
    release: str


@dataclass(frozen=True)
class StoredMonth:
    folder: Path
    as_of: date
    run_id: str
    basis: Basis
    tables: tuple[str, ...]


def stored_months(warehouse: Warehouse) -> dict[str, StoredMonth]:
    """By month, oldest first. The caller holds the publish lock."""
    newest = {month: folder for month, _, folder in _versions(warehouse)}
    return {month: _read(folder) for month, folder in newest.items()}


def write_manifest(folder: Path, as_of: date, run_id: str, basis: Basis) -> None:
    tables = sorted(file.stem for file in folder.glob("*.parquet"))
    manifest = {"as_of": as_of.isoformat(), "run_id": run_id, "basis": asdict(basis), "tables": tables}
    (folder / _MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")


def store_month(warehouse: Warehouse, finished: Path) -> None:
    """One rename replaces the month. The caller holds the publish lock."""
    month = month_key(_read(finished).as_of)
    number = max((number for each, number, _ in _versions(warehouse) if each == month), default=0)
    move_into_place(finished, warehouse.results / f"{month}.{number + 1}")


def remove_replaced(warehouse: Warehouse) -> None:
    versions = _versions(warehouse)
    newest = {month: folder for month, _, folder in versions}
    for month, _, folder in versions:
        if folder != newest[month]:
            shutil.rmtree(folder, ignore_errors=True)


def _versions(warehouse: Warehouse) -> list[tuple[str, int, Path]]:
    named = ((_FOLDER.fullmatch(folder.name), folder) for folder in warehouse.results.glob("*/"))
    return sorted((name[1], int(name[2]), folder) for name, folder in named if name)


def _read(folder: Path) -> StoredMonth:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        as_of, basis = date.fromisoformat(manifest["as_of"]), Basis(**manifest["basis"])
        return StoredMonth(folder, as_of, manifest["run_id"], basis, tuple(manifest["tables"]))
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise damaged(folder, error) from error


def damaged(folder: Path, cause: Exception) -> RunError:
    return RunError(
        f"{folder}: this month's stored results are damaged ({cause}). Restore the folder from a backup, "
        "or delete it and run that month again."
    )
