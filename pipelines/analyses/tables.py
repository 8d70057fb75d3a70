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


def texts(values: Iterable[str | None]) -> np.ndarray:
    return np.array(list(values), dtype=object)


def as_tables(parts: Iterable[Part]) -> Tables:
    findings, tables = [], defaultdict(list)
    for part in parts:
        if isinstance(part, Finding):
            findings.append(part)
        else:
            tables[part[0]].append(part[1])
    frames = {name: as_frame(each) for name, each in tables.items()}
    return frames | {"diagnostics": diagnostics_table(findings)}


def as_frame(parts: Sequence[Columns]) -> pl.DataFrame:
    """A value that is absent, NaN or infinite becomes null."""
    sizes = [next(len(each) for each in part.values() if isinstance(each, np.ndarray)) for part in parts]
    names = dict.fromkeys(name for part in parts for name in part)
    return pl.DataFrame([_column(name, [part.get(name) for part in parts], sizes) for name in names])


def _column(name: str, pieces: list[Any], sizes: list[int]) -> pl.Series:
    arrays = [piece for piece in pieces if isinstance(piece, np.ndarray)]
    if not arrays:
        column = pl.Series(name, pieces, strict=False).gather(np.repeat(np.arange(len(sizes)), sizes))
        return column.fill_nan(None) if column.dtype.is_float() else column
    values = np.concatenate(
        [
            piece if isinstance(piece, np.ndarray) else np.full(size, piece or 0, arrays[0].dtype)
            for piece, size in zip(pieces, sizes, strict=True)
        ]
    )
    missing = np.repeat([piece is None for piece in pieces], sizes)
    if values.dtype == object:
        values[missing] = None
        return pl.Series(name, values.tolist(), pl.String)
    return pl.Series(name, values).scatter(np.flatnonzero(missing | ~np.isfinite(values)), None)
