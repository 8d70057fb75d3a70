"""Tells a file's format from its first bytes, since names mislead, and opens it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from pipelines.config.inputs import Input
from pipelines.errors import InputError
from pipelines.reading.columnar import open_database, open_parquet
from pipelines.reading.delimited import open_delimited
from pipelines.reading.table import Table

Format = Literal["text", "workbook", "parquet", "database"]

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"SQLite format": "an SQLite database",
    b"%PDF": "a PDF document",
    b"<?xml": "an XML document",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
}


def file_format(path: Path) -> Format:
    try:
        with path.open("rb") as file:
            start = file.read(16)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from error
    for signature, kind in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise InputError(f"{path}: is {kind}. Save it as CSV, xlsx or Parquet.")
    if start.startswith(b"PK\x03\x04"):
        return "workbook"
    if start.startswith(b"PAR1"):
        return "parquet"
    return "database" if start[8:12] == b"DUCK" else "text"


@contextmanager
def open_table(
    path: Path, settings: Input, expected: Collection[str], scratch: Path | None = None
) -> Iterator[Table]:
    """`expected` are names that the header may hold, by which it is told from titles."""
    match file_format(path):
        case "text":
            yield open_delimited(path, expected, settings.encoding)
        case "parquet":
            yield open_parquet(path, str(path))
        case "database":
            with TemporaryDirectory(dir=scratch, suffix=".tmp") as folder:
                yield open_database(path, settings.table, Path(folder))
        case "workbook":
            from pipelines.reading.workbook import open_workbook

            yield open_workbook(path, settings.sheet, expected)
