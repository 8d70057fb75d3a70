"""An export to a folder. tests/system/test_exports.py has the runs, the servers and the kills."""

import duckdb
import pytest

from pipelines.config.load import load_project, validated
from pipelines.errors import InputError
from pipelines.exports.sending import send_exports
from tests.exported import assert_exported, export_to, files_in, offered, tables_in
from tests.small_project import database_of

INPUTS = {"sales": {"path": "s.csv"}, "claims": {"path": "c.csv"}}


@pytest.fixture
def folder(published_config):
    export_to(published_config, {"path": "it's [out]"})
    return published_config.parent / "it's [out]"


def send(config_file):
    project = load_project(config_file)
    (outcome,) = send_exports(project, project.config.exports, config_file.parent)
    return outcome


def test_it_equals_the_database_and_only_what_differs_is_sent_again(published_config, folder):
    assert send(published_config).sent == ["2024-05", "2024-06"]
    assert_exported(tables_in(files_in(folder)), offered(published_config))
    (cut := folder / "curves/as_of_month=2024-05/data.parquet").write_bytes(b"PAR1")
    (gone := folder / "lives/as_of_month=2024-05/data.parquet").unlink()
    before = {file: file.stat().st_ino for file in folder.glob("*/*/*") if file != cut}

    assert send(published_config).sent == ["2024-05"]

    assert {file for file in folder.glob("*/*/*") if file.stat().st_ino != before.get(file)} == {cut, gone}
    assert_exported(tables_in(files_in(folder)), offered(published_config))


def test_it_follows_a_schema_that_has_grown(published_config, folder):
    send(published_config)
    database_of(published_config).chmod(0o644)
    with duckdb.connect(database_of(published_config)) as database:
        database.execute("ALTER TABLE lives ADD COLUMN added INTEGER; CREATE TABLE undated AS SELECT 7 AS n")

    send(published_config)

    tables = tables_in(files_in(folder))  # fails if the files of a table differ in their columns
    assert "added" in tables["lives"].columns
    assert tables["undated"].rows() == [(7,)]


def test_a_file_that_it_did_not_make_stops_it_before_any_change(published_config, folder):
    (theirs := folder / "spares/as_of_month=2024-05/data.parquet").parent.mkdir(parents=True)
    theirs.write_bytes(b"mine")

    assert "holds spares/as_of_month=2024-05/data.parquet" in str(send(published_config))
    assert list(files_in(folder).values()) == [b"mine"]


def test_another_warehouse_is_refused_until_the_place_is_handed_over(published_config, folder):
    send(published_config)
    before, id_file = files_in(folder), published_config.parent / "warehouse/export_id"
    first = id_file.read_text().strip()
    id_file.unlink()

    assert f"write {first} into {id_file}" in str(send(published_config))
    assert files_in(folder) == before
    id_file.write_text(f"{first}\r\n", "utf-16")
    assert str(send(published_config)).endswith("up to date.")


def test_exports_bear_on_no_result():
    plain, exporting = (validated(INPUTS | more, "test") for more in ({}, {"exports": [{"path": "out"}]}))

    assert exporting.result_settings() == plain.result_settings()
    assert "exports" not in plain.result_settings()


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({}, "state either path"),
        ({"path": "out", "url_env": "BI_URL"}, "state either path"),
        ({"path": "out", "schema": "bi"}, "have no schema"),
        ({"path": "postgresql://me:swordfish@localhost/bi"}, 'url_env = "BI_URL"'),
        ({"path": "s3://me:swordfish@bucket/bi"}, "s3://bucket/prefix"),
        ({"url_env": "postgresql://me:swordfish@localhost/bi"}, "name of an environment variable"),
        ({"url_env": "BI_URL", "schema": "s" * 64}, "at most 63"),
        ({"url_env": "BI_URL", "shema": "bi"}, "Did you mean schema"),
    ],
)
def test_a_wrong_entry_is_explained(entry, words):
    with pytest.raises(InputError, match=words) as refusal:
        validated(INPUTS | {"exports": [entry]}, "test")
    assert "swordfish" not in str(refusal.value)
