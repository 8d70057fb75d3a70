"""Exports to a folder, and to a PostgreSQL and an S3 server of the test's own on loopback."""

import json
import os
import shutil
import signal
import sys
from datetime import date
from pathlib import Path
from urllib.parse import quote

import dagster as dg
import duckdb
import polars as pl
import psycopg
import pytest
from psycopg.types.string import TextLoader
from werkzeug import Response

import warranty_curves as wc
from pipelines.assets.instance import open_instance
from pipelines.assets.launch import run_month
from pipelines.config.load import load_project
from pipelines.exports.sending import send_exports
from tests.exported import assert_exported, export_to, files_in, offered, tables_in
from tests.small_project import assert_same_results, copy_of, database_of, months_in, of_months, published
from tests.system.processes import PATIENCE, WARRANTY, completed, free_port, started, wait_for
from tests.system.servers import PASSWORD, SECRET, assert_no_secret, postgres

pytestmark = pytest.mark.system

SCHEMA = 'B"i 100%'
QUOTED = '"B""i 100%"'
# What CSV, COPY and SQL could each take for something else.
MODE = 'Pump "A", it\'s 5% \\N'


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with postgres(tmp_path_factory.mktemp("server") / "postgres.log") as (_, url):
        yield url.replace("${CLUSTER_PASSWORD}", quote(PASSWORD, safe=""))


@pytest.fixture
def bi(url, monkeypatch):
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("BI_URL", url)
    with psycopg.connect(url, autocommit=True) as bi:
        bi.adapters.register_loader("jsonb", TextLoader)
        bi.execute(f"DROP SCHEMA IF EXISTS {QUOTED} CASCADE")
        yield bi


@pytest.fixture(scope="module")
def restated(published_original, tmp_path_factory):
    """June has been run again on other claims, so `restore` changes most of its tables."""
    config_file = copy_of(published_original, tmp_path_factory.mktemp("restated"))
    claims = pl.read_csv(file := config_file.parent / "data/claims.csv")
    claims.with_columns(pl.col("cost") * 2, mode=pl.lit(MODE)).write_csv(file)
    run_month(load_project(config_file), date(2024, 6, 30))
    return config_file


@pytest.fixture
def config_file(restated, tmp_path):
    return copy_of(restated, tmp_path / "project")


def in_postgres(bi, like, prefix=""):
    def table(name, frame):
        columns = ", ".join(f'"{column}"' for column in frame.columns)
        rows = bi.execute(f"SELECT {columns} FROM {QUOTED}.{prefix}{name}").fetchall()
        return pl.DataFrame(rows, frame.schema, orient="row")

    return {name: table(name, frame) for name, frame in like.items() if len(frame) or not prefix}


def in_bucket(storage):
    keys = storage.backend.get_bucket(storage.bucket).keys
    return {name.removeprefix("bi [1]/"): keys[name].value for name in list(keys)}


def restore_without_exporting(warranty, config_file):
    settings = config_file.read_text()
    export_to(config_file)
    assert warranty("restore", "2024-06", "--config", config_file).exit_code == 0
    config_file.write_text(settings)


def assert_no_half_month(files, old, new):
    """June is out of `runs`, and each of its other files is whole: some are old and some new."""
    assert months_in(tables_in(files)) == ["2024-05"]
    parts = {name: content for name, content in files.items() if name.endswith(".parquet")}
    assert [name for name, content in parts.items() if content not in (old.get(name), new.get(name))] == []
    assert any(content != old.get(name) for name, content in parts.items())
    assert any(content != new.get(name) for name, content in parts.items())


def test_all_three_follow_a_run_a_restore_a_backfill_and_a_drop(config_file, bi, storage, warranty):
    folder = config_file.parent / "out"
    (folder / "curves/as_of_month=2024-05").mkdir(parents=True)
    (note := folder / "curves/as_of_month=2024-05/note.txt").write_text("mine")
    storage.put("bi [1]/curves/note.txt", "mine")
    bi.execute(f"CREATE SCHEMA {QUOTED}; CREATE TABLE {QUOTED}.mine AS SELECT 1 AS n")
    places = [{"path": "out"}, {"path": storage.path("bi [1]")}, {"url_env": "BI_URL", "schema": SCHEMA}]
    export_to(config_file, *places)

    def follows(*command):
        result = warranty(*command, "--config", config_file)
        assert result.exit_code == 0, result.output
        expected = offered(config_file)
        for found in (tables_in(files_in(folder)), tables_in(in_bucket(storage)), in_postgres(bi, expected)):
            assert_exported(found, expected)
        return result.output

    def versions_of_may():
        rows = f"SELECT DISTINCT xmin::text FROM {QUOTED}.curves WHERE as_of = '2024-05-31'"
        file = folder / "curves/as_of_month=2024-05/data.parquet"
        return bi.execute(rows).fetchall(), file.stat().st_mtime_ns

    outputs = [follows("run", "--force")]
    assert MODE in set(offered(config_file)["curves"]["mode"])
    bi.execute(f"CREATE VIEW {QUOTED}.my_view AS SELECT * FROM {QUOTED}.latest_reserves")
    may, storage.fetched = versions_of_may(), []

    outputs.append(follows("restore", "2024-06"))
    assert outputs[-1].count("sent 2024-06.") == 3
    assert versions_of_may() == may
    assert [key for key in storage.fetched if "2024-05" in key] == []

    outputs.append(follows("backfill", "--from", "2024-04", "--to", "2024-04"))
    outputs.append(follows("drop", "--before", "2024-06", "--yes"))
    assert outputs[-1].count("removed 2024-04, 2024-05.") == 3
    assert warranty("export", "--config", config_file).stdout.count("up to date.") == 3

    assert note.read_text() == "mine" and in_bucket(storage)["curves/note.txt"] == b"mine"
    assert bi.execute(f"SELECT n FROM {QUOTED}.mine").fetchall() == [(1,)]
    assert bi.execute(f"SELECT DISTINCT as_of FROM {QUOTED}.my_view").fetchall() == [(date(2024, 6, 30),)]
    assert not (folder / "curves/as_of_month=2024-04").exists()
    assert_no_secret(config_file.parent, *outputs)
    with open_instance(load_project(config_file)) as instance:
        assert len(instance.fetch_materializations(dg.AssetKey("export_3"), limit=9).records) == 4


def test_a_failed_export_is_reported_and_the_next_run_completes_it(config_file, bi, storage, warranty, url):
    export_to(
        config_file,
        {"url_env": "BI_URL", "schema": SCHEMA},
        {"path": storage.path("bi [1]")},
        {"path": "out"},
    )
    before = set(published(config_file)["runs"]["run_id"])
    os.environ["BI_URL"] = url.replace("@127", "-wrong@127")
    storage.fault = lambda request, _: request.method == "PUT" and Response(status=503)

    failed = warranty("run", "--force", "--config", config_file)

    assert failed.exit_code == 2
    assert (
        "password authentication failed" in failed.stderr and "published, but not exported" in failed.stderr
    )
    assert set(published(config_file)["runs"]["run_id"]) != before
    assert_exported(tables_in(files_in(config_file.parent / "out")), offered(config_file))
    assert (
        json.loads(warranty("status", "--json", "--config", config_file).stdout)["last_run"]["event"]
        == "failed"
    )

    os.environ["BI_URL"] = f"postgresql://warranty:{SECRET}@127.0.0.1:{free_port()}/postgres"
    again = warranty("export", "--config", config_file)
    assert again.exit_code == 1
    assert again.stderr.count("could not be written") == 2 and "out: up to date" in again.stdout

    os.environ["BI_URL"], storage.fault = url, None
    assert "Up to date" in warranty("run", "--config", config_file).stdout
    expected = offered(config_file)
    assert_exported(in_postgres(bi, expected), expected)
    assert_exported(tables_in(in_bucket(storage)), expected)
    latest = in_postgres(bi, published(config_file), "latest_")
    assert_exported(latest, of_months({name: expected[name] for name in latest}, "2024-06"))
    assert_no_secret(config_file.parent, failed.output, again.output)


def test_a_killed_export_to_postgres_changes_nothing(config_file, bi, url, warranty, tmp_path):
    export_to(config_file, {"url_env": "BI_URL", "schema": SCHEMA})
    warranty("export", "--config", config_file)
    old = offered(config_file)
    restore_without_exporting(warranty, config_file)

    with psycopg.connect(url) as obstacle:
        obstacle.execute(f"LOCK {QUOTED}.reserves IN SHARE MODE")
        with started([WARRANTY, "export", "--config", config_file], tmp_path / "export.log") as export:
            wait_for(lambda: bi.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchall(), export)
            written = "SELECT 1 FROM pg_locks WHERE mode = 'RowExclusiveLock' AND relation = %s::regclass"
            assert bi.execute(written, [f"{QUOTED}.curves"]).fetchall()
            assert_exported(in_postgres(bi, old), old)
    assert_exported(in_postgres(bi, old), old)

    assert warranty("export", "--config", config_file).exit_code == 0
    assert_exported(in_postgres(bi, offered(config_file)), offered(config_file))


def test_a_killed_export_to_s3_shows_no_half_month(config_file, storage, warranty, tmp_path):
    export_to(config_file, {"path": storage.path("bi [1]")})
    warranty("export", "--config", config_file)
    old = in_bucket(storage)
    restore_without_exporting(warranty, config_file)

    def kill(request, _):
        if request.method == "PUT" and "/curves/" in request.path:
            export.kill()

    storage.fault = kill
    with started([WARRANTY, "export", "--config", config_file], tmp_path / "export.log") as export:
        assert export.wait(PATIENCE) == -signal.SIGKILL
    midway, storage.fault = in_bucket(storage), None

    assert warranty("export", "--config", config_file).exit_code == 0
    assert_exported(tables_in(in_bucket(storage)), offered(config_file))
    assert_no_half_month(midway, old, in_bucket(storage))


def test_a_killed_export_to_a_folder_is_undone_when_the_month_comes_back(config_file, warranty, tmp_path):
    folder, script = config_file.parent / "out", Path(__file__).with_name("killed_run.py")
    export_to(config_file, {"path": "out"})
    warranty("export", "--config", config_file)
    old = files_in(folder)
    restore_without_exporting(warranty, config_file)
    rehearsal = shutil.copytree(config_file.parent, tmp_path / "rehearsal") / config_file.name
    whole = completed(sys.executable, script, "none", 0, 0, "export", "--config", rehearsal)

    # The last moments are the renames of June's files, then of `runs` and of the record.
    moment = json.loads(whole.stdout.splitlines()[-1])["export"] - 15
    killed = completed(sys.executable, script, "export", moment, 0, "export", "--config", config_file)

    assert killed.returncode == -signal.SIGKILL
    assert_no_half_month(files_in(folder), old, files_in(rehearsal.parent / "out"))
    assert warranty("restore", "2024-06", "--config", config_file).exit_code == 0
    assert_exported(tables_in(files_in(folder)), offered(config_file))
    assert list(folder.rglob("*.tmp")) == []


def test_postgres_follows_a_grown_schema_mends_its_tables_and_leaves_others_alone(config_file, bi):
    export_to(config_file, {"url_env": "BI_URL", "schema": SCHEMA})
    project = load_project(config_file)

    def send():
        return str(send_exports(project, project.config.exports, config_file.parent)[0])

    bi.execute(f"CREATE SCHEMA {QUOTED}; CREATE VIEW {QUOTED}.latest_spares AS SELECT 1 AS n")
    assert "holds latest_spares" in send()
    assert bi.execute("SELECT 1 FROM pg_tables WHERE schemaname = %s", [SCHEMA]).fetchall() == []
    bi.execute(f"DROP VIEW {QUOTED}.latest_spares")
    assert "sent 2024-05, 2024-06" in send()

    bi.execute(f"TRUNCATE {QUOTED}.curves; DROP TABLE {QUOTED}.reserves CASCADE")
    texts = ["", None, "a\n\\.\nb", "\\.", "NULL", "a\0b", "\r"]
    numbers = [float("inf"), None, -0.0, 5e-324, 0.1 + 0.2, float("-inf"), 1e308]
    database_of(config_file).chmod(0o644)
    with duckdb.connect(database_of(config_file)) as database:
        database.execute("ALTER TABLE lives ADD COLUMN added INTEGER DEFAULT 7")
        database.execute(
            'CREATE TABLE undated AS SELECT unnest(?) AS "a %s", unnest(?) AS x', [texts, numbers]
        )
    send()

    expected = offered(config_file)
    assert_same_results(
        *(
            {name: each[name] for name in ("curves", "reserves", "lives")}
            for each in (in_postgres(bi, expected), expected)
        )
    )
    assert bi.execute(f"SELECT DISTINCT added FROM {QUOTED}.latest_lives").fetchall() == [(7,)]
    texts[5] = "a\ufffdb"
    assert bi.execute(f"SELECT * FROM {QUOTED}.undated").fetchall() == list(zip(texts, numbers, strict=True))

    (config_file.parent / "warehouse/export_id").unlink()
    assert "the export of another warehouse" in send()


def test_the_exports_follow_the_warehouse_in_the_graph_and_can_run_alone(config_file):
    export_to(config_file, {"path": "one"}, {"path": "two"})
    definitions = wc.definitions(config_file, key_prefix="cars")
    dg.Definitions.validate_loadable(definitions)
    key = dg.AssetKey(["cars", "export_2"])

    (spec,) = (spec for spec in definitions.resolve_all_asset_specs() if spec.key == key)
    assert [dep.asset_key.path for dep in spec.deps] == [["cars", "warehouse"]]
    assert (
        definitions.resolve_job_def("cars_publish_months").execute_in_process(asset_selection=[key]).success
    )
    assert months_in(tables_in(files_in(config_file.parent / "two"))) == ["2024-05", "2024-06"]
    assert not (config_file.parent / "one").exists()
