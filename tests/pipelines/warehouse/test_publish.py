import shutil
from datetime import date

import duckdb
import polars as pl
import pytest

from pipelines.config.load import load_project
from pipelines.database import connect, literal
from pipelines.warehouse import schema, staging
from pipelines.warehouse.publish import open_published
from tests.small_project import assert_same_results, database_of, months_in, of_months, published

pytestmark = pytest.mark.system

FINDING = {name: ["x"] for name in ("product", "mode", "severity", "code", "message")}


@pytest.fixture
def run(published_config, warranty):
    return lambda: warranty("run", "--config", published_config)


def stored(config_file, name):
    return config_file.parent / "warehouse/results" / name


def test_every_table_view_and_column_has_a_comment(published_config, query):
    uncommented = """
        SELECT table_name, column_name FROM duckdb_columns()
        WHERE database_name = 'warranty' AND comment IS NULL
        UNION ALL SELECT table_name, NULL FROM duckdb_tables() WHERE comment IS NULL
        UNION ALL SELECT view_name, NULL FROM duckdb_views() WHERE NOT internal AND comment IS NULL"""
    assert query(published_config, uncommented) == []
    assert query(published_config, "SELECT DISTINCT as_of FROM latest_curves") == [{"as_of": "2024-06-30"}]


@pytest.mark.parametrize("harm", ["deleted", "cut short", "written to"])
def test_the_database_is_made_again_from_the_stored_months(published_config, run, harm):
    before, database = published(published_config), database_of(published_config)
    database.chmod(0o644)
    if harm == "deleted":
        database.unlink()
    elif harm == "cut short":
        database.write_bytes(database.read_bytes()[:5000])
    else:
        with duckdb.connect(database) as connection:
            connection.execute("UPDATE curves SET cdf = 0")

    assert "Up to date" in run().stdout

    assert_same_results(published(published_config), before)
    assert database.stat().st_mode & 0o222 == 0


def test_a_stray_log_is_moved_aside(published_config, run):
    before, database = published(published_config), database_of(published_config)
    database.chmod(0o644)
    with connect() as connection:
        connection.execute(f"ATTACH {literal(database)} AS mine; PRAGMA disable_checkpoint_on_shutdown")
        connection.execute("DELETE FROM mine.curves")
    log = database.with_name("warranty.duckdb.wal").read_bytes()

    assert run().exit_code == 0

    assert_same_results(published(published_config), before)
    assert [file.read_bytes() for file in database.parent.glob("stray-*.wal")] == [log]


def test_deleting_a_months_folder_withdraws_it_but_not_from_an_open_connection(published_config, run):
    june = of_months(published(published_config), "2024-06")
    with open_published(load_project(published_config)) as reader:
        shutil.rmtree(stored(published_config, "2024-05.1"))
        assert run().exit_code == 0
        assert reader.execute("SELECT count(DISTINCT as_of) FROM curves").fetchone() == (2,)
    assert_same_results(published(published_config), june)


def test_of_two_versions_left_by_a_crash_the_later_counts(published_config, run):
    stored(published_config, "2024-05.1").rename(stored(published_config, "2024-05.10"))
    stored(published_config, "2024-05.9").mkdir()
    assert run().exit_code == 0
    assert months_in(published(published_config)) == ["2024-05", "2024-06"]
    assert not stored(published_config, "2024-05.9").exists()


@pytest.mark.parametrize("file", ["curves.parquet", "month.json"])
@pytest.mark.parametrize("content", [None, b"cut short, as by a bad copy"])
def test_a_damaged_month_is_named_and_never_published_in_part(published_config, run, file, content):
    damaged = stored(published_config, "2024-05.1") / file
    damaged.write_bytes(content) if content else damaged.unlink()
    shutil.rmtree(published_config.parent / "warehouse/cache")
    before = database_of(published_config).read_bytes()

    result = run()

    assert result.exit_code == 1
    assert "2024-05.1: this month's stored results are damaged" in result.stderr
    assert database_of(published_config).read_bytes() == before


def test_the_project_may_move_to_a_folder_with_an_awkward_name(published_config, tmp_path_factory, warranty):
    moved = tmp_path_factory.mktemp("moved") / "Q[1]'s as_of=2020 *"
    shutil.copytree(published_config.parent, moved, ignore=shutil.ignore_patterns("warranty.duckdb"))
    assert "Up to date" in warranty("run", "--config", moved / "warranty.toml").stdout
    assert_same_results(published(moved / "warranty.toml"), published(published_config))


@pytest.mark.parametrize(
    ("tables", "declared", "words"),
    [
        ({"curve": {"t": [1.0]}}, ["curve"], "has no table curve"),
        ({"lives": {"t": [1.0]}}, ["curves"], "does not declare"),
        ({"diagnostics": FINDING | {"mesage": ["x"]}}, ["diagnostics"], r"lacks, \['mesage'\]"),
        ({"diagnostics": {"code": ["x"]}}, ["diagnostics"], r"it has, \['message', 'mode'"),
    ],
)
def test_a_stage_and_the_schema_must_agree(tables, declared, words):
    with pytest.raises(schema.SchemaError, match=words):
        schema.conformed({name: pl.DataFrame(rows) for name, rows in tables.items()}, declared, date.today())


def test_a_table_that_no_stage_gives_stops_the_run(published_config, warranty, monkeypatch):
    monkeypatch.setattr(staging, "table_names", lambda: [*schema.table_names(), "orphan"])

    assert (
        "No stage gives the table orphan" in warranty("run", "--force", "--config", published_config).stderr
    )


def test_no_declaration_is_skipped_however_it_is_written():
    text = """create table if not exists "plain" (as_of DATE); CREATE TABLE next (as_of DATE);
    -- Größe; and a semicolon.

    CREATE OR REPLACE VIEW last AS SELECT
        ';' AS sign -- A sign.
    """
    found = list(schema._declared(text))

    assert [(each.kind, each.name) for each in found] == [
        ("TABLE", "plain"),
        ("TABLE", "next"),
        ("VIEW", "last"),
    ]
    assert (found[2].comment, found[2].column_comments) == ("Größe; and a semicolon.", {"sign": "A sign."})
    with pytest.raises(schema.SchemaError, match="only tables and views"):
        list(schema._declared("CREATE INDEX fast ON plain (as_of);"))
