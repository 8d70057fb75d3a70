"""The tables of each asset, as Parquet files, between their computation and their publication."""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from itertools import chain
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

from pipelines.months import month_key
from pipelines.warehouse.checksums import damaged_files, write_checksums
from pipelines.warehouse.close_log import CLOSES
from pipelines.warehouse.layout import Warehouse, link_or_copy, move_into_place, scratch_name
from pipelines.warehouse.schema import SchemaError, table_names


class StagedMonth:
    """Each step's tables are in the run's folder, and in `staged/` for later runs on the same `basis`."""

    def __init__(self, warehouse: Warehouse, work: Path, as_of: date, basis: str) -> None:
        self._warehouse, self._work, self._basis = warehouse, work, basis[:16]
        self._own, self._shared = work / as_of.isoformat(), warehouse.staged / month_key(as_of)

    def folder(self, step: str) -> Path:
        return self._shared / f"{step}.{self._basis}"

    def get(self, step: str) -> Mapping[str, pl.LazyFrame] | None:
        own = self._own / step
        with self._warehouse.lock("staged"):
            if not own.exists() and self.folder(step).exists() and not damaged_files(self.folder(step)):
                move_into_place(self._linked(self.folder(step).iterdir()), own)
        return _TablesIn(own) if own.exists() else None

    def __setitem__(self, step: str, tables: Mapping[str, pl.LazyFrame]) -> None:
        (draft := scratch_name(self._work)).mkdir()
        write_tables(tables, draft)
        write_checksums(draft)
        with self._warehouse.lock("staged"):
            for older in self._shared.glob(f"{step}.*"):
                older.rename(gone := scratch_name(self._work))  # at once, so that no part of it is ever taken
                shutil.rmtree(gone)
            move_into_place(self._linked(draft.iterdir()), self.folder(step))
            if not (self._own / step).exists():  # else a retry of this step, on another worker, came first
                self._own.mkdir(exist_ok=True)
                draft.rename(self._own / step)

    def gathered(self, runs: pl.DataFrame) -> Path:
        """A new folder with all of the month's tables. The diagnostics are those of their own step."""
        files = self._own.glob("*/*.parquet")
        folder = self._linked(
            file for file in files if file.stem != "diagnostics" or file.parent.name == file.stem
        )
        write_tables({"runs": runs.lazy()}, folder)
        if missing := set(table_names()) - {CLOSES, *(file.stem for file in folder.iterdir())}:
            raise SchemaError(f"No stage gives the table {', '.join(sorted(missing))} of sql/schema/.")
        return folder

    def _linked(self, files: Iterable[Path]) -> Path:
        (folder := scratch_name(self._work)).mkdir()
        for file in files:
            link_or_copy(file, folder / file.name)
        return folder


class _TablesIn(Mapping[str, pl.LazyFrame]):
    """Reads a file only when its table is asked for."""

    def __init__(self, folder: Path) -> None:
        self._files = {file.stem: file for file in sorted(folder.glob("*.parquet"))}

    def __getitem__(self, name: str) -> pl.LazyFrame:
        return pl.scan_parquet(self._files[name], glob=False, hive_partitioning=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)


def write_tables(tables: Mapping[str, pl.LazyFrame], folder: Path) -> None:
    for name, rows in tables.items():
        _write(rows, folder / f"{name}.parquet")


def write_batches(batches: Iterator[pl.DataFrame], file: Path) -> None:
    """For a table that is too long to hold. There must be a batch, if only an empty one."""
    first = next(batches)
    _write(register_io_source(lambda *_: chain([first], batches), schema=first.schema), file)


def _write(rows: pl.LazyFrame, file: Path) -> None:
    try:
        with file.open("wb") as opened:
            # With row groups of another size than its own, DuckDB compresses the rows twice as it loads them.
            rows.sink_parquet(opened, compression="lz4", statistics=False, row_group_size=122_880)
    except pl.exceptions.ComputeError as error:  # such as a full disk
        raise OSError(str(error)) from error
