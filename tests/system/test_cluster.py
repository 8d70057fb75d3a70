"""Celery workers, with a Redis and a Postgres of the test's own on loopback."""

import os
from collections import defaultdict
from contextlib import ExitStack, contextmanager, suppress
from unittest import mock

import psutil
import pytest

from pipelines.assets.instance import open_instance
from pipelines.config.load import load_project
from tests.small_project import assert_same_results, configure, months_in, of_months, published, small_project
from tests.system.dagster_ui import running_ui
from tests.system.processes import PATIENCE, WARRANTY, completed, free_port, started, succeeded, wait_for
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
            self.config_file, cluster={"broker": broker, "database": self.database, "retry_after_seconds": 30}
        )

    def start(self, name, *arguments):
        command = [WARRANTY, *arguments, "--config", self.config_file]
        return self.stack.enter_context(started(command, self.folder / f"{name}.log"))

    def run(self, *arguments):
        return completed(WARRANTY, *arguments, "--config", self.config_file)

    def workers(self, count):
        workers = [self.start(f"worker-{number}", "worker") for number in range(count)]
        wait_for(lambda: all("Waiting for steps" in worker.output for worker in workers), *workers)
        return workers

    def takers(self):
        """For each step of each run, the process ids of the workers that took it."""
        takers = defaultdict(list)
        with mock.patch.dict(os.environ), open_instance(load_project(self.config_file)) as instance:
            for entry in (entry for run in instance.get_runs() for entry in instance.all_logs(run.run_id)):
                event = entry.dagster_event
                if event and event.is_engine_event and "Celery worker" in event.engine_event_data.metadata:
                    worker = event.engine_event_data.metadata["Celery worker"].value
                    takers[entry.run_id, entry.step_key].append(int(worker.partition("@")[0]))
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
    assert {pid for pids in cluster.takers().values() for pid in pids} == {worker.pid for worker in workers}
    for worker in workers:
        worker.terminate()
    assert [worker.wait(PATIENCE) for worker in workers] == [0, 0]
    assert list(cluster.folder.glob("warehouse/work/*")) == []

    url = cluster.database.replace(":${CLUSTER_PASSWORD}", "")
    history = succeeded(program("pg_dump"), url, env=os.environ | {"PGPASSWORD": PASSWORD})
    assert "publish_months" in history
    assert SECRET not in history + result.stdout + result.stderr
    assert files_with_the_secret(cluster.folder) == []


def test_also_when_a_worker_is_killed_in_the_middle_of_a_step(cluster, local):
    victim, survivor = cluster.workers(2)
    backfill = cluster.start("backfill", *YEAR)

    def in_a_step(process):
        return any("/work/" in file.path.partition("warehouse")[2] for file in process.open_files())

    def frozen_in_a_step():
        for process in victim.family():
            with suppress(psutil.NoSuchProcess):
                if in_a_step(process):
                    process.suspend()
                    if in_a_step(process):
                        return True
                    process.resume()
        return False

    wait_for(lambda: list(cluster.folder.glob("warehouse/work/*/*/known")), backfill)
    wait_for(frozen_in_a_step, backfill, every=0.02)
    victim.kill_family()

    assert backfill.wait(2 * PATIENCE) == 0
    assert_same_results(published(cluster.config_file), local)
    assert [victim.pid, survivor.pid] in [pids[:2] for pids in cluster.takers().values()]


def test_the_ui_launches_on_the_workers_and_their_errors_reach_the_user(cluster, local):
    (worker,) = cluster.workers(1)
    with running_ui(cluster.config_file) as ui:
        run_id = ui.launch("2024-06")
        assert ui.finished_runs(1)[0]["status"] == "SUCCESS"
    assert_same_results(published(cluster.config_file), of_months(local, "2024-06"))
    assert cluster.takers()[run_id, "curves"][0] == worker.pid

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
