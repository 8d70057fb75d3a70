"""A private folder for each run, and the clearing of those that dead runs left behind."""

import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.warehouse.format import stored_format, upgrade
from pipelines.warehouse.layout import Warehouse

# On a cluster nobody holds a run's folder between its steps, so only age shows that the run is dead.
_AWAITED = "awaits-steps"
_LONGEST_WAIT_SECONDS = 24 * 3600


@contextmanager
def work_area(warehouse: Warehouse, name: str | None = None, more_steps: bool = False) -> Iterator[Path]:
    """With `more_steps` the folder outlives this process, until `last_step` is called on it."""
    stored_format(warehouse)
    folder = warehouse.work / (name or uuid.uuid4().hex)
    holder = FileLock(folder / f"{uuid.uuid4().hex}.lock", thread_local=False)
    with warehouse.lock("work"):
        _clear_debris(warehouse)
        folder.mkdir(parents=True, exist_ok=True)
        holder.acquire()
        if more_steps:
            (folder / _AWAITED).touch()
    try:
        upgrade(warehouse, folder)
        yield folder
    finally:
        with warehouse.lock("work"):
            holder.release()
            _clear_debris(warehouse)


def last_step(folder: Path) -> None:
    (folder / _AWAITED).unlink(missing_ok=True)


def _clear_debris(warehouse: Warehouse) -> None:
    for folder in warehouse.work.glob("*/"):
        if not _awaited(folder) and not any(map(_held, list(folder.glob("*.lock")))):
            shutil.rmtree(folder, ignore_errors=True)


def _awaited(folder: Path) -> bool:
    try:
        return time.time() - (folder / _AWAITED).stat().st_mtime < _LONGEST_WAIT_SECONDS
    except FileNotFoundError:
        return False


def _held(lock_file: Path) -> bool:
    try:
        with FileLock(lock_file, timeout=0):
            return False
    except (Timeout, PermissionError):
        return True
