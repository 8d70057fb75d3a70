"""Servers of a test's own, on loopback."""

import os
import shutil
import signal
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.small_project import published
from tests.system.processes import PATIENCE, free_port, started, succeeded, wait_for

SECRET = "0pen5esame"
PASSWORD = f"{SECRET}@/#"


def program(name):
    """Debian keeps Postgres's server programs off the PATH."""
    folders = [os.environ["PATH"], *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]
    found = shutil.which(name, path=os.pathsep.join(folders))
    return found or pytest.fail(
        f"{name} is not installed. On Debian: apt-get install postgresql redis-server"
    )


@contextmanager
def postgres(log):
    # Postgres refuses to run as root, and another user cannot enter pytest's folders.
    with tempfile.TemporaryDirectory() as folder:
        as_owner = {"cwd": folder} | ({"user": "nobody"} if os.geteuid() == 0 else {})
        if "user" in as_owner:
            shutil.chown(folder, "nobody")
        Path(folder, "password").write_text(PASSWORD)
        login = ("--username=warranty", "--pwfile=password", "--auth=md5")
        succeeded(program("initdb"), "-D", "data", "--no-sync", "--encoding=UTF8", *login, **as_owner)
        port = free_port()
        command = [program("postgres"), "-D", "data", "-F", "-h", "127.0.0.1", "-p", port, "-k", folder]
        with started(command, log, **as_owner) as server:
            wait_for(lambda: "ready to accept connections" in server.output, server)
            yield server, f"postgresql://warranty:${{CLUSTER_PASSWORD}}@127.0.0.1:{port}/postgres"
            server.send_signal(signal.SIGINT)  # frees its shared memory
            server.wait(PATIENCE)


def assert_no_secret(folder, *outputs):
    """In any file of the project, any published table or any output."""
    assert [
        file for file in folder.rglob("*") if file.is_file() and SECRET.encode() in file.read_bytes()
    ] == []
    tables = published(folder / "warranty.toml")
    assert SECRET not in "".join([*outputs, *(repr(table.rows()) for table in tables.values())])
