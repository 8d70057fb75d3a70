import os
import socket
from unittest import mock

import dagster as dg
import pytest
from dagster._core.launcher import WorkerStatus

from pipelines.assets.definitions import publishing_job
from pipelines.config.load import load_project
from pipelines.errors import RunError
from pipelines.services import launcher
from pipelines.services.history import report_published
from pipelines.services.instance import open_instance
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.work_area import work_area
from tests.small_project import of_months, published


@pytest.fixture
def project(published_config):
    return load_project(published_config)


@pytest.fixture
def instance(project):
    with mock.patch.dict(os.environ), open_instance(project) as instance:
        yield instance


def test_months_published_from_the_command_line_are_reported_once(project, instance):
    report_published(project, instance)
    report_published(project, instance)

    june, may = instance.fetch_materializations(dg.AssetKey("curves"), limit=10).records
    assert (may.partition_key, june.partition_key) == ("2024-05", "2024-06")
    rows = june.asset_materialization.metadata["curves rows"].value
    assert rows == len(of_months(published(project.config_file), "2024-06")["curves"])
    assert not instance.telemetry_enabled


def test_a_run_is_dead_when_it_is_silent_and_nobody_holds_its_folder(project, instance, monkeypatch):
    run = instance.create_run_for_job(publishing_job(project), tags={"dagster/partition": "2024-06"})
    instance.report_engine_event("Started.", run)

    def health():
        return instance.run_launcher.check_run_worker_health(run).status

    assert health() == WorkerStatus.RUNNING
    monkeypatch.setattr(launcher, "_GRACE_SECONDS", 0)
    with work_area(Warehouse(project.warehouse), run.run_id):
        assert health() == WorkerStatus.RUNNING
    assert health() == WorkerStatus.FAILED


def test_a_damaged_history_is_named(project):
    history = project.warehouse / "dagster/history/runs.db"
    history.parent.mkdir(parents=True)
    history.write_text("no database" * 100)
    with mock.patch.dict(os.environ), pytest.raises(RunError, match="Delete the folder"):
        open_instance(project)


def test_the_ui_refuses_a_taken_port_and_a_second_start(project, warranty):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = warranty("ui", "--port", port, "--config", project.config_file)
    assert result.exit_code == 2
    assert f"Port {port} cannot be used" in result.stderr

    with Warehouse(project.warehouse).lock("ui"):
        result = warranty("ui", "--port", port, "--config", project.config_file)
    assert result.exit_code == 2
    assert "already running" in result.stderr
