"""Result tables as Parquet files with the columns and types of the published schema."""

import io
from collections.abc import Mapping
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


def read_tables(folder: Path) -> dict[str, pl.DataFrame]:
    return {file.stem: pl.read_parquet(file.read_bytes()) for file in sorted(folder.glob("*.parquet"))}
