"""Unpacks one file of a zip archive for as long as it is read."""

import lzma
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import BadZipFile, ZipFile, ZipInfo

from pipelines.errors import InputError
from pipelines.ingest.reading.data_names import holds_data
from pipelines.ingest.reading.signatures import damaged, file_format
from pipelines.ingest.reading.table import MAX_ARCHIVE_BYTES, MAX_PACKING_RATIO, shown

# Below this size, even a file of one repeated letter does no harm.
_SMALL = 100_000_000


def member_names(path: Path) -> list[str]:
    with ZipFile(path) as archive:
        names = [
            member.filename
            for member in archive.infolist()
            if not member.is_dir() and holds_data(member.filename.rpartition("/")[2])
        ]
    if not names:
        raise InputError(f"{path}: is a zip archive with no data file in it. Export it again.")
    return names


def member_place(path: Path, name: str) -> str:
    return f"{path}, file {shown(name)}"


@contextmanager
def unpacked(path: Path, name: str, scratch: Path | None) -> Iterator[Path]:
    """Errors about the unpacked copy name the archive instead."""
    place = member_place(path, name)
    with TemporaryDirectory(dir=scratch, suffix=".tmp") as folder:
        copy = Path(folder) / "member"
        try:
            with ZipFile(path) as archive:
                _check(archive.getinfo(name), place)
                with archive.open(name) as source, copy.open("wb") as target:
                    shutil.copyfileobj(source, target, 1 << 20)
        except NotImplementedError as error:
            raise InputError(f"{place}: is packed by a method that is not read. Unpack it.") from error
        except (BadZipFile, EOFError, zlib.error, lzma.LZMAError) as error:
            raise damaged(path, error) from error
        except OSError as error:
            raise InputError(f"{place}: cannot be unpacked ({error}). Unpack it yourself.") from error
        try:
            if file_format(copy) == "zip":
                raise InputError(f"{place}: is an archive within an archive. Unpack it.")
            yield copy
        except InputError as error:
            error.args = (str(error).replace(str(copy), place),)
            raise


def _check(member: ZipInfo, place: str) -> None:
    if member.flag_bits & 1:
        raise InputError(f"{place}: has a password. Unpack it.")
    limit = min(MAX_ARCHIVE_BYTES, max(_SMALL, MAX_PACKING_RATIO * member.compress_size))
    if member.file_size > limit:
        raise InputError(
            f"{place}: unpacks to {member.file_size / 1e6:,.0f} MB, and the limit for an archive of its size "
            f"is {limit / 1e6:,.0f} MB. If it is a table, unpack it yourself."
        )
