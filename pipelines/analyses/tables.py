"""Rows as plain columns, made into one frame per table: many small frames would cost more than the fits."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from pipelines.findings import Finding, diagnostics_table

Tables = dict[str, pl.DataFrame]
Columns = dict[str, Any]
"""Each is a constant or an array, of objects for text. At least one is an array."""
Part = tuple[str, Columns] | Finding
Output = Tables | Iterable[Part]
"""What a stage gives: its whole tables, or their rows part by part, which need not be in memory together."""

_BATCH_ROWS = 50_000


def texts(values: Iterable[str | None]) -> np.ndarray:
    return np.array(list(values), dtype=object)


def as_tables(parts: Iterable[Part]) -> Tables:
    """Text is categorical until it is stored: as strings, labels would take more memory than the numbers."""
    findings, tables = [], defaultdict[str, _Rows](_Rows)
    for part in parts:
        if isinstance(part, Finding):
            findings.append(part)
        else:
            tables[part[0]].add(part[1])
    frames = {name: rows.frame() for name, rows in tables.items()}
    return frames | {"diagnostics": diagnostics_table(findings)}


class _Rows:
    """Short parts are joined a batch at a time. A long one keeps its arrays, which are not copied."""

    def __init__(self) -> None:
        self._frames: list[pl.DataFrame] = []
        self._waiting: list[Columns] = []
        self._length = 0

    def add(self, part: Columns) -> None:
        if _size(part) >= _BATCH_ROWS:
            self._flush()
        self._waiting.append(part)
        self._length += _size(part)
        if self._length >= _BATCH_ROWS:
            self._flush()

    def frame(self) -> pl.DataFrame:
        self._flush()
        return pl.concat(self._frames, how="diagonal_relaxed", rechunk=False)

    def _flush(self) -> None:
        if self._waiting:
            self._frames.append(_as_frame(self._waiting))
        self._waiting, self._length = [], 0


def _size(part: Columns) -> int:
    return next(len(each) for each in part.values() if isinstance(each, np.ndarray))


def _as_frame(parts: Sequence[Columns]) -> pl.DataFrame:
    """A value that is absent, NaN or infinite becomes null."""
    sizes = [_size(part) for part in parts]
    names = dict.fromkeys(name for part in parts for name in part)
    return pl.DataFrame([_column(name, [part.get(name) for part in parts], sizes) for name in names])


def _column(name: str, pieces: list[Any], sizes: list[int]) -> pl.Series:
    arrays = [piece for piece in pieces if isinstance(piece, np.ndarray)]
    if not arrays:
        column = pl.Series(name, pieces, strict=False)
        column = column.cast(pl.Categorical) if column.dtype == pl.String else column
        column = column.fill_nan(None) if column.dtype.is_float() else column
        return column.gather(np.arange(len(sizes), dtype=np.uint32).repeat(sizes))
    filled = [
        piece if isinstance(piece, np.ndarray) else np.full(size, piece or 0, arrays[0].dtype)
        for piece, size in zip(pieces, sizes, strict=True)
    ]
    values = filled[0] if len(filled) == 1 else np.concatenate(filled)
    missing = np.repeat([piece is None for piece in pieces], sizes)
    if values.dtype == object:
        return _texts_column(name, np.where(missing, np.array(None), values) if missing.any() else values)
    column, nulls = pl.Series(name, values), np.flatnonzero(missing | ~np.isfinite(values))
    return column.scatter(nulls, None) if len(nulls) else column


def _texts_column(name: str, values: np.ndarray) -> pl.Series:
    """Each run of equal labels is converted once."""
    starts = np.ones(len(values), dtype=bool)
    starts[1:] = values[1:] != values[:-1]
    labels = pl.Series(name, values[starts].tolist(), pl.String).cast(pl.Categorical)
    return labels.gather(starts.cumsum(dtype=np.uint32) - 1)
