import re
from pathlib import Path

import duckdb
import openpyxl
import pytest

from pipelines.config.load import load_project

SALES = "VIN;Model;In-Service Date\nA1;Van;15.01.2024\nA2;Van;16.01.2024\n"
CLAIMS = "Claim No;VIN;Repair Date;Odometer (km);Labour Code;Qty\n1;A1;20.02.2024;900;Brake;4\n"
SURVEY = "Model,Mileage,Days in service\nVan,900,30\n"


@pytest.fixture
def init(warranty, write):
    def start(*files):
        result = warranty("init", *files)
        assert result.exit_code == 0, result.output
        return load_project(Path("warranty.toml")).config, result.output

    return start


def todos():
    return re.findall(r"(?m)^# (\w+) = .*# TODO", Path("warranty.toml").read_text("utf-8"))


def test_files_are_told_apart_by_their_columns(init, write):
    config, output = init(write("a.csv", SURVEY), write("b.csv", CLAIMS), write("c.csv", SALES))
    assert [section.path for section in config.inputs.sections().values()] == ["c.csv", "b.csv", "a.csv"]
    assert config.sales.columns == {"unit_id": "VIN", "sale_date": "In-Service Date", "product": "Model"}
    assert config.claims.columns == {
        "claim_id": "Claim No",
        "unit_id": "VIN",
        "failure_date": "Repair Date",
        "usage": "Odometer (km)",
        "mode": "Labour Code",
    }
    assert config.warranty.usage_unit == "km"
    assert re.search(r"failure_date +'Repair Date'", output)
    assert re.search(r"not read +'Qty'", output)


def test_the_limits_are_asked_for_and_never_invented(init, write):
    config, output = init(write("a.csv", SALES), write("b.csv", CLAIMS))
    assert (config.warranty.age_limit(False), config.warranty.usage_limit) == (None, None)
    assert todos() == ["age_limit_months", "usage_limit"]
    assert "age_limit_months" in output
    assert config.checks.max_shrink_share == 0.2


@pytest.mark.parametrize(
    ("sales", "encoding", "setting"),
    [
        ("vin,sold\nA1,03/04/2024\n", "utf-8", "date_order"),
        ("vin,sold\nA1,2024-01-15\nA2,\n", "utf-8", "undated_units"),
        ("vin,sold,model\nA1,2024-01-15,Грузовик\n", "cp1251", "encoding"),
        ("vin,Tag X\nA1,2024-01-15\n", "utf-8", "sale_date"),
    ],
    ids=["date_order", "undated_units", "encoding", "sale_date"],
)
def test_what_the_files_leave_open_is_marked(init, write, sales, encoding, setting):
    _, output = init(write("sales.csv", sales, encoding), write("b.csv", CLAIMS))
    assert setting in todos()
    assert "Problem: " in output


def test_one_file_may_hold_sales_and_claims(init, write):
    text = "serial,sold,failed on\nA1,2024-01-15,\nA2,2024-01-15,2024-02-15\n"
    config, output = init(write("fleet.csv", text))
    assert config.sales.path == config.claims.path == "fleet.csv"
    assert "must list every unit" in output


@pytest.mark.parametrize("header", ["vin,model,built,sold", "a,b,c,d"])
def test_dates_in_successive_months_make_no_chart(init, write, header):
    sales = write("sales.csv", f"{header}\nA1,Van,2024-01-15,2024-02-15\nA2,Van,2024-01-15,2024-02-16\n")
    config, _ = init(sales, write("b.csv", CLAIMS))
    assert not config.nevada


def test_extracts_get_a_path_that_finds_later_ones(init, write):
    write("data/sold/1.csv", SALES), write("data/sold/2.csv", SALES)
    write("data/[w] 2024-01.csv", CLAIMS), write("data/[w] 2024-02.csv", CLAIMS)
    config, _ = init("data")
    assert (config.sales.path, config.claims.path) == ("data/sold", "data/[[]w] *.csv")


def test_sheets_and_tables_are_chosen(init, write):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet('The "units"')
    for line in SALES.splitlines():
        sheet.append(line.split(";"))
    book.save("it's.xlsx")
    with duckdb.connect("erp.duckdb") as connection:
        connection.execute("CREATE TABLE ro AS SELECT 'A1' AS vin, DATE '2024-02-20' AS repair_date")
    config, output = init("it's.xlsx", "erp.duckdb")
    assert (config.sales.sheet, config.claims.table) == ('The "units"', "ro")
    assert "not used: it's.xlsx, sheet 'Sheet'" in output


def test_dates_by_month_set_the_time_step(init, write):
    sales = write("sales.csv", "month,units sold\n2024-01,100\n")
    claims = write("b.csv", "sale month,failure month,count\n2024-01,2024-03,4\n")
    config, _ = init(sales, claims)
    assert config.monthly
    assert (config.sales.columns["sale_date"], config.claims.columns["quantity"]) == ("month", "count")


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a.csv": "vin,sold,repaired\nA1,2024-01-15,2024-02-15\n"}, "None of the files looks like sales"),
        ({"a.csv": SALES}, "None of the files looks like claims"),
        ({"a.csv": SALES, "b.csv": CLAIMS, "c.csv": "x,y\n1,2\n"}, "c.csv: its columns ('x', 'y')"),
        ({"a.csv": SALES, "b.csv": CLAIMS, "c.csv": CLAIMS}, "a folder of their own"),
        ({"a.csv": SALES, "b.csv": CLAIMS, "c.csv": "vin,repaired\n"}, "differ in their columns"),
        ({"a.csv": "", "b.csv": ""}, "b.csv: is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_config_is_written_from_files_that_make_no_project(warranty, write, files, words):
    result = warranty("init", *(write(name, text) for name, text in files.items()))
    assert (result.exit_code, Path("warranty.toml").exists()) == (2, False)
    assert words in result.output


def test_a_config_is_never_overwritten(warranty, write):
    write("warranty.toml", "mine")
    result = warranty("init", write("a.csv", SALES), write("b.csv", CLAIMS))
    assert (result.exit_code, Path("warranty.toml").read_text()) == (2, "mine")
