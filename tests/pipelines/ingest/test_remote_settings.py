"""What needs no server. The rest is in tests/system/."""

import pytest

from pipelines.config.load import validated
from pipelines.config.project import Config
from pipelines.errors import InputError
from pipelines.ingest.reading.locate import matching_files
from pipelines.ingest.remote import clients
from pipelines.ingest.remote.copies import new_copy
from pipelines.ingest.remote.s3_keys import listed_prefix, matching_keys, partition_folders
from tests.small_project import configure

KEYS = [
    *("c/2.csv", "c/10.csv", "c/2024/1.csv", "c/2024/x/1.parquet", "c/.old/1.csv", "c/3.csv.part"),
    *("c/_SUCCESS", "c_old/1.csv", "c.csv", "C2/1.csv", "a[1].csv", "a1.csv"),
]


@pytest.mark.parametrize(
    "pattern",
    [
        "",
        "c",
        "c/",
        "c.csv",
        "c*",
        "c/*.csv",
        "c/**/*.csv",
        "c/**",
        "*/2024",
        "c/?.csv",
        "a[1].csv",
        "a[0-9].csv",
        "d",
    ],
)
def test_a_path_names_the_keys_that_it_would_name_as_files(tmp_path, pattern):
    for key in KEYS:
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / key).touch()
    files = matching_files(tmp_path, pattern, tmp_path / "warehouse")
    listed = [key for key in [*KEYS, "c/", "c/2024_$folder$"] if key.startswith(listed_prefix(pattern))]

    assert matching_keys(f"s3://b/{pattern}", listed) == [str(file.relative_to(tmp_path)) for file in files]


def test_a_delta_table_is_refused():
    with pytest.raises(InputError, match="Delta Lake"):
        matching_keys("s3://b/t/*.parquet", ["t/1.parquet", "t/_delta_log/0.json"])


def test_no_key_leads_out_of_the_mirror(tmp_path):
    key = "../../a=/../b=..\\../c.csv"
    assert new_copy(tmp_path, key, partition_folders(key)).resolve().parent.parent == tmp_path


@pytest.mark.parametrize(
    ("claims", "said"),
    [
        ({"url_env": "ERP_URL"}, "either table or query"),
        ({"url_env": "ERP_URL", "table": "a", "query": "b"}, "either table or query"),
        ({"url_env": "ERP_URL", "table": "a", "path": "claims.csv"}, "both path and url_env"),
        ({"url_env": "ERP_URL", "table": "a", "layout": "nevada"}, "read from a file"),
        ({"path": "claims.duckdb", "query": "b"}, "needs url_env"),
        (
            {"url_env": "postgresql://me:hunter2@127.0.0.1/erp", "table": "a"},
            "name of an environment variable",
        ),
        ({"path": "postgresql://me:hunter2@127.0.0.1/erp"}, "url_env ="),
        ({"path": "s3://me:hunter2@bucket/claims"}, "AWS_SECRET_ACCESS_KEY"),
        ({"path": "https://127.0.0.1/claims.csv?signature=hunter2"}, "s3://bucket/prefix"),
    ],
)
def test_wrong_settings_are_told_without_their_secrets(claims, said):
    with pytest.raises(InputError, match=said) as raised:
        validated({"sales": {"path": "sales.csv"}, "claims": claims}, "warranty.toml")
    assert "hunter2" not in str(raised.value)


def test_a_run_can_store_and_load_the_settings():
    config = validated(
        {"sales": {"path": "s3://b"}, "claims": {"url_env": "ERP", "query": "TABLE a"}}, "test"
    )
    assert Config.model_validate_json(config.model_dump_json(exclude_unset=True)) == config


def test_a_missing_extra_is_named(published_config, warranty, monkeypatch):
    monkeypatch.setattr(clients, "find_spec", lambda package: None)
    configure(published_config, sales={"path": "s3://b/sales"}, survey={"url_env": "ERP_URL", "table": "a"})
    result = warranty("check", "--config", published_config)
    assert result.exit_code == 2
    assert 'pip install ".[s3]"' in result.stderr
    assert 'pip install ".[postgres]"' in result.stderr


def test_init_says_how_to_read_a_bucket(tmp_path, warranty):
    result = warranty("init", "s3://b/sales", "--config", tmp_path / "warranty.toml")
    assert (result.exit_code, 'path = "s3://bucket/prefix"' in result.stderr) == (2, True)


@pytest.mark.parametrize("pattern", ["t", "t/*", "t/**/*.csv"])
def test_what_spark_and_athena_leave_beside_their_results_is_no_data(tmp_path, pattern):
    query = "t/0f8fad5b-d9cb-469f-a165-70867728950e"
    data = [f"{query}.csv", "t/_late/1.csv"]
    others = [f"{query}.csv.metadata", f"{query}-manifest.csv", "t/_temporary/0/task_1/part-0.csv"]
    for key in data + others:
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / key).touch()
    assert matching_keys(f"s3://b/{pattern}", data + others) == data
    assert matching_files(tmp_path, pattern, tmp_path / "warehouse") == [tmp_path / key for key in data]
    assert matching_keys("s3://b/t/_temporary", data + others) == others[-1:]
