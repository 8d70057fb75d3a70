"""Rows as plain columns, made into frames a batch at a time: many small frames cost more than the fits."""

import pickle
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import SpooledTemporaryFile
from threading import Lock
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import Ints, narrow
from pipelines.findings import Finding, diagnostics_table
from pipelines.progress import check_stop

_BATCH_ROWS, _MANY_NAMES = 100_000, 1000
_BYTES_IN_MEMORY = 16_000_000  # of each table, before its rows go to a file


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of texts as positions in a list, which is far cheaper to repeat than the texts are."""

    names: Sequence[str | None]
    codes: Ints

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Labels":
        return Labels(self.names, self.codes[rows])

    def trimmed(self) -> "Labels":
        """The same texts in less space. A block of rows needs few of a fleet's thousands of names."""
        first, last = (int(self.codes.min()), int(self.codes.max())) if len(self) else (0, 0)
        if len(self.names) < _MANY_NAMES or 2 * (last - first) > len(self.names):
            return Labels(self.names, narrow(self.codes))
        return Labels(self.names[first : last + 1], narrow(self.codes - first))


@dataclass(frozen=True)
class Mark:
    """The place among a stage's parts from which the next `Repeat` takes its rows."""


@dataclass(frozen=True)
class Repeat:
    """Stands for all rows and findings since the last `Mark`, again, as those of this product."""

    product: str


Tables = dict[str, pl.DataFrame]
Columns = dict[str, Any]
"""Each is a constant, an array (of objects for text) or `Labels`. At least one is not a constant."""
Part = tuple[str, Columns | pl.DataFrame] | tuple[str, Columns, int] | Finding | Mark | Repeat
"""Rows come with their table's name. A number after them, by default 0, puts them after those with less.
A frame is the whole table."""
Output = Tables | Iterable[Part]
"""What a stage gives: its whole tables, or their rows part by part, which need not be in memory together."""


def texts(values: Iterable[str | None]) -> np.ndarray:
    return np.array(list(values), dtype=object)


def rows_where(columns: Columns, kept: np.ndarray) -> Columns:
    """The rows for which the array of booleans is true."""
    if kept.all():
        return columns
    return {name: each[kept] if _varies(each) else each for name, each in columns.items()}


@dataclass(frozen=True)
class _Batch:
    place: int  # in the file
    rows: int
    rank: int
    changed: Columns  # constants that take the place of those in the file


class SpooledRows:
    """The rows of one table. Those of a long one wait in a nameless file in `folder`, if there is one.

    Iterating gives them as frames, one for each batch. A batch may lack some of the `columns`.
    """

    def __init__(self, folder: Path | None) -> None:
        self.columns: dict[str, None] = {}
        in_memory, place = (_BYTES_IN_MEMORY, str(folder)) if folder else (0, None)  # 0 is no limit
        self._file = SpooledTemporaryFile(in_memory, dir=place)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock, self._marked = Lock(), 0
        self._waiting, self._waiting_rows = list[Columns](), 0
        self._batches, self._rank = list[_Batch](), 0

    def add(self, part: Columns, rank: int = 0) -> None:
        if rank != self._rank:
            self.flush()
            self._rank = rank
        self.columns |= dict.fromkeys(part)
        size = _size(part)
        part = {name: each.trimmed() if isinstance(each, Labels) else each for name, each in part.items()}
        for start in range(0, max(size, 1), _BATCH_ROWS):
            rows = slice(start, start + _BATCH_ROWS)
            self._waiting.append({name: each[rows] if _varies(each) else each for name, each in part.items()})
            self._waiting_rows += min(size - start, _BATCH_ROWS)
            if self._waiting_rows >= _BATCH_ROWS:
                self.flush()

    def flush(self) -> None:
        if self._waiting:
            self._batches.append(_Batch(self._file.tell(), self._waiting_rows, self._rank, {}))
            pickle.dump(self._waiting, self._file, protocol=5)
        self._waiting, self._waiting_rows = [], 0

    def mark(self) -> None:
        self.flush()
        self._marked = len(self._batches)

    def repeat(self, changed: Columns) -> None:
        self.flush()
        self._batches += [replace(each, changed=changed) for each in self._batches[self._marked :]]

    def __len__(self) -> int:
        return sum(each.rows for each in self._batches)

    def __iter__(self) -> Iterator[pl.DataFrame]:
        parts, rows = list[Columns](), 0
        for batch in sorted(self._batches, key=lambda each: each.rank):
            with self._lock:
                self._file.seek(batch.place)
                parts += [part | batch.changed for part in pickle.load(self._file)]
            if (rows := rows + batch.rows) >= _BATCH_ROWS:
                yield _as_frame(parts)
                parts, rows = [], 0
        if parts:
            yield _as_frame(parts)


def spooled_tables(parts: Iterable[Part], folder: Path | None) -> dict[str, SpooledRows | pl.DataFrame]:
    """Gathers the parts by table, and the findings into `diagnostics`. It can be stopped after each part."""
    findings, marked, whole = list[Finding](), 0, Tables()
    tables = defaultdict[str, SpooledRows](lambda: SpooledRows(folder))
    for part in parts:
        check_stop()
        if isinstance(part, Finding):
            findings.append(part)
        elif isinstance(part, Mark):
            marked = len(findings)
            for rows in tables.values():
                rows.mark()
        elif isinstance(part, Repeat):
            findings += [replace(each, product=part.product) for each in findings[marked:]]
            for rows in tables.values():
                rows.repeat({"product": part.product})
        elif isinstance(part[1], pl.DataFrame):
            whole[part[0]] = part[1]
        else:
            tables[part[0]].add(part[1], *part[2:])
    for rows in tables.values():
        rows.flush()
    return {**tables, **whole, "diagnostics": diagnostics_table(findings)}


def _varies(column: Any) -> bool:
    return isinstance(column, np.ndarray | Labels)


def _size(part: Columns) -> int:
    return next(len(each) for each in part.values() if _varies(each))


def _as_frame(parts: Sequence[Columns]) -> pl.DataFrame:
    """A value that is absent, NaN or infinite becomes null."""
    sizes = [_size(part) for part in parts]
    part_of_row = pl.Series(np.arange(len(parts), dtype=np.uint32).repeat(sizes))

    def column(name: str) -> pl.Series:
        pieces = [part.get(name) for part in parts]
        varying = next(filter(_varies, pieces), None)
        if varying is None:
            constants = pl.Series(pieces, strict=False)
            return (constants.fill_nan(None) if constants.dtype.is_float() else constants).gather(part_of_row)
        if isinstance(varying, Labels) or varying.dtype == object:
            return _text_column(list(map(_as_labels, pieces, sizes)))
        return _number_column(pieces, sizes, varying.dtype)

    names = dict.fromkeys(name for part in parts for name in part)
    return pl.DataFrame({name: column(name) for name in names})


def _number_column(pieces: list[Any], sizes: list[int], kind: np.dtype) -> pl.Series:
    filled = [
        piece if isinstance(piece, np.ndarray) else np.full(size, piece or 0, kind)
        for piece, size in zip(pieces, sizes, strict=True)
    ]
    values = filled[0] if len(filled) == 1 else np.concatenate(filled)
    valid = np.repeat([piece is not None for piece in pieces], sizes) & np.isfinite(values)
    return pl.Series(values) if valid.all() else pl.Series(values).set(pl.Series(~valid), None)


def _as_labels(piece: Any, size: int) -> Labels:
    """Each run of equal texts in an array becomes one name."""
    if isinstance(piece, Labels):
        return piece
    if not isinstance(piece, np.ndarray):
        return Labels([piece], np.zeros(size, dtype=np.int64))
    starts = np.ones(size, dtype=bool)
    starts[1:] = piece[1:] != piece[:-1]
    return Labels(piece[starts].tolist(), starts.cumsum() - 1)


def _text_column(pieces: list[Labels]) -> pl.Series:
    names, offsets = list[str | None](), dict[int, int]()
    for piece in pieces:
        if id(piece.names) not in offsets:
            offsets[id(piece.names)] = len(names)
            names += piece.names
    codes = np.concatenate([piece.codes + offsets[id(piece.names)] for piece in pieces])
    return pl.Series(names, dtype=pl.String).gather(codes.astype(np.uint32))
