"""Tells whoever is listening what a run is doing, and lets a long step be stopped between its parts."""

import logging
import time
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

LOG = logging.getLogger("warranty.progress")
_SECONDS_BETWEEN_COUNTS = 1.0
_Item = TypeVar("_Item")

# Each thread has its own values.
_STEP: ContextVar[str] = ContextVar("step", default="Working")
_STOP: ContextVar[Event | None] = ContextVar("stop", default=None)


class Stopped(BaseException):
    """Ends the work of a thread, as `KeyboardInterrupt` ends that of the main one."""


def announce(step: str) -> None:
    """Says which step this thread begins. `counted` then reports under that name."""
    _STEP.set(step)
    LOG.info(step)


@contextmanager
def stopped_by(stop: Event) -> Iterator[None]:
    """Within it, `check_stop` and `counted` raise `Stopped` in this thread once the event is set."""
    token = _STOP.set(stop)
    try:
        check_stop()
        yield
    finally:
        _STOP.reset(token)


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
