"""Left alone with a scheduler: bad deliveries, extracts that stop, damage, and what the UI shows."""

import json
import os
import shutil
import stat
from datetime import UTC, date, datetime
from pathlib import Path

import dagster as dg
import polars as pl
import pytest

import warranty_curves as wc
from pipelines.assets import launch
from pipelines.assets.definitions import build_definitions, publishing_job
from pipelines.assets.instance import failure_in, open_instance
from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from pipelines.errors import RunError
from pipelines.ingest.deliveries import delivery_faults
from pipelines.warehouse.layout import replace_read_only
from tests.small_project import assert_same_results, configure, database_of, months_in, published

pytestmark = pytest.mark.system


@pytest.fixture
def command(published_config, warranty):
    return lambda *arguments: warranty(*arguments, "--config", published_config)


@pytest.fixture
def claims(published_config):
    return published_config.parent / "data/claims.csv"


def faults(config_file):
    with open_run(load_project(config_file)) as run:
        return " ".join(delivery_faults(run.warehouse, run.inventory))


def shown_in_ui(config_file, asset="warehouse"):
    """The status of each month that has one."""
    project, key = load_project(config_file), dg.AssetKey(asset)
    partitions = build_definitions(project).resolve_job_def("publish_months").partitions_def
    with open_instance(project) as instance:
        months = instance.get_status_by_partition(key, partitions.get_partition_keys(), partitions)
        return {month: status.name for month, status in months.items() if status}


def last_mark(config_file, month):
    with open_instance(load_project(config_file)) as instance:
        (record,) = instance.fetch_materializations(
            dg.AssetRecordsFilter(dg.AssetKey("warehouse"), [month]), 1
        ).records
        return {name: value.value for name, value in record.asset_materialization.metadata.items()}


def test_which_deliveries_are_refused(published_config, claims):
    whole = claims.read_text()
    lines = whole.splitlines(keepends=True)
    for text, words in (
        ("".join(lines[: len(lines) // 2]), "the newest months are gone"),
        (lines[0], "the newest months are gone"),
        (whole[:-30], "ends in the middle of a row"),
        (whole[: whole.rindex(".")], "ends in the middle of a row"),  # inside the last cost
        (whole.rstrip("\n"), None),
        (whole + f"({len(lines) - 1} rows affected)", None),
        ("".join(lines[:-3]), None),
    ):
        claims.write_text(text)
        found = faults(published_config)
        assert words in found if words else not found, text[-60:]
    claims.write_text(whole)
    configure(published_config, claims={"exclude": {"mode": ["Pump"]}})
    assert not faults(published_config)


def test_a_half_copied_file_changes_nothing_and_the_whole_one_heals(
    published_config, command, claims, monkeypatch
):
    told = []
    monkeypatch.setattr(launch, "notify", lambda project, failure=None: told.append(failure))
    whole, before = claims.read_text(), database_of(published_config).read_bytes()
    claims.write_text(whole[: whole.index("\n", len(whole) // 2) + 1])

    for arguments in (["run"], ["backfill", "--from", "2024-01", "--to", "2024-06"]):
        result = command(*arguments)
        assert result.exit_code == 2 and "--accept-inputs" in result.stderr
        assert "the newest months are gone" in str(told.pop())
    with open_instance(load_project(published_config)) as instance:
        run = publishing_job(published_config).execute_in_process(
            partition_key="2024-06", instance=instance, raise_on_error=False
        )
    assert "the newest months are gone" in str(failure_in(run.all_events))
    assert database_of(published_config).read_bytes() == before
    assert (
        shown_in_ui(published_config)["2024-06"] == "FAILED"
        and "The last run failed" in command("status").stdout
    )

    cut = claims.read_text()
    claims.write_text(whole)
    assert "Up to date" in command("run").stdout
    assert set(shown_in_ui(published_config).values()) == {"MATERIALIZED"}
    assert "failed" not in command("status").stdout

    claims.write_text(cut)
    assert command("run", "--accept-inputs").exit_code == 0 and not faults(published_config)


def test_a_month_of_the_second_release_guards_against_a_cut_file_too(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "stored_warehouses/release-2", tmp_path / "project")
    assert not faults(folder / "warranty.toml")
    pl.read_csv(folder / "data/claims.csv").head(50).write_csv(folder / "data/claims.csv")
    assert "the newest months are gone" in faults(folder / "warranty.toml")


def test_the_schedule_stops_at_the_end_of_the_records(published_config, command):
    loaded = build_definitions(load_project(published_config)).get_repository_def()

    def tick(*day):
        context = dg.build_schedule_context(None, datetime(*day, tzinfo=UTC), repository_def=loaded)
        return loaded.schedule_defs[0].evaluate_tick(context)

    assert "The records end on 2024-06-30" in tick(2024, 11, 5).skip_message
    assert [request.partition_key for request in tick(2024, 7, 31).run_requests] == ["2024-06"]

    # With files that have not been read, it is the run that finds out.
    shutil.rmtree(published_config.parent / "warehouse/cache/tables")
    request = tick(2024, 11, 5).run_requests[0]
    assert (
        publishing_job(published_config)
        .execute_in_process(partition_key="2024-10", tags=request.tags)
        .success
    )
    assert months_in(published(published_config)) == ["2024-05", "2024-06"]
    assert "The records end on" in json.loads(command("status", "--json").stdout)["last_run"]["reason"]


def test_the_schedule_gives_a_month_as_far_as_its_records_go(published_config):
    configure(published_config, claims={"end_date": date(2024, 4, 20)})
    with open_run(load_project(published_config)) as run:
        assert run.scheduled(date(2024, 4, 30), run.today) == date(2024, 4, 20)
        assert "The records end on 2024-04-20" in run.scheduled(date(2024, 5, 31), run.today)


def test_a_changed_byte_is_found_and_a_run_repairs_it(published_config, command):
    before, file = (
        published(published_config),
        published_config.parent / "warehouse/results/2024-06.1/reserves.parquet",
    )
    content = bytearray(file.read_bytes())
    content[200] ^= 1
    file.write_bytes(content)

    assert "damaged: reserves.parquet" in (said := command("status").stdout) and "run --as-of 2024-06" in said
    with pytest.raises(RunError, match="damaged"):
        wc.open(published_config)
    for cached in published_config.parent.glob("warehouse/cache/tables/*"):
        if cached.suffix in (".duckdb", ".json"):
            os.truncate(cached, cached.stat().st_size // 2)

    assert "Published" in command("run").stdout
    assert json.loads(command("status", "--json").stdout)["up_to_date"]
    assert_same_results(published(published_config), before)


def test_a_cached_block_that_has_rotted_fails_one_run_in_words(published_config, command):
    for file in published_config.parent.glob("warehouse/cache/tables/*.duckdb"):
        status, content = file.stat(), bytearray(file.read_bytes())
        content[20_000] ^= 1
        file.write_bytes(content)
        os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))

    assert "Repeat the command" in command("run", "--force").stderr
    assert command("run").exit_code == 0


def test_the_ui_follows_a_restore_a_close_and_a_drop(published_config, command, claims):
    first = published(published_config)["runs"].filter(month="2024-06")["run_id"].item()
    whole = claims.read_text()
    pl.read_csv(claims).with_columns(pl.col("cost") * 2).write_csv(claims)
    assert command("run").exit_code == command("restore", "2024-06").exit_code == 0
    assert last_mark(published_config, "2024-06")["run_id"] == first
    assert list(shown_in_ui(published_config, "curves")) == ["2024-05", "2024-06"]

    claims.write_text(whole)
    assert (
        command("close", "2024-06").exit_code
        == command("drop", "--before", "2024-06", "--yes").exit_code
        == 0
    )

    assert last_mark(published_config, "2024-06")["state"] == "closed"
    for asset in ("claims", "curves", "warehouse"):
        assert shown_in_ui(published_config, asset) == {"2024-06": "MATERIALIZED"}


def test_a_read_only_file_is_replaced_where_the_system_refuses_that_as_windows_does(tmp_path, monkeypatch):
    def replace(source, target, replace=Path.replace):
        if target.exists() and not target.stat().st_mode & stat.S_IWUSR:
            raise PermissionError("Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    for text in ("old", "new"):
        (tmp_path / "draft").write_text(text)
        replace_read_only(tmp_path / "draft", target := tmp_path / "published")
        assert (target.read_text(), target.stat().st_mode & 0o222) == (text, 0)
