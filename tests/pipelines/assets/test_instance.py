import socket

import dagster as dg
import pytest
from dagster._core.launcher import WorkerStatus

from pipelines.assets import instance as launcher
from pipelines.assets.definitions import publishing_job
from pipelines.assets.instance import open_instance
from pipelines.config.load import load_project
from pipelines.errors import RunError
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.work_area import work_area
from tests.small_project import configure, of_months, published


@pytest.fixture
def project(published_config):
    return load_project(published_config)


@pytest.fixture
def instance(project):
    with open_instance(project) as instance:
        yield instance


def test_brackets_in_the_path_do_not_turn_telemetry_on(published_config, warranty):
    configure(published_config, warehouse={"path": "cars [old]"})

    with open_instance(load_project(published_config)) as instance:
        assert not instance.telemetry_enabled
    assert "square brackets" in warranty("ui", "--config", published_config).stderr


def test_a_run_of_the_command_is_a_run_with_its_checks(project, instance):
    june = of_months(published(project.config_file), "2024-06")

    run = instance.get_run_by_id(june["runs"]["run_id"].item())

    assert (run.job_name, run.is_success, run.tags["dagster/partition"]) == (
        "publish_months",
        True,
        "2024-06",
    )
    events = [entry.dagster_event for entry in instance.all_logs(run.run_id) if entry.dagster_event]
    checks = [
        each.event_specific_data for each in events if each.event_type_value == "ASSET_CHECK_EVALUATION"
    ]
    assert {"rows_readable", "curves_valid", "lag_observed"} <= {
        each.check_name for each in checks if each.passed
    }
    (curves,) = instance.fetch_materializations(
        dg.AssetRecordsFilter(dg.AssetKey("curves"), ["2024-06"]), 9
    ).records
    assert curves.asset_materialization.metadata["dagster/row_count"].value == len(june["curves"])
    assert not instance.telemetry_enabled


def test_a_run_is_dead_when_it_is_silent_and_nobody_holds_its_folder(project, instance, monkeypatch):
    run = instance.create_run_for_job(
        publishing_job(project.config_file), tags={"dagster/partition": "2024-06"}
    )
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
    history.write_text("no database" * 100)
    with pytest.raises(RunError, match="delete the folder"), open_instance(project):
        pass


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
