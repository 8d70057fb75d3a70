"""A private folder for each run, and the clearing of those that dead runs left behind."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from pipelines.warehouse.format import stored_format, upgrade
from pipelines.warehouse.layout import Warehouse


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


def _clear_debris(warehouse: Warehouse) -> None:
    for folder in warehouse.work.glob("*/"):
        if not _in_use(folder):
            shutil.rmtree(folder, ignore_errors=True)


def _in_use(folder: Path) -> bool:
    return any(map(_held, list(folder.glob("*.lock"))))


def _held(lock_file: Path) -> bool:
    try:
        with FileLock(lock_file, timeout=0):
            return False
    except (Timeout, PermissionError):
        return True
