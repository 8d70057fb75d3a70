"""Immutable files named by a digest of what they were made from."""

import hashlib
import os
import shutil
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from filelock import FileLock

from pipelines.warehouse.durable import move_into_place, scratch_name
from pipelines.warehouse.layout import Warehouse


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def pinned(warehouse: Warehouse, name: str, work: Path, make: Callable[[Path], None]) -> Path:
    """The run's own link to a cached file, which stays even if another run empties the cache."""
    own, shared = work / name, warehouse.cache / "tables" / name
    with FileLock(work / f"{name}.lock", poll_interval=0.01):
        if not own.exists():
            draft = scratch_name(work)
            try:
                _link(shared, draft)
            except FileNotFoundError:
                make(draft)
                _link(draft, for_others := scratch_name(work))
                move_into_place(for_others, shared)
            draft.replace(own)
    return own


def keep_only(warehouse: Warehouse, keys: Collection[str]) -> None:
    for file in (warehouse.cache / "tables").glob("*"):
        if file.stem not in keys:
            with suppress(OSError):  # in use on Windows, or another user's: a later run will remove it
                file.unlink()


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except FileNotFoundError:
        raise
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
