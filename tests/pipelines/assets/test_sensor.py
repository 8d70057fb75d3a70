from types import SimpleNamespace

import dagster as dg
import pytest

from pipelines.assets import automation as sensor
from pipelines.assets.definitions import build_definitions
from pipelines.config.load import load_project


class Daemon:
    """Ticks the sensor on a clock of its own."""

    def __init__(self, config_file):
        self.loaded = build_definitions(load_project(config_file)).get_repository_def()
        self.instance = dg.DagsterInstance.ephemeral()
        self.now, self.cursor, self.said = 0.0, None, None

    def tick(self, after):
        self.now += after
        context = dg.build_sensor_context(self.instance, self.cursor, repository_def=self.loaded)
        outcome = self.loaded.get_sensor_def("new_files").evaluate_tick(context)
        self.cursor, self.said = outcome.cursor, outcome.skip_message
        return outcome.run_requests

    def execute(self, request):
        job = self.loaded.get_job(request.job_name)
        job.execute_in_process(instance=self.instance, tags=request.tags, raise_on_error=False)


@pytest.fixture
def daemon(published_config, monkeypatch):
    daemon = Daemon(published_config)
    monkeypatch.setattr(sensor, "time", SimpleNamespace(time=lambda: daemon.now))
    return daemon


@pytest.fixture
def claims(published_config):
    return published_config.parent / "data/claims.csv"


def test_a_run_starts_once_and_only_when_the_files_have_stopped_growing(daemon, claims, monkeypatch):
    lines = claims.read_text().splitlines(keepends=True)
    with monkeypatch.context() as patch:
        patch.delattr("pipelines.assets.run_context.ingest_source")  # the sensor itself must parse nothing
        for length in (10, 20, len(lines) - 1):
            claims.write_text("".join(lines[:length]))
            assert daemon.tick(after=100) == []
        assert daemon.tick(after=59) == []
        (read,) = daemon.tick(after=1)

    daemon.execute(read)

    (publish,) = daemon.tick(after=30)
    assert (publish.job_name, publish.partition_key) == ("publish_months", "2024-06")
    assert daemon.tick(after=1000) == []


def test_files_that_change_no_result_publish_nothing(daemon):
    daemon.tick(after=0)
    daemon.execute(*daemon.tick(after=60))
    assert daemon.tick(after=30) == []
    assert daemon.said == "The results are up to date."


def test_a_bad_file_is_tried_again_only_when_it_changes(daemon, claims):
    claims.write_text("no,claims\nin,here\n")
    daemon.tick(after=0)
    (first,) = daemon.tick(after=60)
    daemon.execute(first)
    assert daemon.tick(after=1000) == []
    assert "could not read the files" in daemon.said

    claims.unlink()
    assert daemon.tick(after=1000) == []
    assert "matches no data file" in daemon.said

    claims.write_text("no,claims\nin,here\n")
    daemon.tick(after=30)
    (second,) = daemon.tick(after=60)
    assert second.run_key != first.run_key
