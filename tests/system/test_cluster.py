"""Celery workers, with a Redis and a Postgres of the test's own on loopback."""

import os
import signal
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest import mock

import psutil
import pytest

from pipelines.assets.cluster_worker import WORKER_TAG
from pipelines.assets.instance import open_instance
from pipelines.config.load import load_project
from tests.exported import export_to, files_in, tables_in
from tests.small_project import assert_same_results, configure, months_in, of_months, published, small_project
from tests.system.dagster_ui import running_ui
from tests.system.processes import (
    PATIENCE,
    WARRANTY,
    all_gone,
    completed,
    free_port,
    started,
    succeeded,
    wait_for,
)
from tests.system.servers import PASSWORD, SECRET, postgres, program

pytestmark = pytest.mark.cluster

YEAR = ("backfill", "--from", "2023-07", "--to", "2024-06")


@contextmanager
def redis(log):
    port = free_port()
    command = [program("redis-server"), "--bind", "127.0.0.1", "--port", port, "--requirepass", PASSWORD]
    with started([*command, "--save", ""], log, cwd=log.parent) as server:
        wait_for(lambda: "Ready to accept connections" in server.output, server)
        yield server, f"redis://:${{CLUSTER_PASSWORD}}@127.0.0.1:{port}/0"


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.postgres, self.database = stack.enter_context(postgres(folder / "postgres.log"))
        self.redis, broker = stack.enter_context(redis(folder / "redis.log"))
        self.config_file = small_project(folder)
        configure(
            self.config_file, cluster={"broker": broker, "database": self.database, "retry_after_seconds": 10}
        )

    def start(self, name, *arguments, **options):
        command = [WARRANTY, *arguments, "--config", self.config_file]
        return self.stack.enter_context(started(command, self.folder / f"{name}.log", **options))

    def run(self, *arguments):
        return completed(WARRANTY, *arguments, "--config", self.config_file)

    def workers(self, count):
        workers = [self.start(f"worker-{number}", "worker") for number in range(count)]
        wait_for(lambda: all("Waiting for steps" in worker.output for worker in workers), *workers)
        return workers

    @contextmanager
    def history(self):
        with mock.patch.dict(os.environ), open_instance(load_project(self.config_file)) as instance:
            yield instance

    def takers(self):
        """By the last day of each range, the process ids of the workers that ran it, in turn."""
        takers = defaultdict(list)
        with self.history() as instance:
            for run in instance.get_runs(ascending=True):
                if worker := run.tags.get(WORKER_TAG):
                    takers[run.tags["warranty/as_of"]].append(int(worker.partition("@")[0]))
        return takers


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("CLUSTER_PASSWORD", PASSWORD)
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


@pytest.fixture(scope="module")
def local(tmp_path_factory, warranty):
    config_file = small_project(tmp_path_factory.mktemp("local"))
    assert warranty(*YEAR, "--config", config_file).exit_code == 0
    tables = published(config_file)
    assert len(months_in(tables)) == 12
    return tables


def files_with_the_secret(folder):
    return [file for file in folder.rglob("*") if file.is_file() and SECRET.encode() in file.read_bytes()]


def test_a_backfill_on_two_workers_equals_the_local_one(cluster, local):
    workers = cluster.workers(2)

    result = cluster.run(*YEAR)

    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    assert_same_results(published(cluster.config_file), local)
    # Each worker ran one range, once, although Redis hands it out again after ten seconds.
    assert sorted(cluster.takers().values()) == sorted([worker.pid] for worker in workers)
    for worker in workers:
        worker.terminate()
    assert [worker.wait(PATIENCE) for worker in workers] == [0, 0]
    assert list(cluster.folder.glob("warehouse/work/*")) == []

    url = cluster.database.replace(":${CLUSTER_PASSWORD}", "")
    history = succeeded(program("pg_dump"), url, env=os.environ | {"PGPASSWORD": PASSWORD})
    assert "publish_months" in history
    assert SECRET not in history + result.stdout + result.stderr
    assert files_with_the_secret(cluster.folder) == []


def freeze_in_a_month(worker, command):
    """Returns the worker's process, stopped in a run that has computed something."""

    def in_a_month(process):
        return any(list(Path(file.path).parent.glob("*/known")) for file in process.open_files())

    def frozen():
        for process in worker.family():
            with suppress(psutil.NoSuchProcess):
                if in_a_month(process):
                    process.suspend()
                    if in_a_month(process):
                        return process
                    process.resume()
        return None

    return wait_for(frozen, command, every=0.1)


def test_also_when_a_worker_is_killed_in_the_middle_of_a_range(cluster, local):
    victim, survivor = cluster.workers(2)
    backfill = cluster.start("backfill", *YEAR)

    freeze_in_a_month(victim, backfill)
    victim.kill_family()

    assert backfill.wait(2 * PATIENCE) == 0
    assert_same_results(published(cluster.config_file), local)
    assert sorted(cluster.takers().values(), key=len) == [[survivor.pid], [victim.pid, survivor.pid]]

    # Ctrl-C ends the month on the worker too.
    before = published(cluster.config_file)["runs"]
    run = cluster.start(
        "run", "run", "--force", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    busy = freeze_in_a_month(survivor, run)
    run.send_signal(signal.SIGINT)
    assert run.wait(PATIENCE) != 0
    wait_for(lambda: all_gone([busy]), survivor)
    assert published(cluster.config_file)["runs"].equals(before)


def test_the_ui_launches_on_the_workers_and_their_errors_reach_the_user(cluster, local):
    export_to(cluster.config_file, {"path": "out"})
    (worker,) = cluster.workers(1)
    with running_ui(cluster.config_file) as ui:
        run_id = ui.launch("2024-06")
        assert ui.finished_runs(1)[0]["status"] == "SUCCESS"
    assert_same_results(published(cluster.config_file), of_months(local, "2024-06"))
    assert months_in(tables_in(files_in(cluster.folder / "out"))) == ["2024-06"]
    with cluster.history() as instance:
        events = [entry.dagster_event for entry in instance.all_logs(run_id) if entry.step_key == "month"]
    notes = [event.engine_event_data.metadata for event in events if event and event.is_engine_event]
    assert {note["Celery worker"].value.partition("@")[0] for note in notes if "Celery worker" in note} == {
        str(worker.pid)
    }

    with (cluster.folder / "data/claims.csv").open("a") as claims:
        claims.write("bad,U10001,2023-01-01,soon,2023-02-01,1,Pump,1\n")
    configure(cluster.config_file, checks={"max_unreadable_share": 0})
    result = cluster.run("run")
    assert result.returncode == 2
    assert "2024-06 was not published" in result.stderr
    assert "Traceback" not in result.stderr
    assert files_with_the_secret(cluster.folder) == []


def test_each_missing_part_is_named(cluster):
    def complaint():
        result = cluster.run(*YEAR)
        assert result.returncode == 1
        assert "Traceback" not in result.stderr
        assert SECRET not in result.stderr
        return result.stderr

    assert "Start one with `warranty worker`" in complaint()
    configure(cluster.config_file, cluster={"database": cluster.database.replace("}", "}-wrong")})
    assert "password authentication failed" in complaint()
    cluster.redis.kill_family()
    assert "Redis at 127.0.0.1" in complaint()
