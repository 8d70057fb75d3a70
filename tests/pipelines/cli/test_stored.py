"""What a data engineer sees of the warehouse, and can do to it."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import warranty_curves as wc
from pipelines import machine, release
from pipelines.config.operations import Resources
from pipelines.errors import RunError
from pipelines.upgrades import changes_since
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.run_log import log_event
from tests.small_project import assert_same_results, configure, database_of, months_in, of_months, published

pytestmark = pytest.mark.system


@pytest.fixture
def command(published_config, warranty):
    return lambda *arguments: warranty(*arguments, "--config", published_config)


def test_a_monitor_sees_a_month_that_never_reached_the_database_and_a_failed_run(published_config, command):
    def status():
        return json.loads(command("status", "--json").stdout)

    old = database_of(published_config).read_bytes()
    assert command("run", "--force").exit_code == 0
    assert status()["up_to_date"] and status()["last_run"]["event"] == "published"

    database_of(published_config).unlink()
    database_of(published_config).write_bytes(old)
    assert [(each["month"], each["in_database"]) for each in status()["months"]] == [
        ("2024-05", True),
        ("2024-06", False),
    ]
    assert not status()["up_to_date"] and "not in the database" in command("status").stdout
    assert command("run").exit_code == 0
    assert status()["up_to_date"] and status()["last_run"]["event"] == "up_to_date"

    claims = published_config.parent / "data/claims.csv"
    claims.write_text(claims.read_text().replace("-0", "-x"))
    assert command("run", "--as-of", "2024-04").exit_code == 2
    assert status()["last_run"]["event"] == "failed" and "claims.csv" in status()["last_run"]["error"]


def test_a_monitor_hears_of_a_missing_file_each_time(published_config, command):
    (published_config.parent / "data/claims.csv").unlink()
    (own := published_config.parent / "warehouse/logs/own.jsonl").write_text("{}\n")
    runs = []
    for arguments in (["run"], ["backfill", "--from", "2024-05", "--to", "2024-06"]):
        assert command(*arguments).exit_code == 2
        with max(own.parent.glob("2*")).open("a") as log:
            log.write('{"time": "cut short')
        result = command("status", "--json")
        status = json.loads(result.stdout)
        assert (result.exit_code, status["up_to_date"], status["last_run"]["event"]) == (2, False, "failed")
        assert status["error"] == status["last_run"]["error"] and "no data file" in status["error"]
        runs.append(status["last_run"]["run_id"])
    assert runs[0] != runs[1]


def test_later_months_of_a_backfill_do_not_hide_one_that_failed(published_config, command, monkeypatch):
    def publish_months(project, days, **_):
        if days[0].month == 3:
            raise RunError("March is wrong.")
        log_event(Warehouse(project.warehouse), "later", "published")

    monkeypatch.setattr("pipelines.assets.instance.publish_months", publish_months)
    assert command("backfill", "--from", "2024-03", "--to", "2024-04").exit_code == 1
    assert json.loads(command("status", "--json").stdout)["last_run"]["error"] == "March is wrong."


def test_a_kept_result_that_is_incomplete_is_not_restored(published_config, command):
    warehouse = Warehouse(published_config.parent / "warehouse")
    kept = shutil.copytree(warehouse.results / "2024-06.1", warehouse.replaced / "2024-06.0")
    (kept / "curves.parquet").unlink()

    assert "is incomplete" in command("restore", "2024-06").stderr
    assert len(wc.open(published_config.parent).curves)


def test_old_months_are_dropped_only_when_confirmed_and_never_all(published_config, command):
    june = of_months(published(published_config), "2024-06")

    assert command("drop", "--before", "2024-06").exit_code == 1
    assert "every month" in command("drop", "--before", "2024-07", "--yes").stderr
    assert months_in(published(published_config)) == ["2024-05", "2024-06"]
    assert "Dropped: 2024-05." in command("drop", "--before", "2024-06", "--yes").stdout
    assert_same_results(published(published_config), june)
    assert list(published_config.parent.glob("warehouse/*/2024-05*")) == []


def test_the_warehouse_may_live_elsewhere(published_config, command, tmp_path_factory):
    elsewhere = shutil.move(published_config.parent / "warehouse", tmp_path_factory.mktemp("disk") / "cars")
    configure(published_config, warehouse={"path": str(elsewhere)})

    assert "Up to date" in command("run").stdout
    assert (
        len(wc.open(published_config.parent).curves) and not (published_config.parent / "warehouse").exists()
    )
    configure(published_config, warehouse={"path": "."})
    assert "a folder of its own" in command("run").stderr


@pytest.mark.parametrize(
    ("path", "said"), [("s3://b/w", "not a URL"), ("D:\temp", "forward slashes"), ("why?", "without ?")]
)
def test_a_path_that_would_lead_elsewhere_is_refused(published_config, command, path, said):
    configure(published_config, warehouse={"path": path})
    result = command("run")
    assert (result.exit_code, said in result.stderr) == (2, True)


def test_the_version_is_that_of_the_package_and_has_its_list_of_changes():
    package = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())
    assert package["project"]["version"] == release.VERSION
    assert changes_since("0.2.0") and not changes_since(release.VERSION)


@pytest.mark.parametrize("library", ["numpy", "scipy", "fastexcel", "charset-normalizer"])
def test_another_version_of_a_library_is_another_release(library, monkeypatch):
    version, before = release.version, release.release_digest()
    monkeypatch.setattr(release, "version", lambda name: "0" if name == library else version(name))

    assert release.release_digest.__wrapped__() != before


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/pod/job",
            {
                "pod/memory.max": "2000000000",
                "pod/job/memory.max": "max",
                "pod/job/cpu.max": "50000 100000",
                "cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/hidden\n3:cpu,cpuacct:/",
            {
                "memory/memory.limit_in_bytes": "2000000000",
                "cpu/cpu.cfs_quota_us": "100000",
                "cpu/cpu.cfs_period_us": "100000",
            },
        ),
        ("0::/", {"memory.max": "max", "memory.high": "2000000000", "cpu.max": "100000 100000"}),
    ],
    ids=["version 2", "version 1", "a soft limit"],
)
def test_the_defaults_follow_the_container(groups, files, tmp_path, monkeypatch):
    for name, text in (files | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64))

    assert (Resources().cores(), Resources().memory(), Resources().parallel_tasks()) == (1, 1_600_000_000, 1)
