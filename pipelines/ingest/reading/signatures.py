"""Tells a file's format from its content, since names mislead, and names those that are not read."""

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal
from zipfile import BadZipFile, ZipFile

from pipelines.errors import InputError
from pipelines.ingest.reading.encoding import open_bytes

Format = Literal["text", "json", "xlsx", "xls", "ods", "zip", "parquet", "database"]

# Where a signature is made of letters, as a header could be, the pattern also asks for a byte that is not.
_BY_START = {
    rb"SQLite format 3\0": "an SQLite database",
    rb"....Standard (?:Jet|ACE) DB": "an Access database",
    rb"%PDF": "a PDF document",
    rb"\{\\rtf": "an RTF document",
    rb"(?i:\s*<(?:!doctype|html|head|meta|body|table)\b|MIME-Version:)": "a web page",
    rb"\s*<\?xml": "an XML document",
    rb"\s*\[\s*[{\[]": "a JSON array, and not JSON lines with one record a line",
    rb"ARROW1\0|FEA1.{0,8}\0": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"ORC.{0,8}[\0-\x08]": "an ORC file",
    rb"\x89HDF": "an HDF5 file",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS data set",
    rb"\$FL[23]@": "an SPSS data set",
    rb"<stata_dta>": "a Stata data set",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file",
    rb"\x80[\x04\x05]\x95": "a Python pickle",
    rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f]...\0": "a dBase table",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd",
    rb"\xfd7zXZ": "compressed with xz",
    rb"BZh[1-9]1AY": "compressed with bzip2",
    rb"\x04\x22\x4d\x18": "compressed with LZ4",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar[\0 ]": "a tar archive",
}
_BY_MEMBER = {
    "xl/workbook.bin": "a binary .xlsb workbook",
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers document",
}


def file_format(path: Path) -> Format:
    try:
        with unpacking(path), open_bytes(path) as file:
            start, gzipped = file.read(512).removeprefix(b"\xef\xbb\xbf"), isinstance(file, gzip.GzipFile)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path and its permissions.") from error
    for signature, kind in _BY_START.items():
        if re.match(signature, start, re.DOTALL):
            raise _unread(path, kind)
    if gzipped and start.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is gzipped, but holds no text. Unpack it.")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zipped_format(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    if start.startswith(b"PAR1"):
        return "parquet"
    if start[8:12] == b"DUCK":
        return "database"
    # Without its zero bytes, UTF-16 reads as ASCII.
    return "json" if re.match(rb'(?:\xff\xfe|\xfe\xff)?\s*\{\s*"', start.replace(b"\0", b"")) else "text"


@contextmanager
def unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise damaged(path, error) from error


def damaged(path: Path, error: Exception) -> InputError:
    cause = str(error).partition("\n")[0]
    return InputError(f"{path}: is damaged or cut short ({cause}). Copy or export it again.")


def _zipped_format(path: Path) -> Format:
    try:
        with ZipFile(path) as archive:
            members = set(archive.namelist())
    except (BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(
            f"{path}: is a damaged workbook or zip archive ({error}). Copy or save it again."
        ) from error
    for member in members & _BY_MEMBER.keys():
        raise _unread(path, _BY_MEMBER[member])
    if "xl/workbook.xml" in members:
        return "xlsx"
    return "ods" if {"content.xml", "META-INF/manifest.xml"} <= members else "zip"


def _unread(path: Path, kind: str) -> InputError:
    return InputError(f"{path}: is {kind}. Save it as CSV, xlsx or Parquet.")
