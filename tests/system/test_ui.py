"""The real web server and daemon."""

import os
import shutil
import signal
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl
import psutil
import pytest

from pipelines.analyses.stages import STAGES
from pipelines.months import add_months, month_key
from pipelines.warehouse.layout import Warehouse
from tests.small_project import assert_same_results, configure, months_in, of_months, published, small_project
from tests.system.dagster_ui import running_ui
from tests.system.processes import PATIENCE, WARRANTY, all_gone, succeeded, wait_for

pytestmark = pytest.mark.system


def stop(ui, how):
    family = ui.process.family()
    ui.process.send_signal(how)
    status = ui.process.wait(PATIENCE)
    wait_for(lambda: all_gone(family))
    return status


def test_the_ui_shows_the_graph_and_backfills_month_by_month(published_config, browser, tmp_path):
    before = published(published_config)
    with running_ui(published_config) as ui:
        # The UI fits the graph to the width, and draws only the assets that are in view.
        page = browser.new_page(viewport={"width": 2000, "height": 3200})
        page.set_default_timeout(PATIENCE * 1000)
        page.route(lambda url: not url.startswith(ui.url), lambda route: route.abort())
        page.goto(f"{ui.url}/asset-groups")
        graph = page.locator("foreignObject")
        graph.get_by_text("estimate", exact=True).wait_for()
        page.keyboard.press("Alt+e")  # expands the groups
        for name in ("sales", "known", *(stage.name for stage in STAGES), "warehouse", "report"):
            graph.get_by_text(name, exact=True).first.wait_for()
        page.screenshot(path=tmp_path / "graph.png")
        # What the command line published is there too.
        page.goto(f"{ui.url}/assets/curves?view=partitions&partition=2024-06")
        page.get_by_text("curves rows").first.wait_for()
        page.screenshot(path=tmp_path / "curves.png")
        page.close()

        sockets = [each for process in ui.process.family() for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}

        assert ui.backfill(["2024-03", "2024-04", "2024-05"]) == "COMPLETED_SUCCESS"
        assert [run["status"] for run in ui.runs()] == ["SUCCESS"] * 5
        assert sorted(run["dagster/partition"] for run in ui.runs()[2:]) == ["2024-03", "2024-04", "2024-05"]
        assert stop(ui, signal.SIGINT) == 0
        assert "Traceback" not in ui.process.output

    after = published(published_config)
    assert months_in(after) == ["2024-03", "2024-04", "2024-05", "2024-06"]
    assert_same_results(of_months(after, "2024-05", "2024-06"), before)


def test_the_daemon_fires_the_schedule(tmp_path):
    today = datetime.now(UTC).date()
    config_file = small_project(tmp_path, today - timedelta(days=500), today, schedule={"cron": "* * * * *"})
    with running_ui(config_file) as ui:
        runs = ui.finished_runs(2, **{"dagster/schedule_name": "refresh"})
        # Not even this leaves a server behind.
        stop(ui, signal.SIGKILL)

    assert [run["status"] for run in runs] == ["SUCCESS", "SUCCESS"]
    months, now = sorted(run["dagster/partition"] for run in runs), datetime.now(UTC).date()
    assert months in [[month_key(add_months(day, -1)), month_key(day)] for day in (today, now)]
    closed, current = published(config_file)["runs"].sort("as_of").to_dicts()[:2]
    assert [closed["month"], current["month"]] == months
    assert not closed["provisional"]
    assert today <= current["as_of"] <= now


def test_the_daemon_fires_the_sensor(published_config):
    configure(published_config, schedule={"watch_files": True, "quiet_seconds": 3})
    data = published_config.parent / "data"
    with running_ui(published_config) as ui:
        ui.finished_runs(1, jobName="read_files")
        claim = (
            pl.read_csv(data / "claims.csv").tail(1).with_columns(claim_id=pl.lit("new"), unit_id=pl.lit("X"))
        )
        claim.drop("sale_date").write_csv(data / "claims_2.csv")

        (run,) = ui.finished_runs(1, jobName="publish_months", **{"dagster/sensor_name": "new_files"})
        assert [each["jobName"] for each in ui.runs()[2:]] == ["read_files", "read_files", "publish_months"]
        assert stop(ui, signal.SIGTERM) == 0

    assert (run["status"], run["dagster/sensor_name"]) == ("SUCCESS", "new_files")
    june = of_months(published(published_config), "2024-06")
    assert june["runs"]["run_id"].to_list() == [run["runId"]]
    assert june["rejects"]["file", "reason"].rows() == [("data/claims_2.csv", "unknown unit")]


def test_a_run_killed_with_the_daemon_does_not_block_the_queue(published_config):
    warehouse = Warehouse(published_config.parent / "warehouse")
    # The lock keeps the run from finishing before it is killed.
    with running_ui(published_config) as ui, warehouse.lock("publish"):
        killed = ui.launch("2024-03")
        ui.wait_for((warehouse.work / killed / "start.json").exists)
        ui.process.kill_family()

    with running_ui(published_config) as ui:
        ui.launch("2024-04")
        assert [run["status"] for run in ui.finished_runs(4)[2:]] == ["FAILURE", "SUCCESS"]

    assert months_in(published(published_config)) == ["2024-04", "2024-05", "2024-06"]
    assert list(warehouse.work.iterdir()) == []


def test_dagsters_own_command_loads_the_workspace_without_a_project(tmp_path):
    for name in ("workspace.yaml", "dagster.yaml"):
        shutil.copy(Path(__file__).parents[2] / name, tmp_path)
    environment = {name: value for name, value in os.environ.items() if name != "WARRANTY_CONFIG"}
    succeeded(WARRANTY.with_name("dagster"), "definitions", "validate", cwd=tmp_path, env=environment)
    assert not (tmp_path / "warehouse").exists()
