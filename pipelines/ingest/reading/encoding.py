"""Opens a text file, gzipped or not, in the encoding that it was written in."""

import codecs
import gzip
import io
import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pipelines.errors import InputError
from pipelines.ingest.reading.table import FileFault

_BLOCK = 1 << 18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
# Signs that Western text seldom holds, a run of accented letters, or a currency sign that starts a word.
_NOT_WESTERN = (
    r"[\ufffd\u0192\u2020\u2021\u02c6\u2030\u0178\u02dc¤¦¨¬¯¶\xb8¹¼¾ÐÞðþ]"
    r"|³(?=[a-z])|[£¥](?=[^\W\d])|[À-ÿ]{4,}|Ã[\xa0-¿]"
)


class Encoding(NamedTuple):
    name: str
    guessed: bool = False
    # UTF-8 whose lines end in line feeds alone, so that its bytes need no translating.
    plain: bool = False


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
    western = sample.decode("cp1252", errors="replace")
    odd = sum(map(len, re.findall(_NOT_WESTERN, western)))
    if odd <= 0.02 * sum(byte > 127 for byte in sample):
        return Encoding("cp1252", guessed=True)
    from charset_normalizer import from_bytes

    likeliest = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    name = likeliest.encoding if likeliest else "cp1250"
    raise FileFault(
        f"{path}, line {foreign[0][0]}: the text is neither UTF-8 nor Western European. Save the file as "
        f'UTF-8, or state its code page, perhaps encoding = "{name}".',
        encoding=name,
    )
