"""What is read again, what is only prepared again, and that no change goes unnoticed."""

import logging
import shutil
from pathlib import Path
from tempfile import mkdtemp

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pipelines.config.load import load_project
from pipelines.database import attach, connect, fetch
from pipelines.errors import InputError
from pipelines.ingest.files import all_cached, ingest_source, watched_files

SALES = """Export of 3 May
unit_id,sale_date,Plant
U1,2023-01-01,North
u2,13.01.2023,
U3,2023-01-01,a,b
Total,,
"""
CLAIMS = pl.DataFrame(
    {
        "unit_id": ["U1", "U2"],
        "failure_date": "2023-02-01",
        "Op": ["A", "B"],
        "cost": [1.234, 5.0],
        "Tax": "0,5",
    }
)
LOOKUP = 'lookups = [{ path = "codes.csv", on = "Op" }]\n'


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "project").mkdir()
    (folder / "sales.csv").write_text(SALES)
    (folder / "codes.csv").write_text("Op,mode\nA,Pump\nB,Seal\n")
    CLAIMS.write_parquet(folder / "claims.parquet")
    return folder


def project(folder, more="", claims="claims.parquet"):
    (folder / "warranty.toml").write_text(f'[sales]\npath = "sales.csv"\n[claims]\npath = "{claims}"\n{more}')
    return load_project(folder / "warranty.toml")


def ingested(project, source="claims", keep=True):
    work = Path(mkdtemp(dir=project.folder.parent))
    (file,) = ingest_source(project, source, work, keep)
    with connect() as connection:
        attach(connection, file.table_file(work), "file")
        return file, fetch(connection, "FROM file.rows ORDER BY line")


@pytest.mark.parametrize(
    ("source", "settings"),
    [
        ("sales", '[analysis]\nsegments = ["Plant"]'),
        ("claims", LOOKUP + 'exclude = { mode = ["Seal"] }\ncolumns = { cost = ["cost", "Tax"] }'),
    ],
)
def test_other_settings_read_no_file_again_and_give_what_a_fresh_run_gives(folder, caplog, source, settings):
    _, before = ingested(project(folder), source)
    changed = project(folder, settings)
    with caplog.at_level(logging.INFO, "warranty.progress"):
        caplog.clear()
        file, rows = ingested(changed, source)
    assert [message.split()[0] for message in caplog.messages] == ["Preparing"]
    shutil.rmtree(changed.warehouse)
    fresh_file, fresh_rows = ingested(changed, source)
    assert file == fresh_file
    assert_frame_equal(rows, fresh_rows)
    assert not rows.equals(before)


def test_rows_that_one_mapping_dropped_come_back_under_another(folder):
    CLAIMS.with_columns(Parts=pl.Series([0, 1])).write_parquet(folder / "claims.parquet")
    assert ingested(project(folder, 'columns = { quantity = "Parts" }'))[0].rows == 1
    assert ingested(project(folder))[0].rows == 2
    with pytest.raises(InputError, match="has no column 'Prats'"):
        ingested(project(folder, 'columns = { quantity = "Prats" }'))


def test_a_changed_lookup_is_noticed(folder):
    coded = project(folder, LOOKUP)
    ingested(coded, "sales"), ingested(coded)
    assert all_cached(coded)
    (folder / "codes.csv").write_text("Op,mode\nA,Pump\nB,Hose\n")
    assert not all_cached(coded)
    assert ingested(coded)[1]["mode"].to_list() == ["Pump", "Hose"]
    assert folder / "codes.csv" in watched_files(coded)


def test_a_view_over_a_file_that_has_grown_is_noticed(folder):
    with duckdb.connect(folder / "erp.duckdb") as database:
        database.execute(f"CREATE VIEW repairs AS FROM '{folder / 'claims.parquet'}'")
    viewed = project(folder, claims="erp.duckdb")
    assert ingested(viewed)[0] == ingested(viewed)[0]
    pl.concat([CLAIMS, CLAIMS]).write_parquet(folder / "claims.parquet")
    assert ingested(viewed)[0].rows == 4
    assert folder / "claims.parquet" in watched_files(viewed)


def test_rows_in_a_write_ahead_log_are_noticed(folder):
    with duckdb.connect(folder / "erp.duckdb") as database:
        database.execute(f"CREATE TABLE claims AS FROM '{folder / 'claims.parquet'}'")
    logged = project(folder, claims="erp.duckdb")
    before, _ = ingested(logged)
    with duckdb.connect(folder / "erp.duckdb") as database:
        database.execute("PRAGMA disable_checkpoint_on_shutdown; INSERT INTO claims FROM claims")
    after, _ = ingested(logged)
    assert (after.sha256, after.rows) == (before.sha256, 4)
    assert folder / "erp.duckdb.wal" in watched_files(logged)


def test_without_keep_the_project_is_left_as_it_is(folder):
    def state():
        return {file: (file.stat().st_nlink, file.stat().st_ctime_ns) for file in folder.rglob("*")}

    ingested(project(folder), "sales")
    segmented = project(folder, '[analysis]\nsegments = ["Plant"]')
    before = state()
    assert not all_cached(segmented)
    assert [ingested(segmented, source, keep=False)[0].rows for source in ("sales", "claims")] == [3, 2]
    assert state() == before
