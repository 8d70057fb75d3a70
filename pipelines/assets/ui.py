"""Starts Dagster's web server and daemon on a project, and stops them together."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from filelock import Timeout

from pipelines.assets import watchdog
from pipelines.config.project import Project
from pipelines.errors import InputError, RunError
from pipelines.warehouse.format import stored_format
from pipelines.warehouse.layout import Warehouse

# The UI has no login, and whoever reaches it can start runs.
_HOST = "127.0.0.1"
_WORKSPACE = {
    "load_from": [{"python_module": {"module_name": "pipelines.definitions", "location_name": "warranty"}}]
}
_QUIET = ("--code-server-log-level", "error")  # it warns each time that the daemon reloads it

Process = subprocess.Popen[bytes]


def serve(project: Project, port: int, say: Callable[[str], None]) -> None:
    """Returns on Ctrl-C or SIGTERM."""
    warehouse = Warehouse(project.warehouse)
    stored_format(warehouse)
    if re.search(r"\[[^/]+\]", str(warehouse.folder)):
        raise InputError(
            f"{warehouse.folder}: Dagster's UI would not find its settings under a name with square "
            "brackets. Rename the folder, or name another as path under [warehouse]."
        )
    _require_free(port)
    try:
        only_daemon = warehouse.lock("ui").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{project.config_file}: `warranty ui` is already running on this project. Use it, or stop it."
        ) from None
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    parts: dict[str, Process] = {}
    with only_daemon, suppress(KeyboardInterrupt):
        try:
            say("Starting Dagster.")
            _prepare(project)
            address = ("--host", _HOST, "--port", str(port))
            parts["web server"] = _start(
                project, "dagster_webserver", *address, "--dagster-log-level", "warning"
            )
            parts["daemon"] = _start(project, "dagster._daemon", "run", "--log-level", "warning")
            _watch(parts, until=lambda: _answers(port))
            say(f"{_automation(project)}\nDagster is at http://{_HOST}:{port}. Ctrl-C stops it.")
            _watch(parts, until=lambda: False)
        finally:
            _stop(parts.values())


def _prepare(project: Project) -> None:
    # Dagster takes a second to import, which a refusal need not wait for.
    from pipelines.assets.graph import Names
    from pipelines.assets.instance import open_instance
    from pipelines.assets.ui_marks import mark_months

    with open_instance(project) as instance:
        Path(instance.root_directory, "workspace.yaml").write_text(json.dumps(_WORKSPACE))
        mark_months(instance, Names(), Warehouse(project.warehouse))


def _require_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise InputError(f"Port {port} cannot be used: {cause}. Choose another with --port.") from None


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((_HOST, port)) == 0


def _start(project: Project, *command: str) -> Process:
    home = Warehouse(project.warehouse).dagster
    settings = {"DAGSTER_HOME": str(home), "WARRANTY_CONFIG": str(project.config_file)}
    process = subprocess.Popen(
        [sys.executable, "-m", watchdog.__name__, *command, *_QUIET, "--workspace", "workspace.yaml"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        # Not the user's folder, where one named `pipelines` would be imported in place of ours.
        cwd=home,
        env=os.environ | settings | {"DAGSTER_DISABLE_TELEMETRY": "1", "PYTHONUNBUFFERED": "1"},
        start_new_session=True,
    )
    threading.Thread(target=_relay, args=[process], daemon=True).start()
    return process


def _relay(process: Process) -> None:
    """Until the part is told to stop: whatever it is just starting then dies with a traceback."""
    for line in process.stdout or ():
        if process.stdin and not process.stdin.closed:
            with suppress(OSError):
                os.write(sys.stderr.fileno(), line)


def _watch(parts: dict[str, Process], until: Callable[[], bool]) -> None:
    while not until():
        for name, process in parts.items():
            if process.poll() is not None:
                raise RunError(
                    f"Dagster's {name} stopped with status {process.returncode}; its own words are above. "
                    "Published results are intact. Start `warranty ui` again."
                )
        time.sleep(0.25)


def _stop(processes: Iterable[Process]) -> None:
    for process in processes:
        if process.stdin:
            process.stdin.close()
    for process in processes:
        with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            process.wait(watchdog.GRACE_SECONDS)
        if sys.platform != "win32":
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()


def _automation(project: Project) -> str:
    settings = project.config.schedule
    cron = f"{settings.cron} ({settings.timezone})" if settings.cron else "off"
    return f"[schedule] cron: {cron}; watch_files: {'on' if settings.watch_files else 'off'}."
