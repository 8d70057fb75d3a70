"""The cache of ingested and linked tables: immutable files named by a digest, to which each run links."""

import shutil
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from pipelines.warehouse.layout import Warehouse, link_or_copy, move_into_place, scratch_name, write_whole


@dataclass(frozen=True)
class Cache:
    """Without `keep`, the cache is only read, and nothing is written outside `work`."""

    warehouse: Warehouse
    work: Path
    keep: bool = True

    def pinned(self, name: str, make: Callable[[Path], None]) -> Path:
        """The run's own link to a cached file, which stays even if another run empties the cache."""
        with FileLock(self.work / f"{name}.lock", poll_interval=0.01):
            if not self.pin(name):
                make(draft := scratch_name(self.work))
                self.add(draft, name)
        return self.work / name

    def pin(self, name: str) -> bool:
        """Whether the file is now in the run's folder."""
        if not (self.work / name).exists():
            if not is_intact(cached_tables(self.warehouse) / name):
                return False
            draft = scratch_name(self.work)
            try:
                (link_or_copy if self.keep else _point_to)(cached_tables(self.warehouse) / name, draft)
            except FileNotFoundError:
                return False
            draft.replace(self.work / name)
        return True

    def add(self, finished: Path, name: str) -> None:
        if self.keep:
            link_or_copy(finished, for_others := scratch_name(self.work))
            shared = cached_tables(self.warehouse) / name
            write_whole(_stamp_file(shared), _stamp(for_others), self.work)
            move_into_place(for_others, shared)
        finished.replace(self.work / name)


def is_intact(cached: Path) -> bool:
    """Whether the file is there and has not been written to since it was added. If not, it is made anew."""
    try:
        return _stamp_file(cached).read_bytes() == _stamp(cached).encode()
    except FileNotFoundError:
        return False


def _stamp_file(cached: Path) -> Path:
    return cached.with_name(f"{cached.name}-stamp")


def _stamp(file: Path) -> str:
    status = file.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def keep_only(warehouse: Warehouse, keys: Collection[str]) -> None:
    for file in cached_tables(warehouse).glob("*"):
        if file.stem not in keys:
            with suppress(OSError):  # in use on Windows, or another user's: a later run will remove it
                file.unlink()


def cached_tables(warehouse: Warehouse) -> Path:
    return warehouse.cache / "tables"


def _point_to(source: Path, target: Path) -> None:
    """Unlike a hard link, this changes nothing about the source."""
    source = source.resolve(strict=True)
    try:
        target.symlink_to(source)
    except OSError:  # Windows grants few users symbolic links
        shutil.copyfile(source, target)
