"""Parses many small files as one batch and into one table, since each call of Polars or DuckDB has a cost.

Each file still has its own encoding, header, date order and decimal mark, and gives the rows and facts that
it would give alone. Files are only prepared together once these are known to be alike.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
import polars as pl

from pipelines.config.inputs import Inputs, Source
from pipelines.database import Connection
from pipelines.errors import InputError
from pipelines.ingest.cells import UnlikeFiles
from pipelines.ingest.parsing import FileFacts, finished, is_chart, matched, opened
from pipelines.ingest.reading.formats import Frame, Origin
from pipelines.ingest.reading.table import BATCH_CELLS, MAX_DATE_SPELLINGS, Table, whole_table
from pipelines.ingest.remote.copies import remote_name
from pipelines.ingest.store import add_shared_rows, create_shared_rows

# Other formats may hold many times their size.
_SMALL_TEXT_BYTES, _SMALL_BYTES = 8_000_000, 1_000_000
# So that no batch has more different dates than one file may.
_BATCH_ROWS = MAX_DATE_SPELLINGS


def small_ones(origins: Sequence[Origin], source: Source, inputs: Inputs) -> list[int]:
    """The places of the files that are worth parsing together."""
    small = [number for number, origin in enumerate(origins) if _is_small(origin)]
    return small if len(small) > 1 and not is_chart(source, inputs) else []


def _is_small(origin: Origin) -> bool:
    if isinstance(origin, Frame):
        return origin.rows.height <= _BATCH_ROWS
    is_text = Path(remote_name(origin) or origin).suffix.lower() in (".csv", ".tsv", ".txt")
    return origin.stat().st_size <= (_SMALL_TEXT_BYTES if is_text else _SMALL_BYTES)


def parse_together(
    connection: Connection,
    origins: Sequence[Origin],
    source: Source,
    inputs: Inputs,
    sales: Collection[Origin],
    scratch: Path,
    lookup_files: Sequence[Origin] = (),
) -> dict[int, FileFacts]:
    """As `parse`. A file's place in `origins` is its `part`. One that proves too long is left out."""
    create_shared_rows(connection, source)
    writer = _Writer(connection, source, inputs, scratch, lookup_files)
    waiting: list[_File] = []
    rows = 0
    for part, origin in enumerate(origins):
        with opened(origin, source, inputs, origin in sales, scratch) as (table, beside_sales):
            batches = list(islice(table.batches(), 2)) or [whole_table(table)]
        if len(batches) > 1 or (height := batches[0].height) > _BATCH_ROWS:
            continue
        if rows + height > min(_BATCH_ROWS, BATCH_CELLS // len(table.headers or "1")):
            writer.write_all(waiting)
            waiting, rows = [], 0
        waiting.append(_File(part, table, beside_sales, batches[0]))
        rows += height
    writer.write_all(waiting)
    return finished(connection, dict(sorted(writer.facts.items())), writer.check_zeros, source, inputs)


@dataclass(frozen=True, eq=False)
class _File:
    part: int
    table: Table
    beside_sales: bool
    cells: pl.DataFrame

    @property
    def layout(self) -> Hashable:
        table = self.table
        return (
            table.headers,
            table.header_line,
            table.separator,
            table.from_1904,
            table.may_lack_values,
            self.beside_sales,
        )


class _Writer:
    def __init__(
        self, connection: Connection, source: Source, inputs: Inputs, scratch: Path, lookups: Sequence[Origin]
    ) -> None:
        self._connection, self._source = connection, source
        self._settings = source, inputs, scratch, lookups
        self.facts: dict[int, FileFacts] = {}
        self.check_zeros = False

    def write_all(self, files: list[_File]) -> None:
        self._write_by(files, [file.layout for file in files])

    def _write_by(self, files: list[_File], kinds: Sequence[Hashable]) -> None:
        groups: dict[Hashable, list[_File]] = defaultdict(list)
        for file, kind in zip(files, kinds, strict=True):
            groups[kind].append(file)
        for group in groups.values():
            if (further := self._try(group)) is not None:
                self._write_by(group, further)

    def _try(self, files: list[_File]) -> Sequence[Hashable] | None:
        """Writes the files, or says how to divide them."""
        try:
            self._write(files)
        except UnlikeFiles as unlike:
            return unlike.styles
        except InputError:
            if len(files) == 1:
                raise
            # Halving finds the file at fault, or shows that a cap was only passed by all of them together.
            return [2 * number < len(files) for number in range(len(files))]
        return None

    def _write(self, files: list[_File]) -> None:
        batch = pl.concat([file.cells for file in files], how="diagonal", rechunk=True)
        batch = batch.with_columns(part=np.repeat(np.arange(len(files)), [f.cells.height for f in files]))
        table, prepared = replace(files[0].table, batches=lambda: iter([batch])), list[pl.DataFrame]()

        def keep(batches: Iterator[pl.DataFrame]) -> None:
            prepared[:] = batches

        job = matched(table, *self._settings)
        outcome = job.run(keep, [file.table for file in files], files[0].beside_sales, {})
        parts = [file.part for file in files]
        rows = prepared[0].with_columns(part=pl.Series(parts).gather(prepared[0]["part"]))
        add_shared_rows(self._connection, rows, table, self._source)
        self.facts |= dict(zip(parts, outcome.facts, strict=True))
        self.check_zeros |= outcome.may_differ_by_zeros
