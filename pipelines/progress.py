"""Tells whoever is listening what a run is doing, and lets a long step be stopped between its parts."""

import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

LOG = logging.getLogger("warranty.progress")
_SECONDS_BETWEEN_COUNTS = 1.0
# Shorter work is mostly the interpreter's, at which threads only take turns.
_SECONDS_WORTH_A_THREAD = 0.03
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Each thread has its own values.
_STEP: ContextVar[str] = ContextVar("step", default="Working")
_STOP: ContextVar[Event | None] = ContextVar("stop", default=None)
_THREADS: ContextVar[int] = ContextVar("threads", default=1)


class Stopped(BaseException):
    """Ends the work of a thread, as `KeyboardInterrupt` ends that of the main one."""


def announce(step: str) -> None:
    """Says which step this thread begins. `counted` then reports under that name."""
    _STEP.set(step)
    LOG.info(step)


@contextmanager
def stopped_by(stop: Event, threads: int = 1) -> Iterator[None]:
    """Within it, `check_stop` and `counted` raise `Stopped` in this thread once the event is set, and
    `counted_map` may use so many threads."""
    stop_token, threads_token = _STOP.set(stop), _THREADS.set(threads)
    try:
        check_stop()
        yield
    finally:
        _STOP.reset(stop_token)
        _THREADS.reset(threads_token)


def check_stop() -> None:
    """Raises `Stopped` if the run that this thread works for has been interrupted."""
    if (stop := _STOP.get()) and stop.is_set():
        raise Stopped


def counted(items: Iterable[_Item], noun: str, total: int | None = None) -> Iterator[_Item]:
    """Yields the items, says about once a second how many are done, and can be stopped before each.

    `for product in counted(products, "products")` reports "2025-12: curves, 40 of 300 products".
    """
    total = len(items) if isinstance(items, Sized) else total
    told = time.monotonic()
    for done, item in enumerate(items):
        check_stop()
        if time.monotonic() - told >= _SECONDS_BETWEEN_COUNTS:
            told = time.monotonic()
            LOG.info(f"{_STEP.get()}, {done:,}{f' of {total:,}' if total else ''} {noun}")
        yield item


def counted_map(work: Callable[[_Item], _Result], items: Sequence[_Item], noun: str) -> list[_Result]:
    """`work` for each item, as `counted` does. Once an item has proved slow, the rest go side by side."""
    with closing(_mapped(work, items)) as results:  # After a stop, no further item begins.
        return list(counted(results, noun, len(items)))


def _mapped(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> Generator[_Result, None, None]:
    for done, item in enumerate(items, 1):
        began = time.thread_time()
        yield work(item)
        if _THREADS.get() > 1 and time.thread_time() - began > _SECONDS_WORTH_A_THREAD:
            with ThreadPoolExecutor(_THREADS.get()) as pool:
                yield from pool.map(work, items[done:])
            return
