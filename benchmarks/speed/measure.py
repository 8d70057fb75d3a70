"""The time and peak memory of a command, with the processes that it starts."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event

import click
import psutil

_SECONDS_BETWEEN_LOOKS = 0.2


def measured(command: list[str]) -> tuple[float, float]:
    """Seconds from start to exit, and peak resident memory in GB."""
    ended = Event()
    with tempfile.TemporaryFile() as output, ThreadPoolExecutor(1) as watcher:
        start = time.perf_counter()
        process = psutil.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        together = watcher.submit(_peak_together, process, ended)
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            ended.set()
        seconds = time.perf_counter() - start
        if status:
            output.seek(0)
            raise click.ClickException(f"{command} failed:\n{output.read().decode()}")
    # The system's own figure misses no instant, but is that of the largest process alone.
    largest = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, max(largest, together.result()) / 1e9


def _peak_together(parent: psutil.Process, ended: Event) -> int:
    peak = 0
    while not ended.wait(_SECONDS_BETWEEN_LOOKS):
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [parent, *parent.children(True)]))
    return peak
