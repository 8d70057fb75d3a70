"""Real processes for the tests: starting them, waiting on conditions, and leaving none behind."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

WARRANTY = Path(sys.executable).parent / "warranty"
# Generous, for a slow and loaded machine. Only a failing test waits this long.
PATIENCE = 600


class Started(psutil.Popen):
    """A process with its output in a file."""

    def __init__(self, command, log, **options):
        self.log = log
        with log.open("wb") as output:
            super().__init__(list(map(str, command)), stdout=output, stderr=subprocess.STDOUT, **options)

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def family(self):
        try:
            return [self, *self.children(recursive=True)]
        except psutil.NoSuchProcess:
            return []

    def kill_family(self):
        """As a power cut would: none of them sees another die."""
        family = self.family()
        for end in (psutil.Process.suspend, psutil.Process.kill):
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    end(process)
        self.wait(PATIENCE)


@contextmanager
def started(command, log, **options):
    process = Started(command, log, **options)
    try:
        yield process
    finally:
        process.kill_family()
        print(f"--- {log.name}\n{process.output}")  # shown when the test fails


def completed(*command, **options):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=PATIENCE, **options
    )


def succeeded(*command, **options):
    result = completed(*command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def wait_for(condition, *needed, every=0.25):
    """Returns what the condition does. Fails at once when one of the needed processes ends."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        for process in needed:
            assert process.poll() is None, process.output
        time.sleep(every)
    return value


def all_gone(processes):
    def gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
