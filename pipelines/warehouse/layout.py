"""Where things are in the warehouse folder, and how files get there whole, also after a crash."""

import os
import shutil
import stat
import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock


def sync(path: Path) -> None:
    if os.name == "nt":  # Windows syncs neither folders nor read-only files.
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def move_into_place(finished: Path, target: Path) -> None:
    """Both must be on one file system. A file replaces the target; a folder needs the name to be free."""
    for path in [*finished.rglob("*"), finished]:
        sync(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    finished.replace(target)
    sync(target.parent)


def replace_read_only(finished: Path, target: Path) -> None:
    """Leaves the target read-only. Windows neither replaces nor deletes a file while it is so."""
    try:
        try:
            move_into_place(finished, target)
        except PermissionError:
            if not target.exists():
                raise
            target.chmod(target.stat().st_mode | stat.S_IWUSR)
            move_into_place(finished, target)
    finally:
        with suppress(OSError):
            target.chmod(target.stat().st_mode & 0o444)


def link_or_copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except FileNotFoundError:
        raise
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)


def scratch_name(folder: Path) -> Path:
    return folder / f"{uuid.uuid4().hex}.tmp"


def write_whole(target: Path, text: str, scratch: Path) -> None:
    draft = scratch_name(scratch)
    draft.write_text(text, encoding="utf-8")
    move_into_place(draft, target)


@dataclass(frozen=True)
class Warehouse:
    folder: Path

    @property
    def database(self) -> Path:
        return self.folder / "warranty.duckdb"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def format_file(self) -> Path:
        return self.folder / "format.json"

    @property
    def results(self) -> Path:
        """The record: a folder of Parquet files for each month."""
        return self.folder / "results"

    @property
    def replaced(self) -> Path:
        """Results that a later run replaced, for `warranty restore`."""
        return self.folder / "replaced"

    @property
    def closes(self) -> Path:
        """The log of closes and reopenings, with a copy of each month that was booked."""
        return self.folder / "closes"

    @property
    def accepted(self) -> Path:
        """The input files that `warranty run --accept-inputs` last let through."""
        return self.folder / "accepted.json"

    @property
    def staged(self) -> Path:
        """What each asset last stored for each month."""
        return self.folder / "staged"

    @property
    def logs(self) -> Path:
        return self.folder / "logs"

    @property
    def cache(self) -> Path:
        """What can be made again from the inputs and the results."""
        return self.folder / "cache"

    @property
    def work(self) -> Path:
        """A private folder for each run in progress."""
        return self.folder / "work"

    @property
    def dagster(self) -> Path:
        """Dagster's home: its settings and, on one machine, its history of runs."""
        return self.folder / "dagster"

    def lock(self, name: str) -> BaseFileLock:
        """An operating-system lock, which dies with its process."""
        (self.folder / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / "locks" / f"{name}.lock")
