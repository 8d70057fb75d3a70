"""Reads JSON lines: one record a line, whose keys are the headers."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

import polars as pl
from pydantic_core import from_json

from pipelines.errors import InputError
from pipelines.ingest.reading.delimited import check_fields, text_blocks
from pipelines.ingest.reading.encoding import Encoding, detect_encoding
from pipelines.ingest.reading.header import header_names
from pipelines.ingest.reading.signatures import unpacking
from pipelines.ingest.reading.table import BATCH_CELLS, MAX_COLUMNS, Table, is_too_sparse
from pipelines.ingest.reading.typed_cells import from_objects, text_cells

_MAX_DEPTH = 20
_BLOCK = 4_000_000
# An object with more keys than this, of which each record has under a tenth, is a list by another name.
_FEW_KEYS, _KEYS_PER_ENTRY = 200, 10
_Record = dict[str, Any]


@dataclass
class _Keys:
    """The keys that were met at one place in the records, each with the keys within it."""

    within: "dict[str, _Keys]" = field(default_factory=dict)
    objects: int = 0
    entries: int = 0

    def learn(self, objects: list[_Record]) -> None:
        self.objects += len(objects)
        self.entries += sum(map(len, objects))
        new = (key for key in dict.fromkeys(chain.from_iterable(objects)) if key not in self.within)
        self.within |= {key: _Keys() for key in islice(new, MAX_COLUMNS + 1 - len(self.within))}
        if dict in set(map(type, chain.from_iterable(map(dict.values, objects)))):
            nested = defaultdict(list)
            for key, value in chain.from_iterable(map(dict.items, objects)):
                if type(value) is dict and key in self.within:
                    nested[key].append(value)
            for key, inner in nested.items():
                self.within[key].learn(inner)

    def paths(self) -> Iterator[tuple[str, ...]]:
        """The keys that lead to each column. An object whose keys are data, such as part numbers, is one."""
        for key, inner in self.within.items():
            paths = list(inner.paths())
            usual = inner.all_entries() / max(inner.objects, 1)
            is_data = len(paths) > min(MAX_COLUMNS, max(_FEW_KEYS, _KEYS_PER_ENTRY * usual))
            yield from [(key,)] if is_data or not paths else ((key, *path) for path in paths)

    def all_entries(self) -> int:
        return self.entries + sum(inner.all_entries() for inner in self.within.values())


def open_json_lines(path: Path, stated_encoding: str | None) -> Table:
    """A key may first appear on any line, so the file is read once for its keys and again for its rows."""
    with unpacking(path):
        encoding = detect_encoding(path, stated_encoding)
    keys = _Keys()
    for _, records in _blocks(path, encoding):
        keys.learn(records)
    paths = list(keys.paths())
    if len(paths) > MAX_COLUMNS:
        raise InputError(
            f"{path}: has over {MAX_COLUMNS:,} different keys, and the limit is {MAX_COLUMNS:,}. Export only "
            "the keys that are needed."
        )
    if is_too_sparse(keys.objects * len(paths), keys.all_entries()):
        raise InputError(
            f"{path}: its records lack nearly all of its {len(paths):,} keys. Export only the keys that are "
            "needed."
        )
    step = BATCH_CELLS // max(1, len(paths))

    def batches() -> Iterator[pl.DataFrame]:
        for lines, records in _blocks(path, encoding):
            for start in range(0, len(records), step):
                some = records[start : start + step]
                typed = pl.DataFrame({str(n): from_objects(_values(some, at)) for n, at in enumerate(paths)})
                batch = typed.select(*text_cells(typed.dtypes), line=pl.Series(lines[start : start + step]))
                yield check_fields(path, batch)

    headers = header_names([".".join(at) for at in paths])
    return Table(str(path), headers, batches, notes=encoding.notes, warnings=encoding.warnings)


def _values(records: list[_Record], path: tuple[str, ...]) -> list[Any]:
    values: list[Any] = records
    for key in path:
        values = [value.get(key) if type(value) is dict else None for value in values]
    return values


def _blocks(path: Path, encoding: Encoding) -> Iterator[tuple[list[int], list[_Record]]]:
    """Line numbers, and the records on those lines."""
    for first, block in text_blocks(path, encoding, _BLOCK):
        if not block.isspace():
            texts = block.split("\n")
            lines = [line for line, text in enumerate(texts, first) if text and not text.isspace()]
            yield lines, [_record(path, line, texts[line - first]) for line in lines]


def _record(path: Path, line: int, text: str) -> _Record:
    if text.count("{") + text.count("[") > _MAX_DEPTH and _is_too_deep(text):
        raise InputError(
            f"{path}, line {line}: has brackets that are not closed, or more than {_MAX_DEPTH} deep. "
            "Write one flat record a line."
        )
    try:
        record = from_json(text, allow_inf_nan=False, cache_strings="keys")
    except ValueError:
        record = None
    if type(record) is not dict:
        raise InputError(
            f"{path}, line {line}: is not one whole JSON record. Write JSON lines, with one record a line "
            "and null for a missing value, or save it as CSV."
        )
    return record


def _is_too_deep(text: str) -> bool:
    brackets = re.sub(r'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]+', "", text)
    for _ in range(_MAX_DEPTH):
        brackets = re.sub(r"\[\]|\{\}", "", brackets)
    return bool(brackets)
