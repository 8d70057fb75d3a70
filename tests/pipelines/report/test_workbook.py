"""Workbooks, as another library reads them back."""

import shutil
from datetime import datetime

import openpyxl
import pytest

from pipelines.report import workbook
from tests.pipelines.report.projects import MARKUP, VAN


@pytest.fixture(scope="module")
def sheets(warranty, full_project, tmp_path_factory):
    out = tmp_path_factory.mktemp("workbook") / "month.XLSX"
    result = warranty("report", "--out", out, "--config", full_project.config_file)
    assert result.exit_code == 0, result.output
    with out.open("rb") as file:
        return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(file, read_only=True)}


@pytest.fixture
def ask(warranty, full_project):
    return lambda *arguments: warranty("query", *arguments, "--config", full_project.config_file)


def test_the_sheets_hold_the_published_numbers(sheets, published):
    rows = published.execute("SELECT product, mode, cost FROM latest_reserves").fetchall()
    header, *cells = sheets["reserves"]
    found = {row[:2]: row[header.index("cost")] for row in cells}
    assert found == {(product, mode): pytest.approx(cost) for product, mode, cost in rows}
    assert (VAN, MARKUP) in found
    summary = {row[0]: row[1] for row in sheets["Summary"]}
    assert summary["Reserve, EUR"] == found["(all)", "(all)"]
    assert summary["As of"] == datetime(2024, 12, 31)
    assert [row[0] for row in sheets["Contents"][1:]] == list(sheets)[2:]
    assert "rejects" not in sheets


def test_the_nevada_chart_is_a_triangle_of_every_claim(sheets, published):
    header, *rows = sheets["Nevada"]
    pooled = [row for row in rows if row[0] == "(all)"]
    for _, sold, _, *claims in pooled:
        assert [each is not None for each in claims] == [month >= sold for month in header[3:]]
    [(used,)] = published.execute(
        "SELECT rows_used FROM latest_row_counts WHERE source = 'claims'"
    ).fetchall()
    assert sum(sum(filter(None, row[3:])) for row in pooled) == used


def test_text_stays_text_and_numbers_and_dates_are_real(ask, tmp_path):
    texts = ["=1+1", "{=A1}", "007", "https://example.com", "<r><t>x</t></r>", "<r>&</r>"]
    others = (
        "1.5, 2::BIGINT, DATE '2024-02-29', true, 'nan'::DOUBLE, 12345678901234567, [1, 2], DATE '1850-01-01'"
    )
    sql = "SELECT " + ", ".join(f"'{text}' AS \"{text}\"" for text in texts) + f", {others}"
    result = ask(sql, "--format", "xlsx", "--out", tmp_path / "a.xlsx")
    assert result.exit_code == 0, result.output
    header, row = openpyxl.load_workbook(tmp_path / "a.xlsx").active.rows
    for cells in (header, row):
        assert [(cell.value, cell.data_type) for cell in cells[: len(texts)]] == [
            (each, "s") for each in texts
        ]
    rest = [1.5, 2, datetime(2024, 2, 29), True, None, "12345678901234567", "[1, 2]", "1850-01-01"]
    assert [cell.value for cell in row[len(texts) :]] == rest


@pytest.mark.parametrize(("rows", "sizes"), [(0, [0]), (4, [4]), (9, [4, 4, 1])])
def test_rows_that_one_sheet_cannot_hold_continue_on_the_next(tmp_path, monkeypatch, rows, sizes):
    monkeypatch.setattr(workbook, "MOST_ROWS", 5)
    workbook.write_sheet(tmp_path / "a.xlsx", ["n"], ([n] for n in range(rows)))
    parts = [list(sheet.values)[1:] for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx")]
    assert list(map(len, parts)) == sizes
    assert [n for part in parts for (n,) in part] == list(range(rows))


@pytest.mark.parametrize(
    ("sql", "style", "name", "message"),
    [
        ("SELECT 1", "xlsx", None, "Add --out"),
        ("SELECT 1", "csv", "a.xlsx", "ends in .csv"),
        ("SELECT nothing", "xlsx", "a.xlsx", "The query failed"),
    ],
)
def test_a_refused_query_leaves_no_file(ask, tmp_path, sql, style, name, message):
    result = ask(sql, "--format", style, *(["--out", tmp_path / name] if name else []))
    assert result.exit_code == 2 and message in result.output
    assert not list(tmp_path.iterdir())


def test_the_name_gives_the_format_and_an_input_is_never_replaced(warranty, full_project, tmp_path):
    folder = shutil.copytree(full_project.folder, tmp_path / "copy")
    arguments = ("query", "SELECT 1 AS n", "--config", folder / "warranty.toml", "--out")
    assert warranty(*arguments, folder / "n.csv").exit_code == 0
    assert (folder / "n.csv").read_text() == "n\n1\n"
    assert "is an input" in warranty(*arguments, folder / "data/claims.csv").output
    assert (folder / "data/claims.csv").read_text().startswith("claim_id")
