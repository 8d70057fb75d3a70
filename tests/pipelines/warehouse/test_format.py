import json
import shutil
from pathlib import Path

import polars as pl
import pytest

from pipelines.warehouse import format as warehouse_format
from pipelines.warehouse.format import FORMAT_VERSION, MIGRATIONS
from tests.small_project import assert_same_results, months_in, published

pytestmark = pytest.mark.system

STORED = Path(__file__).parents[2] / "stored_warehouses"


def format_file(config_file):
    return config_file.parent / "warehouse/format.json"


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        ["status"],
        ["query", "FROM runs"],
        ["backfill", "--from", "2024-01", "--to", "2024-02"],
        ["ui"],
    ],
    ids=lambda command: command[0],
)
def test_a_newer_format_is_refused_and_left_alone(published_config, warranty, command):
    format_file(published_config).write_text(json.dumps({"format": FORMAT_VERSION + 1}))
    before = contents(published_config.parent)

    result = warranty(*command, "--config", published_config)

    assert result.exit_code == 2
    assert "by a later release" in result.stderr
    assert contents(published_config.parent) == before


@pytest.mark.parametrize("text", ["", "{}", "[1]", '{"format": "one"}', '{"format": 0}', '{"format": 1e999}'])
def test_an_unreadable_format_is_not_guessed(published_config, warranty, text):
    format_file(published_config).write_text(text)
    result = warranty("run", "--config", published_config)
    assert result.exit_code == 2
    assert "format.json: cannot be read" in result.stderr


def test_a_column_from_a_later_release_is_not_dropped_in_silence(published_config, warranty):
    file = published_config.parent / "warehouse/results/2024-05.1/curves.parquet"
    pl.read_parquet(file.read_bytes()).with_columns(novelty=1).write_parquet(file)
    (published_config.parent / "warehouse/warranty.duckdb").unlink()
    result = warranty("run", "--config", published_config)
    assert result.exit_code == 2
    assert "curves.parquet: has a table or column that this release does not know" in result.stderr


def test_migrations_run_in_order_and_resume(published_config, warranty, query, monkeypatch):
    calls = []

    def relabel(warehouse, scratch):
        calls.append("relabel")
        for file in warehouse.results.glob("*/curves.parquet"):
            pl.read_parquet(file.read_bytes()).with_columns(unit=pl.lit("migrated")).write_parquet(file)

    def fails_once(warehouse, scratch):
        calls.append("fails once")
        if calls.count("fails once") == 1:
            raise OSError("No space left on device")

    monkeypatch.setattr(warehouse_format, "FORMAT_VERSION", FORMAT_VERSION + 2)
    monkeypatch.setattr(
        warehouse_format, "MIGRATIONS", {FORMAT_VERSION: relabel, FORMAT_VERSION + 1: fails_once}
    )

    assert [warranty("run", "--config", published_config).exit_code for _ in range(3)] == [1, 0, 0]

    assert calls == ["relabel", "fails once", "fails once"]
    assert query(published_config, "FROM warehouse_format") == [{"version": FORMAT_VERSION + 2}]
    assert set(published(published_config)["curves"]["unit"]) == {"migrated"}


def test_every_earlier_format_has_a_migration():
    assert sorted(MIGRATIONS) == list(range(1, FORMAT_VERSION))


@pytest.mark.parametrize("name", [*(f"format-{n}" for n in range(1, FORMAT_VERSION + 1)), "release-2"])
def test_each_stored_warehouse_opens_and_takes_a_new_month(tmp_path, warranty, name):
    config_file = shutil.copytree(STORED / name, tmp_path / "project") / "warranty.toml"
    months = sorted(config_file.parent.glob("warehouse/results/*"))
    month = months[-1]
    as_stored = {file.stem: pl.read_parquet(file.read_bytes()) for file in month.glob("*.parquet")}
    as_stored.pop("used_claims", None)

    assert warranty("run", "--as-of", "2024-06", "--config", config_file).exit_code == 0

    tables = published(config_file)
    assert months_in(tables) == [*(each.stem for each in months), "2024-06"]
    assert len(as_stored["curves"]) > 0
    # Later releases may add tables and columns, but what a month held stays as it was.
    kept = {
        name: tables[name].filter(pl.col("as_of").dt.month() == 5).select(frame.columns)
        for name, frame in as_stored.items()
    }
    assert_same_results(kept, as_stored)
