"""Result tables as Parquet files with the columns and types of the published schema."""

import io
from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl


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
