"""The stored results. A month is the folder `results/2024-06.N` with the highest N, or its close's copy."""

import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

from pipelines.errors import RunError
from pipelines.months import month_end, month_start
from pipelines.release import VERSION
from pipelines.warehouse.checksums import damaged_files
from pipelines.warehouse.close_log import closed_months
from pipelines.warehouse.layout import Warehouse

_FOLDER = re.compile(r"(\d{4}-(?:0[1-9]|1[0-2]))\.(\d+)")
_MANIFEST = "month.json"
# These are kept for the newest month alone, and outside the manifest: they can be as long as the input files.
USED_CLAIMS, SIGNAL_UNITS = "used_claims", "signal_units"
COMPARED = ("compared_units", "compared_exposure", "compared_claims")  # what `warranty compare` reads
NEWEST_ONLY = (USED_CLAIMS, SIGNAL_UNITS, *COMPARED)


@dataclass(frozen=True)
class Basis:
    """Digests of what a month's results depend on."""

    inputs: str
    settings: str
    release: str
    closes: str = ""  # the earlier months that were closed, each with its run


@dataclass(frozen=True)
class StoredMonth:
    """One whose manifest cannot be read has no run, basis or tables, and `damage` says so."""

    folder: Path
    as_of: date
    run_id: str = ""
    basis: Basis = Basis("", "", "")
    tables: tuple[str, ...] = ()
    version: str = ""  # of the release that computed it

    def damage(self, quick: bool = False) -> list[str]:
        """The names of its files that are gone or changed."""
        required = [_MANIFEST, *(f"{table}.parquet" for table in self.tables)]
        return damaged_files(self.folder, required, quick) if self.run_id else [_MANIFEST]

    def require_whole(self, named: Path | None = None) -> None:
        if damage := self.damage():
            raise damaged(named or self.folder, ", ".join(damage))

    def newest_only(self) -> list[Path]:
        """Its long tables, which are no part of the record."""
        return [
            file for file in self.folder.glob("*.parquet") if self.tables and file.stem not in self.tables
        ]

    def record(self) -> dict[str, Any]:
        """Its row of `runs`."""
        import polars as pl

        return pl.read_parquet((self.folder / "runs.parquet").read_bytes()).row(0, named=True)


@dataclass(frozen=True)
class EarlierCounts:
    as_of: date
    rows: dict[str, tuple[int, int]]  # by source: used, and left out


def stored_months(warehouse: Warehouse) -> dict[str, StoredMonth]:
    """By month, oldest first. It takes no lock, and starts again if a month is replaced meanwhile."""
    while True:
        versions = versions_in(warehouse.results)
        folders = {month: folder for month, _, folder in versions}
        folders |= {month: close.folder for month, close in closed_months(warehouse).items()}
        months = {month: read_month(folders[month]) for month in sorted(folders)}
        if all(each.run_id for each in months.values()) or versions == versions_in(warehouse.results):
            return months


def kept_results(warehouse: Warehouse, month: str) -> dict[int, StoredMonth]:
    """The month's replaced results by their number, in the order in which they were replaced."""
    return {number: read_month(each) for key, number, each in versions_in(warehouse.replaced) if key == month}


def earlier_counts(warehouse: Warehouse, as_of: date) -> EarlierCounts | None:
    """Of the newest result up to that day: a later one can only know more rows."""
    import polars as pl

    for stored in [each for each in stored_months(warehouse).values() if each.as_of <= as_of][-1:]:
        with suppress(FileNotFoundError, pl.exceptions.PolarsError):  # damaged, which running it again mends
            counts = pl.read_parquet((stored.folder / "row_counts.parquet").read_bytes())
            rows = counts["source", "rows_used", "rows_rejected"].rows()
            return EarlierCounts(stored.as_of, {source: (used, rejected) for source, used, rejected in rows})
    return None


def write_manifest(folder: Path, as_of: date, run_id: str, basis: Basis) -> None:
    digests = asdict(basis)
    closes = digests.pop("closes")  # earlier releases would take a further key in "basis" for damage
    manifest = {
        "as_of": as_of.isoformat(),
        "run_id": run_id,
        "version": VERSION,
        "basis": digests,
        "closes": closes,
        "tables": sorted(file.stem for file in folder.glob("*.parquet")),
    }
    (folder / _MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")


def versions_in(parent: Path) -> list[tuple[str, int, Path]]:
    """The month, number and folder of each result there, in that order."""
    named = ((_FOLDER.fullmatch(folder.name), folder) for folder in parent.glob("*/"))
    return sorted((name[1], int(name[2]), folder) for name, folder in named if name)


def read_month(folder: Path) -> StoredMonth:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        as_of, tables = date.fromisoformat(manifest["as_of"]), tuple(manifest["tables"])
        basis = Basis(**manifest["basis"], closes=manifest.get("closes", ""))
        # The first two releases noted no version, and only the second had accruals.
        release = manifest.get("version", "0.2.0" if "accruals" in tables else "0.1.0")
        return StoredMonth(folder, as_of, manifest["run_id"], basis, tables, release)
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return StoredMonth(folder, month_end(month_start(folder.name)))


def damaged(folder: Path, cause: object) -> RunError:
    month = folder.name[:7]
    return RunError(
        f"{folder}: this month's stored results are damaged ({cause}). `warranty run --as-of {month}` "
        "repairs them. To keep the figures as they were, restore the folder from a backup instead."
    )
