"""Opens a text file, gzipped or not, in the encoding that it was written in."""

import codecs
import gzip
import io
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import InputError
from pipelines.ingest.reading.code_pages import is_surely_foreign, likeliest_code_page, rival_reading
from pipelines.ingest.reading.table import FileFault, shown

_BLOCK = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Encoding(NamedTuple):
    name: str
    # UTF-8 whose lines end in line feeds alone, so that its bytes need no translating.
    plain: bool = False
    # What the user is told of a guess, as in a `Table`.
    notes: tuple[str, ...] = ()
    warnings: tuple[tuple[str, str], ...] = ()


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
    if even + odd > len(start) / 500:
        raise InputError(
            f"{path}: is not a text file, nor of another format that is read. Give CSV, JSON lines, xlsx, "
            "xls, ods, Parquet, a DuckDB file, or a zip archive of one of them."
        )
    return _utf8(path) or (Encoding(stated) if stated else _western_code_page(path))


def undecodable(path: Path, encoding: Encoding) -> InputError:
    with io.TextIOWrapper(open_bytes(path), encoding.name, errors="replace") as text:
        line = next((number for number, row in enumerate(text, 1) if "\ufffd" in row), 1)
    return InputError(
        f"{path}, line {line}: is not {encoding.name} text. Correct that line and save the file as UTF-8, "
        'or state the encoding that all of it has, such as encoding = "cp1250".'
    )


def _utf8(path: Path) -> Encoding | None:
    decoder, plain = codecs.getincrementaldecoder("utf-8")(), True
    try:
        with open_bytes(path) as file:
            while block := file.read(_BLOCK):
                plain = plain and b"\r" not in block
                if not block.isascii() or decoder.getstate()[0]:
                    decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return None
    return Encoding("utf-8", plain=plain)


def _western_code_page(path: Path) -> Encoding:
    """Windows-1252 if the file reads as Western text in it. Between other code pages a guess is not safe."""
    with io.TextIOWrapper(open_bytes(path), "latin-1") as text:
        lines = enumerate(iter(lambda: text.readline(_BLOCK), ""), 1)
        foreign = list(islice(((number, line) for number, line in lines if not line.isascii()), 500))
    sample = "".join(line for _, line in foreign).encode("latin-1")
    in_utf8 = sum("\ufffd" not in line.encode("latin-1").decode(errors="replace") for _, line in foreign)
    # Text in a code page is next to never valid UTF-8, so this file was put together from two.
    if in_utf8 > 0.1 * len(foreign):
        raise undecodable(path, Encoding("utf-8"))
    if is_surely_foreign(sample):
        name = likeliest_code_page(sample)
        raise FileFault(
            f"{path}, line {foreign[0][0]}: the text is neither UTF-8 nor Western European. Save the file as "
            f'UTF-8, or state its code page, perhaps encoding = "{name}".',
            encoding=name,
        )
    if rival := rival_reading(sample):
        name, word = rival
        western, other = (shown(word.decode(each, errors="replace")) for each in ("cp1252", name))
        message = (
            f"it is not UTF-8 and was read as Western European, but {western} may be {other}. If so, state "
            f'encoding = "{name}" beside the file\'s path, and if not, encoding = "cp1252"'
        )
        return Encoding("cp1252", warnings=(("encoding_guessed", message),))
    return Encoding(
        "cp1252", notes=("is not UTF-8 and was read as cp1252; set `encoding` if names look wrong",)
    )
