import resource
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.ingest.linking import allow_open_files, open_linked
from tests.hand_made import write_project


@pytest.fixture
def config(tmp_path):
    sales = {f"sales_{day}": f"unit_id,sale_date\nU{day},2024-01-0{day}" for day in (1, 2, 3)}
    return write_project(tmp_path, claims="unit_id,failure_date\nU1,2024-02-29", **sales)


def test_the_soft_limit_is_raised():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (500, before[1]))
        allow_open_files(600)
        assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 600
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_a_hard_limit_is_named(config, warranty, monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (100, 100))
    result = warranty("run", "--config", config)
    assert result.exit_code == 1
    assert "2 tables of input files" in result.stderr and "ulimit -Hn" in result.stderr


def test_threads_do_not_multiply_the_open_files(config):
    with open_run(load_project(config)) as run, ThreadPoolExecutor(3) as threads:
        one_file = run.inventory.files["claims"][0].table_file(run.work)

        def times_open(_):
            with open_linked(run.project, run.inventory, run.work):
                time.sleep(0.2)
                return [each.path for each in psutil.Process().open_files()].count(str(one_file))

        assert list(threads.map(times_open, range(3))) == [1, 1, 1]
