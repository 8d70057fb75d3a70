"""Process-wide settings. Only the command applies them, to its own processes."""

import atexit
import ctypes
import gc
import os
import platform
from threading import Event

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_OWN_ALLOCATOR = Event()  # never set in someone else's Dagster deployment


def tune_process() -> None:
    # The matrices are small: more threads would only wait for each other.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing Dagster makes a million lasting objects. Searching them for cycles, meanwhile and at exit,
    # would add a second to every run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # By default glibc hands each array of a few megabytes back to the system, and the estimators then spend
    # more time on page faults than on arithmetic.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
        mallopt(_M_ARENA_MAX, 1)  # the arenas of other threads ignore the second setting
        _OWN_ALLOCATOR.set()


def release_freed_memory() -> None:
    """glibc keeps the gaps between lasting objects, which neither its largest arrays nor DuckDB can use."""
    if _OWN_ALLOCATOR.is_set():
        ctypes.CDLL(None).malloc_trim(0)
