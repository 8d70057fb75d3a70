"""A closed month stays as it was booked, whatever is done to the project."""

import json
import shutil
from datetime import UTC, date, datetime
from pathlib import Path

import dagster as dg
import polars as pl
import pytest

import warranty_curves as wc
from pipelines.assets.definitions import build_definitions, publishing_job
from pipelines.assets.run_context import RunContext
from pipelines.config.load import load_project
from pipelines.errors import RunError
from pipelines.warehouse.closes import closes_before
from pipelines.warehouse.closing import close_month
from pipelines.warehouse.history import newest_only
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.stored_months import stored_months
from tests.small_project import assert_same_results, configure, months_in, of_months, published

pytestmark = pytest.mark.system


@pytest.fixture
def command(published_config, warranty):
    return lambda *arguments: warranty(*arguments, "--config", published_config)


@pytest.fixture
def warehouse(published_config):
    return Warehouse(published_config.parent / "warehouse")


def states(command):
    lines = command("status").stdout.splitlines()
    return {line[:7]: line.split(maxsplit=2)[2] for line in lines if line.startswith("20")}


def double_the_costs(config_file):
    file = config_file.parent / "data/claims.csv"
    pl.read_csv(file).with_columns(pl.col("cost") * 2).write_csv(file)


def test_nothing_changes_a_closed_month_and_each_says_so(published_config, command):
    assert command("close", "2024-06", "--note", "It's approved").exit_code == 0
    booked = of_months(published(published_config), "2024-06")
    double_the_costs(published_config)

    for arguments, status in (
        (["run"], 0),
        (["run", "--as-of", "2024-06-17"], 0),
        (["run", "--force"], 2),
        (["backfill", "--force", "--from", "2024-06", "--to", "2024-06"], 0),
        (["restore", "2024-06"], 2),
        (["drop", "--before", "2024-07", "--yes"], 0),
        (["close", "2024-06"], 0),
    ):
        result = command(*arguments)
        assert (result.exit_code, "closed" in result.output) == (status, True), arguments
    instance = dg.DagsterInstance.ephemeral()
    run = publishing_job(published_config).execute_in_process(partition_key="2024-06", instance=instance)
    assert "2024-06 is closed" in instance.get_run_by_id(run.run_id).tags["warranty/skipped"]
    loaded = build_definitions(load_project(published_config)).get_repository_def()
    context = dg.build_schedule_context(None, datetime(2024, 6, 30, tzinfo=UTC), repository_def=loaded)
    assert [each.partition_key for each in loaded.schedule_defs[0].evaluate_tick(context).run_requests] == [
        "2024-05"
    ]

    after = published(published_config)
    assert all(after[name].equals(booked[name]) for name in booked)
    assert after["closes"]["month", "action", "run_id", "note"].rows() == [
        ("2024-06", "close", booked["runs"]["run_id"].item(), "It's approved")
    ]
    assert states(command) == {"2024-06": "closed; inputs changed since"}
    assert json.loads(command("status", "--json").stdout)["up_to_date"]
    assert newest_only(published_config, None)("used_claims") is not None


def test_months_close_and_reopen_in_order(published_config, command, warehouse):
    assert "backfill --from 2024-06" in command("close", "2024-05").stdout
    assert states(command) == {"2024-05": "closed", "2024-06": "out of date: closes changed"}
    assert "the closes before it have changed" in command("close", "2024-06").stderr
    assert command("run").exit_code == command("close", "2024-06").exit_code == 0
    assert "first reopen 2024-06" in command("reopen", "2024-05", "--reason", "Late claims").stderr
    assert "--reason is empty" in command("reopen", "2024-06", "--reason", " ").stderr
    _, june = closes_before(warehouse, date(2024, 7, 31))
    reserves = pl.read_parquet(june.folder / "reserves.parquet")

    for month in ("2024-06", "2024-05"):
        assert command("reopen", month, "--reason", "Late claims").exit_code == 0

    assert "is not closed" in command("reopen", "2024-05", "--reason", "Again").stderr
    assert states(command) == {"2024-05": "up to date", "2024-06": "out of date: closes changed"}
    assert pl.read_parquet(june.folder / "reserves.parquet").equals(reserves)
    log = wc.open(published_config).closes
    assert log.equals(published(published_config)["closes"].sort("time"))
    assert log["action"].to_list() == ["close", "close", "reopen", "reopen"]
    assert command("close", "2024-05").exit_code == 0
    assert states(command) == {"2024-05": "closed", "2024-06": "up to date"}


def test_a_month_that_is_not_fit_to_book_is_refused(published_config, command, warehouse):
    assert command("run", "--as-of", "2024-04-17").exit_code == 0
    settings = published_config.read_text()
    configure(published_config, money={"inflation": 0.06})
    for month, words in (
        ("2024-03", "not published"),
        ("2024-04", "provisional"),
        ("2024-05", "the settings"),
    ):
        result = command("close", month)
        assert (result.exit_code, words in result.stderr) == (2, True)
    published_config.write_text(settings)
    assert command("close", "2024-06").exit_code == 0
    assert "2024-06 is closed and its opening" in command("close", "2024-05").stderr
    assert len(list(warehouse.closes.iterdir())) == 1


def test_a_close_and_a_run_that_race_each_other(published_config, command, warehouse, monkeypatch, tmp_path):
    checked, publish = stored_months(warehouse), RunContext.publish
    before = published(published_config)
    double_the_costs(published_config)

    def after_a_close(run, finished):
        close_month(warehouse, checked["2024-06"], None, run.work)
        return publish(run, finished)

    # The run comes first: the result that was checked is no longer there to be booked.
    shutil.copytree(warehouse.results / "2024-05.1", warehouse.results / "2024-05.2")
    with pytest.raises(RunError, match="meanwhile"):
        close_month(warehouse, checked["2024-05"], None, tmp_path)
    # The close comes first, while the run is computing.
    monkeypatch.setattr(RunContext, "publish", after_a_close)
    assert "2024-06 is closed" in command("run").stdout

    after = published(published_config)
    assert len(after["closes"]) == 1 and after["runs"].sort("as_of").equals(before["runs"].sort("as_of"))


@pytest.mark.parametrize(
    "harm", ["results cut short", "booked copy cut short", "replaced by an earlier release"]
)
def test_either_copy_of_a_closed_month_repairs_the_other(published_config, command, warehouse, harm):
    command("close", "2024-06")
    before, twin = published(published_config), warehouse.results / "2024-06.1"
    if harm == "replaced by an earlier release":
        manifest = json.loads((twin / "month.json").read_bytes()) | {"run_id": "another"}
        (twin / "month.json").write_text(json.dumps(manifest))
        (twin / "SHA256SUMS").unlink()
        twin.rename(twin.with_suffix(".2"))
    else:
        folder = twin if harm == "results cut short" else warehouse.closes / "0001/2024-06.1"
        (folder / "reserves.parquet").write_bytes(b"PAR1")
    warehouse.database.unlink()

    assert states(command)["2024-06"].startswith("closed; damaged")
    assert "again as it was booked" in command("restore", "2024-06").stdout

    assert states(command)["2024-06"] == "closed"
    assert_same_results(published(published_config), before)


def test_a_damaged_log_stops_everything_that_writes(command, warehouse):
    command("close", "2024-06")
    entry = warehouse.closes / "0001/entry.json"
    entry.write_text(entry.read_text().replace('"close"', '"reopen"'))

    assert "the log of closes is damaged" in command("run", "--force").stderr
    assert (warehouse.results / "2024-06.1").exists()


def test_a_month_of_the_second_release_can_be_closed_as_it_stands(tmp_path, warranty):
    stored = Path(__file__).parents[2] / "stored_warehouses/release-2"
    config_file = shutil.copytree(stored, tmp_path / "project") / "warranty.toml"

    def command(*arguments):
        return warranty(*arguments, "--config", config_file)

    assert [each["changed"] for each in json.loads(command("status", "--json").stdout)["months"]] == [
        ["release"]
    ] * 2
    assert "Release 0.2.0 computed 2024-04 to 2024-05" in (said := command("status").stdout)
    assert "one rate model" in said and "joint estimator" not in said
    assert "booked as it was published" in command("close", "2024-05").stdout
    assert command("backfill", "--force", "--from", "2024-05", "--to", "2024-06").exit_code == 0

    assert months_in(published(config_file)) == ["2024-04", "2024-05", "2024-06"]
    may = wc.open(config_file, "2024-05")
    for file in (stored / "warehouse/results/2024-05.1").glob("*.parquet"):
        if file.stem != "used_claims":
            then = pl.read_parquet(file)
            assert getattr(may, file.stem).select(then.columns).equals(then)
