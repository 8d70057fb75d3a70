"""From a user's file to published results with `init`, then `run`."""

import json
from pathlib import Path

import openpyxl
import pytest

pytestmark = pytest.mark.system


@pytest.fixture
def succeed(warranty, write):
    def command(*arguments):
        result = warranty(*arguments)
        assert result.exit_code == 0, result.output
        return result.stdout

    return command


@pytest.fixture
def query(succeed):
    return lambda sql: [tuple(row.values()) for row in json.loads(succeed("query", sql, "--format", "json"))]


def pooled(ages):
    return (
        "SELECT cdf FROM latest_curves WHERE product = '(all)' AND segment = '(all)' AND mode = '(all)' "
        f"AND scale = 'age' AND estimator = 'moment' AND t IN {ages} ORDER BY t"
    )


def test_the_drives_run_with_no_line_edited(succeed, query, reference_data):
    succeed("init", reference_data / "drives_2013.csv")
    succeed("run")
    assert query("SELECT as_of, rows_used FROM runs") == [("2013-12-31", 29_072 + 724)]
    assert query(pooled([30, 90, 180])) == [
        pytest.approx((cdf,), abs=1e-7) for cdf in (0.00473367, 0.01145283, 0.01636672)
    ]


def test_the_vehicles_run_with_one_line_edited(succeed, query, reference_data):
    succeed("init", reference_data / "vehicles_2014.csv")
    config = Path("warranty.toml")
    config.write_text(config.read_text("utf-8").replace("# undated_units", "undated_units"), "utf-8")
    succeed("run", "--as-of", "2015-12")
    assert query(pooled([180])) == [pytest.approx((0.00758,), rel=0.02)]


def test_a_nevada_chart_runs_from_a_sheet_with_a_title_row(succeed, query):
    """ReliaSoft's Weibull++ example."""
    book = openpyxl.Workbook()
    for row in (
        ["Warranty returns"],
        ["Month", "Shipped", "Jul 2010", "Aug 2010", "Sep 2010"],
        ["Jun 2010", 100, 3, 3, 5],
        ["Jul 2010", 140, None, 2, 4],
        ["Aug 2010", 150, None, None, 4],
    ):
        book.active.append(row)
    book.save("chart.xlsx")
    assert "a Nevada chart" in succeed("init", "chart.xlsx")
    succeed("run")
    by_hand = (9 / 390, 9 / 390 + 7 / 240, 9 / 390 + 7 / 240 + 5 / 100)
    assert query(pooled([1, 2, 3])) == [pytest.approx((cdf,)) for cdf in by_hand]
    fits = (
        "SELECT shape, scale_parameter FROM latest_fits WHERE product = '(all)' AND distribution = 'weibull'"
    )
    assert query(fits + " AND mode = '(all)'") == [pytest.approx((1.394, 15.35), rel=1e-3)]
