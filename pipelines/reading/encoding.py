"""Opens a text file, gzipped or not, in the encoding that it was written in."""

import codecs
import gzip
import io
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import InputError

_BLOCK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Encoding(NamedTuple):
    name: str
    guessed: bool = False


def open_bytes(path: Path) -> io.BufferedReader | gzip.GzipFile:
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return gzip.GzipFile(path) if zipped else path.open("rb")


def open_text(path: Path, encoding: Encoding) -> io.TextIOWrapper:
    """Every kind of line ending reads as a line feed."""
    return io.TextIOWrapper(open_bytes(path), encoding.name)


def detect_encoding(path: Path, stated: str | None = None) -> Encoding:
    """What the file shows itself to be wins over the setting, so that a folder may mix old and new files."""
    with open_bytes(path) as file:
        start = file.read(4096)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return Encoding(name)
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 8:
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    if even + odd:
        raise InputError(
            f"{path}: is not a text file. Give CSV, TSV, gzipped text, xlsx, Parquet or a DuckDB file."
        )
    if _is_utf8(path):
        return Encoding("utf-8")
    return Encoding(stated) if stated else Encoding(_guess_code_page(path), guessed=True)


def undecodable(path: Path, encoding: Encoding) -> InputError:
    with io.TextIOWrapper(open_bytes(path), encoding.name, errors="replace") as text:
        line = next((number for number, row in enumerate(text, 1) if "\ufffd" in row), 1)
    return InputError(
        f"{path}, line {line}: is not {encoding.name} text. Save the file as UTF-8, or state the encoding "
        'that it has, such as encoding = "cp1250".'
    )


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with open_bytes(path) as file:
            while block := file.read(_BLOCK):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(path: Path) -> str:
    return "cp1252"
