"""Reads CSV and its kin in blocks: regular blocks with Polars, all others with Python's forgiving reader."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, AnyStr, TextIO

import numpy as np
import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.encoding import Encoding, detect_encoding, open_text, undecodable
from pipelines.ingest.reading.header import HeaderFinder, header_names
from pipelines.ingest.reading.quoting import Record, Splitter
from pipelines.ingest.reading.row_likeness import rows_above_header
from pipelines.ingest.reading.signatures import unpacking
from pipelines.ingest.reading.table import (
    BATCH_CELLS,
    MAX_FIELD_LENGTH,
    MAX_LINE_LENGTH,
    MAX_TITLE_ROWS,
    Table,
    cell,
    check_width,
)

_SEPARATORS = ",;\t|"
_BLOCK = 16_000_000
_SAMPLE = 200_000
# Rows that do not fit the header are not listed one by one if they are the most, and fill so many cells.
_MAX_MISFIT_CELLS = 1_000_000


def open_delimited(path: Path, find_header: HeaderFinder, stated_encoding: str | None) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    with unpacking(path):
        encoding = detect_encoding(path, stated_encoding)
    with _reading(path, encoding) as text:
        sample = _read_lines(path, text, _SAMPLE, 1).split("\n")[: 2 * MAX_TITLE_ROWS]
    separators = _SEPARATORS
    if declared := re.fullmatch(r'"?sep=([\t -~])"?[,;\t ]*', sample[0], re.IGNORECASE):
        separators, sample[0] = declared[1], ""
    choices = []
    # The separators that do not occur all give the same rows, so one stands for them.
    absent = [separator for separator in separators if not any(separator in line for line in sample)]
    for separator in (each for each in separators if each not in absent[1:]):
        records = list(Splitter(list(sample), 1, separator, iter(())).records())
        if header := find_header([record.cells for record in records]):
            choices.append((header, separator, records))
    if not choices:
        raise InputError(
            f"{path}: is empty, or starts with blank lines only. Export it with a header row on top."
        )
    header, separator, records = max(choices, key=lambda choice: choice[0].merit)
    record = records[header.position]
    check_width(str(path), len(record.cells))
    if record.may_hide_rows:
        raise InputError(
            f"{path}, line {record.line}: a quote in the header is only closed on line {record.last_line}, "
            "and takes in the rows up to there. Remove it."
        )
    headers = header_names(record.cells)
    body = _Body(path, encoding, separator, headers, record.last_line)
    warnings = (*encoding.warnings, *rows_above_header([each.cells for each in records], header.position))
    return Table(
        str(path),
        headers,
        body.batches,
        record.line,
        separator,
        encoding.notes,
        warnings,
        may_lack_values=False,
    )


@dataclass(frozen=True)
class _Body:
    path: Path
    encoding: Encoding
    separator: str
    headers: tuple[str, ...]
    lines_above: int

    def batches(self) -> Iterator[pl.DataFrame]:
        with _reading(self.path, self.encoding) as text:
            raw = text.buffer if self.encoding.plain else None

            def next_line() -> str:
                return (
                    raw.readline(MAX_LINE_LENGTH).decode(errors="replace")
                    if raw
                    else text.readline(MAX_LINE_LENGTH)
                )

            def next_block(line: int) -> bytes:
                return (
                    _read_lines(self.path, raw, _BLOCK, line)
                    if raw
                    else _read_lines(self.path, text, _BLOCK, line).encode()
                )

            for _ in range(self.lines_above):
                (raw or text).readline()
            line, rows, misfits = self.lines_above + 1, 0, 0
            while block := next_block(line):
                if (batch := self._regular(block, line)) is not None:
                    line, rows = line + batch.height, rows + batch.height
                    if batch[:, 0].has_nulls():
                        batch = batch.filter(pl.any_horizontal(pl.col(pl.String).is_not_null()))
                    yield batch if _has_short_lines(block) else check_fields(self.path, batch)
                    continue
                if not block.strip(self._blank.encode()):
                    line += _count(block, "\n")
                    continue
                lines = block.decode().removesuffix("\n").split("\n")
                splitter = Splitter(lines, line, self.separator, iter(next_line, ""), self._widths)
                for batch in self._irregular(splitter.records(self._blank)):
                    rows, misfits = rows + batch.height, misfits + batch["fault"].count()
                    if (
                        misfits > max(_MAX_MISFIT_CELLS / len(self.headers), rows / 2)
                        and batch["fault"].count()
                    ):
                        raise self._most_rows_misfit(batch)
                    yield check_fields(self.path, batch)
                line += len(lines)

    def _most_rows_misfit(self, batch: pl.DataFrame) -> InputError:
        line, fault = batch.drop_nulls("fault").select("line", "fault").row(0)
        return InputError(
            f"{self.path}: most of its rows do not fit the header, as on line {line}: {fault}. Export it "
            "again, with one field for each column in every row."
        )

    @property
    def _blank(self) -> str:
        """A line of only these characters holds nothing."""
        return f"{self.separator} \t\n"

    @property
    def _widths(self) -> range:
        """A row may leave out the last columns if they have no header."""
        named = max(index for index, name in enumerate(self.headers, 1) if name or index == 1)
        return range(named, len(self.headers) + 1)

    @property
    def _schema(self) -> dict[str, type[pl.DataType]]:
        return {cell(index): pl.String for index in range(len(self.headers))}

    def _regular(self, data: bytes, line: int) -> pl.DataFrame | None:
        """The block's rows, if each of its lines is one well-formed row of the header's width."""
        gaps, quoted = len(self.headers) - 1, b'"' in data
        lines_in_block = _count(data, "\n") + (not data.endswith(b"\n"))
        # Polars would pad each blank line to the header's width, before its rows could be counted.
        if not gaps or lines_in_block * (gaps + 1) > len(data) + 1:
            return None
        if quoted:
            mark = f"\\x{ord(self.separator):02x}"
            field = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
            lines = pl.read_lines(data).to_series()
            if gaps > 200 or not lines.str.contains(f"^{field}(?:{mark}{field}){{{gaps}}}$").all():
                return None
        # Polars would take a block that happens to start like a compressed file for one.
        risky = not re.match(rb'["0-9A-Za-w]', data)
        try:
            batch = pl.read_csv(
                b"\n" + data if risky else data,
                skip_lines=int(risky),
                has_header=False,
                schema=self._schema,
                separator=self.separator,
                quote_char='"' if quoted else None,
            )
        except pl.exceptions.PolarsError:
            return None
        # Polars refuses long rows but pads short ones, which the count of separators gives away.
        if not quoted and batch[:, -1].has_nulls() and _count(data, self.separator) != gaps * batch.height:
            return None
        if batch.height != lines_in_block:
            return None
        return batch.with_columns(line=pl.int_range(line, line + batch.height, dtype=pl.Int64))

    def _irregular(self, records: Iterator[Record]) -> Iterator[pl.DataFrame]:
        named, width = self._widths.start, len(self.headers)
        schema = self._schema | {"line": pl.Int64, "fault": pl.String, "overflow": pl.String}
        schema["quoted_to"] = pl.Int64
        rows: list[tuple[str | int | None, ...]] = []
        for line, last_line, cells, fault, may_hide_rows in records:
            overflow = None
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    overflow = self.separator.join(cells[width:])
                if overflow or len(cells) < named:
                    misfit = f"the row has {len(cells)} fields and the header has {named}"
                    fault = f"{fault}, and {misfit}" if fault else misfit
                    fault += f"; its quotes reach to line {last_line}" * (last_line > line)
                cells = cells[:width] + [""] * (width - len(cells))
            rows.append((*cells, line, fault, overflow, last_line if may_hide_rows else None))
            if len(rows) * (width + 4) > BATCH_CELLS // 2:
                yield pl.DataFrame(rows, schema, orient="row")
                rows = []
        yield pl.DataFrame(rows, schema, orient="row")


def _has_short_lines(data: bytes) -> bool:
    """If so, no field can be too long."""
    step = MAX_FIELD_LENGTH // 2
    return all(data.find(b"\n", end - step, end) >= 0 for end in range(step, len(data) + 1, step))


def check_fields(path: Path, batch: pl.DataFrame) -> pl.DataFrame:
    too_long = batch.filter(pl.any_horizontal(pl.col(pl.String).str.len_bytes() > MAX_FIELD_LENGTH))
    if too_long.height:
        raise InputError(
            f"{path}, line {too_long['line'][0]}: a field is longer than the limit of "
            f"{MAX_FIELD_LENGTH:,} bytes. Look for a stray quote, or leave that column out of the export."
        )
    return batch


def text_blocks(path: Path, encoding: Encoding, size: int) -> Iterator[tuple[int, str]]:
    """A text file in blocks of whole lines, each with the number of its first line."""
    with _reading(path, encoding) as text:
        line = 1
        while block := _read_lines(path, text, size, line):
            yield line, block
            line += block.count("\n")


def _count(data: bytes, sign: str) -> int:
    """Four times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(sign)))


def _read_lines(path: Path, text: IO[AnyStr], size: int, line: int) -> AnyStr:
    """About `size` characters, up to the end of a line."""
    block, rest = text.read(size), text.readline(MAX_LINE_LENGTH)
    if len(rest) == MAX_LINE_LENGTH:
        line += block.count("\n" if isinstance(block, str) else b"\n")
        raise InputError(
            f"{path}, line {line}: is longer than the limit of {MAX_LINE_LENGTH:,} characters. "
            "Check that this is a table with one row a line."
        )
    # DOS programs end a file with Ctrl-Z.
    return block + rest if rest else block.removesuffix("\x1a" if isinstance(block, str) else b"\x1a")


@contextmanager
def _reading(path: Path, encoding: Encoding) -> Iterator[TextIO]:
    with unpacking(path), open_text(path, encoding) as text:
        try:
            yield text
        except UnicodeError as error:
            raise undecodable(path, encoding) from error
