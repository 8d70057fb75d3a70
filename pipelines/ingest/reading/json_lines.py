"""Reads JSON lines: one record a line, whose keys are the headers."""

import json
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.columnar import text_cells
from pipelines.ingest.reading.delimited import check_fields, text_blocks
from pipelines.ingest.reading.header import header_names
from pipelines.ingest.reading.table import Table, check_width

_MAX_DEPTH = 20


def open_json_lines(path: Path, encoding: str | None) -> Table:
    """A key may first appear on any line, so the file is read once for its keys and again for its rows."""
    keys: dict[str, None] = {}
    for _, records in _blocks(path, encoding):
        keys |= dict.fromkeys(records.columns)
        check_width(str(path), len(keys))

    def batches() -> Iterator[pl.DataFrame]:
        for lines, records in _blocks(path, encoding):
            absent = pl.Series([None] * records.height, dtype=pl.String)
            filled = pl.DataFrame([records.get_column(key, default=absent.alias(key)) for key in keys])
            yield check_fields(path, text_cells(filled).with_columns(line=lines))

    return Table(str(path), header_names(list(keys)), batches)


def _blocks(path: Path, encoding: str | None) -> Iterator[tuple[pl.Series, pl.DataFrame]]:
    """Line numbers, and the records on those lines. A nested key becomes a column such as `vehicle.vin`."""
    first = 1
    for block in text_blocks(path, encoding):
        lines = pl.Series("text", block.removesuffix("\n").split("\n")).to_frame()
        numbered = lines.with_columns(line=pl.int_range(first, first + lines.height, dtype=pl.Int64))
        first += lines.height
        filled = numbered.filter(pl.col("text").str.strip_chars() != "")
        if filled.is_empty():
            continue
        _check_depth(path, filled)
        try:
            scan = pl.scan_ndjson("\n".join(filled["text"]).encode(), infer_schema_length=None)
            check_width(str(path), len(scan.collect_schema()))
            records = _flat(scan.collect())
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
            raise _fault(path, filled, str(error).partition("\n")[0][:200]) from error
        if records.height != filled.height:
            raise _fault(path, filled, "the lines and the records differ in number")
        yield filled["line"], records


def _flat(records: pl.DataFrame) -> pl.DataFrame:
    while nested := [name for name, kind in records.schema.items() if kind == pl.Struct]:
        records = records.unnest(nested, separator=".")
    return records


def _check_depth(path: Path, lines: pl.DataFrame) -> None:
    """Polars recurses once for each level of brackets, and thousands of levels would end the process."""
    brackets = pl.col("text").str.replace_all(r'"(?:[^"\\]|\\.)*"|[^\[\]{}"]+', "")
    left = lines.filter(pl.col("text").str.count_matches(r"[\[{]") > _MAX_DEPTH).with_columns(brackets)
    for _ in range(_MAX_DEPTH):
        left = left.with_columns(pl.col("text").str.replace_all(r"\[\]|\{\}", "")).filter(
            pl.col("text") != ""
        )
    if left.height:
        raise InputError(
            f"{path}, line {left['line'][0]}: has brackets that are not closed, or more than {_MAX_DEPTH} "
            "deep. Write one flat record a line."
        )


def _fault(path: Path, lines: pl.DataFrame, cause: str) -> InputError:
    for text, line in lines.iter_rows():
        try:
            is_record = isinstance(
                json.loads(text, parse_constant=int), dict
            )  # int refuses NaN, as JSON does
        except ValueError:
            is_record = False
        if not is_record:
            return InputError(
                f"{path}, line {line}: is not one whole JSON record. Write JSON lines, with one record a "
                "line and null for a missing value, or save it as CSV."
            )
    return InputError(f"{path}: cannot be read as JSON lines ({cause}). Give each key one kind of value.")
