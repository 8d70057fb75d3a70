"""What the command writes where the console is not UTF-8, and to the file that `query --out` names."""

import json

import polars as pl
import pytest
from click.testing import CliRunner

from pipelines.cli.main import main
from tests.small_project import copy_of

MODE = "Těsnění 密封"


def in_cp1252(*arguments):
    return CliRunner(charset="cp1252").invoke(main, list(map(str, arguments)), catch_exceptions=False)


def test_letters_that_the_console_lacks_are_escaped_and_json_stays_utf8(tmp_path):
    (table := tmp_path / "lives.csv").write_text(f"time,mode\n5,{MODE}\n8,\n", "utf-8")
    text, as_json = (in_cp1252("fit", table, "--mode", MODE, *more) for more in ([], ["--json"]))
    assert (text.exit_code, "T\\u011bsn\\u011bní" in text.stdout) == (0, True)
    assert json.loads(as_json.stdout_bytes.decode("utf-8"))["mode"] == MODE


@pytest.mark.system
def test_a_run_that_has_published_ends_well_on_such_a_console(published_original, tmp_path):
    config_file = copy_of(published_original, tmp_path / MODE)
    result = in_cp1252("run", "--force", "--as-of", "2024-06", "--config", config_file)
    assert (result.exit_code, "T\\u011bsn" in result.stdout) == (0, True)


def test_parquet_keeps_the_types_of_a_query(warranty, published_original, tmp_path):
    sql = "SELECT as_of, 1.5::DOUBLE AS n FROM runs ORDER BY 1;"
    warranty("query", sql, "--out", out := tmp_path / "x.PARQUET", "--config", published_original)
    written = pl.read_parquet(out)
    assert (written.dtypes, written.height) == ([pl.Date, pl.Float64], 2)


@pytest.mark.parametrize(
    ("name", "style", "said"),
    [
        ("x.xls", None, "ends in one of .txt, .csv, .json, .xlsx, .parquet"),
        ("x.csv.gz", "csv", "ends in .csv"),
        ("x.parquet", "csv", "ends in .csv"),
        ("x.csv", "json", "ends in .json"),
        ("x.txt", "parquet", "ends in .parquet"),
    ],
)
def test_a_name_that_promises_another_format_is_refused(warranty, tmp_path, name, style, said):
    result = warranty("query", "SELECT 1", "--out", tmp_path / name, *(["--format", style] if style else []))
    assert (result.exit_code, said in result.stderr, list(tmp_path.iterdir())) == (2, True, [])
