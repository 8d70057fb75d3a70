"""Reads CSV and its kin in blocks: regular blocks with Polars, all others with Python's forgiving reader."""

import csv
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, AnyStr, NamedTuple, TextIO

import numpy as np
import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.encoding import Encoding, detect_encoding, open_text, undecodable
from pipelines.ingest.reading.header import HeaderFinder, header_names
from pipelines.ingest.reading.signatures import damaged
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


class _Record(NamedTuple):
    line: int
    last_line: int
    cells: list[str]
    fault: str | None = None


def open_delimited(path: Path, find_header: HeaderFinder, stated_encoding: str | None) -> Table:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    with _unpacking(path):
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
        records = list(_records(list(sample), 1, separator, iter(())))
        if header := find_header([record.cells for record in records]):
            choices.append((header.merit, separator, records[header.position]))
    if not choices:
        raise InputError(f"{path}: is empty. Export it again, with at least a header row.")
    _, separator, record = max(choices, key=lambda choice: choice[0])
    check_width(str(path), len(record.cells))
    headers = header_names(record.cells)
    body = _Body(path, encoding, separator, headers, record.last_line)
    notes = (f"is not UTF-8 and was read as {encoding.name}; set `encoding` if names look wrong",)
    return Table(str(path), headers, body.batches, record.line, separator, notes if encoding.guessed else ())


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
            line = self.lines_above + 1
            while block := next_block(line):
                batch = self._regular(block, line)
                if batch is not None:
                    line += batch.height
                    yield batch if _has_short_lines(block) else check_fields(self.path, batch)
                    continue
                lines = block.decode().removesuffix("\n").split("\n")
                more = iter(next_line, "")
                yield from self._irregular(_records(lines, line, self.separator, more))
                line += len(lines)

    @property
    def _schema(self) -> dict[str, type[pl.DataType]]:
        return {cell(index): pl.String for index in range(len(self.headers))}

    def _regular(self, data: bytes, line: int) -> pl.DataFrame | None:
        """The block's rows, if each of its lines is one well-formed row of the header's width."""
        gaps, quoted = len(self.headers) - 1, b'"' in data
        if not gaps:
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
        if batch.height != _count(data, "\n") + (not data.endswith(b"\n")):
            return None
        return batch.with_columns(line=pl.int_range(line, line + batch.height, dtype=pl.Int64))

    def _irregular(self, records: Iterator[_Record]) -> Iterator[pl.DataFrame]:
        width = len(self.headers)
        named = max(index for index, name in enumerate(self.headers, 1) if name or index == 1)
        schema = self._schema | {"line": pl.Int64, "fault": pl.String, "overflow": pl.String}
        rows: list[tuple[str | int | None, ...]] = []
        for line, _, cells, fault in records:
            overflow = None
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    overflow = self.separator.join(cells[width:])
                if overflow or len(cells) < named:
                    fault = fault or f"the row has {len(cells)} fields and the header has {named}"
                cells = cells[:width] + [""] * (width - len(cells))
            rows.append((*cells, line, fault, overflow))
            if len(rows) * (width + 3) > BATCH_CELLS // 2:
                yield check_fields(self.path, pl.DataFrame(rows, schema, orient="row"))
                rows = []
        yield check_fields(self.path, pl.DataFrame(rows, schema, orient="row"))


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


def text_blocks(path: Path, stated_encoding: str | None) -> Iterator[str]:
    """A text file in blocks of whole lines."""
    with _unpacking(path):
        encoding = detect_encoding(path, stated_encoding)
    with _reading(path, encoding) as text:
        line = 1
        while block := _read_lines(path, text, _BLOCK, line):
            line += block.count("\n")
            yield block


def _count(data: bytes, sign: str) -> int:
    """Four times as fast as `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(sign)))


def _records(lines: list[str], first_line: int, separator: str, more: Iterator[str]) -> Iterator[_Record]:
    """Splits lines into records. If the last record is still open, `lines` is extended from `more`."""

    def following(start: int) -> Iterator[str]:
        for index in range(start, start + MAX_FIELD_LENGTH // 100):
            if index == len(lines):
                if not (text := next(more, "")):
                    return
                lines.append(text.removesuffix("\n"))
            yield lines[index] + "\n"

    index = 0
    while index < len(lines):
        text, line, taken, fault = lines[index], first_line + index, 1, None
        if '"' not in text:
            cells = text.split(separator)
        else:
            reader = csv.reader(following(index), delimiter=separator, skipinitialspace=True, strict=True)
            try:
                cells, taken = next(reader), reader.line_num
            except csv.Error:
                # A stray quote costs its own line, and must not swallow those below it.
                cells = next(csv.reader([text + "\n"], delimiter=separator, skipinitialspace=True))
                if cells[-1].endswith("\n"):
                    cells, fault = text.split(separator), "a quote is opened and never closed"
        yield _Record(line, line + taken - 1, cells, fault)
        index += taken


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
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damaged(path, error) from error


@contextmanager
def _reading(path: Path, encoding: Encoding) -> Iterator[TextIO]:
    with _unpacking(path), open_text(path, encoding) as text:
        try:
            yield text
        except UnicodeError as error:
            raise undecodable(path, encoding) from error
