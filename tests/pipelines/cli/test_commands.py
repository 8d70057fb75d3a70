"""`demo`, `run` and `query`, as a user meets them."""

import csv
import io
import subprocess
import sys

import pytest

from tests.hand_made import write_project

pytestmark = pytest.mark.system

SALES = "unit_id,product,sale_date\nA,=1+1,2024-01-01\nB,O'Neil; --,2024-01-01\nC,=1+1,2024-02-01"
CLAIMS = "unit_id,failure_date\nA,2024-02-27\nZ,2024-02-29"


@pytest.fixture(scope="module")
def small(tmp_path_factory, warranty):
    config = write_project(tmp_path_factory.mktemp("it's [a] folder*"), sales=SALES, claims=CLAIMS)
    assert warranty("run", "--as-of", "2024-02", "--config", config).exit_code == 0
    return config


def test_the_demo_prints_its_headlines_and_where_the_outputs_are(demo):
    config, printed = demo
    for expected in (
        "simulated",
        "Hatchback",
        "Reserve",
        "Water pump",
        str(config.parent / "warehouse" / "report.html"),
    ):
        assert expected in printed


def test_every_table_and_column_is_described_and_has_its_latest_view(demo, query):
    named = """
        SELECT table_name AS name, comment FROM duckdb_tables()
        UNION ALL SELECT view_name, comment FROM duckdb_views() WHERE NOT internal"""
    relations = {row["name"]: row["comment"] for row in query(demo[0], named)}
    assert all(relations.values())
    assert (
        query(
            demo[0],
            "SELECT table_name, column_name FROM duckdb_columns() WHERE NOT internal AND comment IS NULL",
        )
        == []
    )
    undated = ("warehouse_format", "used_claims", "signal_units")  # the last two are of the newest month
    tables = [name for name in relations if not name.startswith("latest_") and name not in undated]
    assert {f"latest_{name}" for name in tables} < set(relations)
    assert {
        "curves",
        "censoring",
        "claim_rates",
        "fits",
        "forecasts",
        "alerts",
        "diagnostics",
        "rejects",
        "runs",
    } < set(tables)


@pytest.mark.parametrize(
    "table",
    [
        "curves",
        "lives",
        "censoring",
        "claim_rates",
        "cumulative_incidence",
        "mode_pairs",
        "usage_class_curves",
        "scale_verdicts",
        "sensitivity",
        "reporting_lag",
        "nevada",
        "rejects",
        "runs",
    ],
)
def test_the_demo_fills_every_column(demo, query, table):
    (filled,) = query(demo[0], f"SELECT count(COLUMNS(*)) FROM latest_{table}")
    assert [name for name, count in filled.items() if not count] == []


def test_the_export_leaves_a_users_files_alone(tmp_path, warranty):
    (tmp_path / "claims.csv").write_text("mine")
    result = warranty("demo", "--export", tmp_path)
    assert (result.exit_code, [file.read_text() for file in tmp_path.iterdir()]) == (2, ["mine"])


def test_the_demo_leaves_a_users_project_alone(small, warranty):
    before = small.read_text()
    result = warranty("demo", small.parent)
    assert (result.exit_code, small.read_text()) == (2, before)


@pytest.mark.parametrize(
    ("claims", "named"),
    [(None, "matches no"), ("unit_id,date of failure\nA,2024-02-27", "failure_date")],
)
def test_a_missing_file_or_column_leaves_earlier_results_intact(small, warranty, query, claims, named):
    before, file = query(small, "FROM runs"), small.with_name("claims.csv")
    kept = file.read_text()
    file.unlink()
    if claims:
        file.write_text(claims)
    result = warranty("run", "--config", small)
    file.write_text(kept)
    assert result.exit_code == 2 and named in result.stderr and "claims" in result.stderr
    assert query(small, "FROM runs") == before


@pytest.mark.parametrize(
    ("as_of", "named"), [("2024-13", "2024-06-17"), ("2023-12", "2024-01-01"), ("2099-01", "future")]
)
def test_an_impossible_month_is_refused(small, warranty, as_of, named):
    result = warranty("run", "--as-of", as_of, "--config", small)
    assert result.exit_code == 2 and named in result.stderr


def test_csv_is_safe_to_open_in_a_spreadsheet(small, warranty):
    sql = "SELECT DISTINCT product, -1.5 AS number FROM curves ORDER BY product"
    printed = warranty("query", sql, "--format", "csv", "--config", small).stdout
    assert list(csv.reader(io.StringIO(printed)))[1:] == [
        ["(all)", "-1.5"],
        ["'=1+1", "-1.5"],
        ["O'Neil; --", "-1.5"],
    ]


def test_a_table_shows_control_characters_as_text(small, warranty):
    printed = warranty("query", "SELECT chr(27) || '[2J' AS a, 0.5 AS b, NULL AS c", "--config", small).stdout
    assert printed.splitlines()[2].split() == ["\\x1b[2J", "0.5"]


def test_timestamps_with_a_zone_are_printed(small, query):
    assert query(small, "SELECT now() AS moment")[0]["moment"].startswith("20")


@pytest.mark.parametrize("sql", ["DELETE FROM curves", "SELECT nothing FROM curves", "SELEC 1", " "])
def test_a_bad_query_is_an_error_and_changes_nothing(small, warranty, query, sql):
    assert warranty("query", sql, "--config", small).exit_code == 2
    assert query(small, "FROM curves LIMIT 1")


def test_the_config_is_found_through_the_environment(small, warranty, monkeypatch):
    monkeypatch.setenv("WARRANTY_CONFIG", str(small))
    assert "2024-02-29" in warranty("query", "SELECT as_of FROM runs").stdout


def test_help_and_query_do_not_import_the_heavy_libraries(small):
    script = """
import sys
from pipelines.cli.main import main
for arguments in (["--help"], ["query", "FROM runs", "--config", sys.argv[1]]):
    main(arguments, standalone_mode=False)
print({"dagster", "scipy", "polars"} & set(sys.modules))
"""
    printed = subprocess.run(
        [sys.executable, "-c", script, small], capture_output=True, text=True, check=True
    )
    assert printed.stdout.splitlines()[-1] == "set()"


def test_a_syntax_error_does_not_repeat_a_password(tmp_path, warranty):
    config = tmp_path / "warranty.toml"
    config.write_text('[cluster]\nbroker = "redis://:swordfish@localhost\n')
    result = warranty("run", "--config", config)
    assert result.exit_code == 2 and "line 2" in result.stderr and "swordfish" not in result.stderr
