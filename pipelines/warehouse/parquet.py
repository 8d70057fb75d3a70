"""Result tables as Parquet files with the columns and types of the published schema."""

import io
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path

import polars as pl

from pipelines.warehouse.schema import frame_schemas


def conformed(tables: Mapping[str, pl.DataFrame], as_of: date) -> dict[str, pl.DataFrame]:
    schemas = frame_schemas()
    return {name: _conformed(frame, schemas[name], as_of) for name, frame in tables.items()}


def _conformed(frame: pl.DataFrame, schema: pl.Schema, as_of: date) -> pl.DataFrame:
    if frame.is_empty():
        return pl.DataFrame(schema=schema)
    absent = (pl.lit(None).alias(name) for name in schema if name not in frame.columns)
    return frame.with_columns(absent).with_columns(as_of=as_of).select(list(schema)).cast(schema)


def write_tables(tables: Mapping[str, pl.DataFrame], folder: Path) -> None:
    folder.mkdir()
    for name, frame in tables.items():
        # Through memory, so that a full disk raises Python's own error.
        frame.write_parquet(content := io.BytesIO(), compression="lz4", statistics=False)
        (folder / f"{name}.parquet").write_bytes(content.getbuffer())


class StoredTables(Mapping[str, pl.DataFrame]):
    """A folder's tables, each read when it is asked for."""

    def __init__(self, folder: Path) -> None:
        self._files = {file.stem: file for file in sorted(folder.glob("*.parquet"))}

    def __getitem__(self, name: str) -> pl.DataFrame:
        return pl.read_parquet(self._files[name].read_bytes())

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)

    def scans(self) -> dict[str, pl.LazyFrame]:
        return {name: pl.scan_parquet(file.read_bytes()) for name, file in self._files.items()}
