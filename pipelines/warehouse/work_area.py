"""A private folder for each run, and the clearing of those that dead runs left behind."""

import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.warehouse.format import stored_format, upgrade
from pipelines.warehouse.layout import Warehouse

# Only folders with the name of a run are ours to clear.
_RUN_ID = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}")
_BETWEEN_STEPS, _LONGEST_RUN_SECONDS = "between-steps", 7 * 86_400


@contextmanager
def work_area(warehouse: Warehouse, name: str | None = None) -> Iterator[Path]:
    """Several processes may hold one folder. It goes when the last has left it, or has died."""
    stored_format(warehouse)
    folder = warehouse.work / (name or uuid.uuid4().hex)
    holder = FileLock(folder / f"{uuid.uuid4().hex}.lock", thread_local=False)
    with warehouse.lock("work"):
        _clear_debris(warehouse)
        folder.mkdir(parents=True, exist_ok=True)
        holder.acquire()
    try:
        upgrade(warehouse, folder)
        yield folder
    finally:
        with warehouse.lock("work"):
            holder.release()
            _clear_debris(warehouse)


def is_alive(warehouse: Warehouse, name: str) -> bool:
    """Whether any process, on any machine, holds the folder of that run."""
    with warehouse.lock("work"):
        return _in_use(warehouse.work / name)


def keep_between_steps(folder: Path, keep: bool) -> None:
    """Where each step has a process of its own, nobody holds the folder between two steps."""
    if keep:
        (folder / _BETWEEN_STEPS).touch()
    else:
        (folder / _BETWEEN_STEPS).unlink(missing_ok=True)


def clear_finished(warehouse: Warehouse, has_ended: Callable[[str], bool]) -> None:
    """Lets go of the folders that were kept for runs that have ended."""
    for marker in warehouse.work.glob(f"*/{_BETWEEN_STEPS}"):
        if has_ended(marker.parent.name):
            marker.unlink(missing_ok=True)


def _is_kept(folder: Path) -> bool:
    try:
        return time.time() - (folder / _BETWEEN_STEPS).stat().st_mtime < _LONGEST_RUN_SECONDS
    except FileNotFoundError:
        return False


def _clear_debris(warehouse: Warehouse) -> None:
    for folder in warehouse.work.glob("*/"):
        if _RUN_ID.fullmatch(folder.name) and not (_is_kept(folder) or _in_use(folder)):
            shutil.rmtree(folder, ignore_errors=True)


def _in_use(folder: Path) -> bool:
    return any(map(_held, list(folder.glob("*.lock"))))


def _held(lock_file: Path) -> bool:
    try:
        with FileLock(lock_file, timeout=0):
            return False
    except (Timeout, PermissionError):
        return True
