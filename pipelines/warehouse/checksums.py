"""The checksums of a folder of results, in a file that `sha256sum --check` reads too."""

import hashlib
import os
from collections.abc import Collection
from pathlib import Path

CHECKSUMS = "SHA256SUMS"
# A quick look reads only the end of a longer table, which finds a file that was cut short.
_QUICK_BYTES = 1_000_000


def write_checksums(folder: Path) -> None:
    files = sorted(file for file in folder.iterdir() if file.is_file() and file.name != CHECKSUMS)
    (folder / CHECKSUMS).unlink(missing_ok=True)  # it may be a hard link
    (folder / CHECKSUMS).write_bytes("".join(f"{_sha256(file)}  {file.name}\n" for file in files).encode())


def damaged_files(folder: Path, required: Collection[str] = (), quick: bool = False) -> list[str]:
    """The files that differ from their checksums, and those of `required` that are gone.

    The first two releases stored no checksums. Of their tables, only one that was cut short is found.
    """
    try:
        lines = (folder / CHECKSUMS).read_text("utf-8", "replace").splitlines()
        sums = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}
        damaged = [CHECKSUMS] if not sums or set(required) - sums.keys() else []
    except FileNotFoundError:
        sums, damaged = {}, []
    for name in sorted({*required, *(file.name for file in folder.glob("*") if file.name in sums)}):
        try:
            if name in sums and not (quick and (folder / name).stat().st_size > _QUICK_BYTES):
                is_whole = _sha256(folder / name) == sums[name]
            else:
                is_whole = not name.endswith(".parquet") or _ends_like_parquet(folder / name)
        except FileNotFoundError:
            is_whole = name not in required
        damaged += [] if is_whole else [name]
    return damaged


def _sha256(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _ends_like_parquet(file: Path) -> bool:
    with file.open("rb") as opened:
        opened.seek(max(opened.seek(0, os.SEEK_END) - 4, 4))
        return opened.read() == b"PAR1"
