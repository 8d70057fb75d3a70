import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from pipelines.report import saving
from pipelines.report.wording import rounded
from tests.pipelines.report import projects

pytestmark = pytest.mark.system


@pytest.fixture
def report(warranty, full_project):
    return lambda *arguments: warranty("report", *arguments, "--config", full_project.config_file)


def test_it_writes_one_file_where_it_is_told(report, tmp_path):
    out = tmp_path / "new folder/december.html"
    result = report("--out", out)
    assert result.exit_code == 0 and str(out) in result.output
    assert list(out.parent.iterdir()) == [out]
    assert "31 December 2024" in out.read_text("utf-8")


def test_an_earlier_month_leaves_the_newest_report_alone(report, full_project):
    assert report("--as-of", "2024-11").exit_code == 0
    assert "30 November 2024" in (full_project.warehouse / "report-2024-11.html").read_text("utf-8")
    assert "31 December 2024" in (full_project.warehouse / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("as_of", "message"),
    [
        ("2024-03", "2024-03 is not published. Choose from 2024-11, 2024-12"),
        ("2024-11-17", "published as of 2024-11-30, not 2024-11-17"),
    ],
)
def test_what_is_not_published_is_refused(report, tmp_path, as_of, message):
    result = report("--as-of", as_of, "--out", tmp_path / "report.html")
    assert result.exit_code == 2 and message in result.output
    assert not list(tmp_path.iterdir())


def test_a_project_that_never_ran_is_told_to(warranty, tmp_path):
    result = warranty("report", "--config", projects.bare(tmp_path))
    assert result.exit_code == 2 and "warranty run" in result.output


def test_it_overwrites_no_folder_and_no_other_kind_of_file(report, tmp_path):
    claims = tmp_path / "claims.csv"
    claims.write_text("kept")
    assert "is a folder" in report("--out", tmp_path).output
    assert report("--out", claims).exit_code == 2
    assert claims.read_text() == "kept"


def test_a_failed_write_keeps_the_old_report(report, tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(saving, "move_into_place", disk_full)
    out = tmp_path / "report.html"
    out.write_text("old")
    result = report("--out", out)
    assert result.exit_code == 2 and f"{out}: cannot be written" in result.output
    assert list(tmp_path.iterdir()) == [out] and out.read_text() == "old"


def test_it_loads_none_of_the_slow_libraries(full_project, tmp_path):
    script = (
        "import sys; from pipelines.cli.main import main; main(sys.argv[1:], standalone_mode=False); "
        "print({'dagster', 'plotly', 'polars', 'scipy'} & set(sys.modules))"
    )
    arguments = ["report", "--out", tmp_path / "report.html", "--config", full_project.config_file]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1:] == ["set()"], done.stderr


@pytest.mark.parametrize(("style", "encoding"), [("csv", "ascii"), ("json", "ascii"), ("table", "cp1252")])
def test_a_query_prints_any_label_in_any_locale(full_project, style, encoding):
    script = "import sys; from pipelines.cli.main import main; main(sys.argv[1:])"
    arguments = [
        "query",
        "SELECT chr(21271) AS name",
        "--format",
        style,
        "--config",
        full_project.config_file,
    ]
    locale = os.environ | {"LC_ALL": "C", "PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, env=locale)
    assert done.returncode == 0, done.stderr
    assert chr(21271).encode() in done.stdout or (style == "table" and b"\\u5317" in done.stdout)


def test_a_month_stored_by_the_first_release_gives_a_page_and_a_workbook(warranty, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "stored_warehouses/format-1", tmp_path / "project")
    config = ("--config", folder / "warranty.toml")
    assert warranty("run", "--as-of", "2024-06", *config).exit_code == 0
    assert "What changed since May 2024" in (folder / "warehouse/report.html").read_text("utf-8")
    for name in ("may.html", "may.xlsx"):
        assert warranty("report", "--as-of", "2024-05", "--out", tmp_path / name, *config).exit_code == 0
    stored = pl.read_parquet(folder / "warehouse/results/2024-05.1/reserves.parquet")
    reserve = stored.filter(product="(all)", mode="(all)")["cost"].item()
    assert f'<p class="figure">{rounded(reserve)} ' in (tmp_path / "may.html").read_text("utf-8")
    summary = {row[0]: row[1] for row in openpyxl.load_workbook(tmp_path / "may.xlsx")["Summary"].values}
    assert summary["Reserve"] == pytest.approx(reserve)
