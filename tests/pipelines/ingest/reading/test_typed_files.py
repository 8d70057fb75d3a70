from datetime import date, datetime

import duckdb
import polars as pl
import pytest

from pipelines.errors import InputError

DAY = date(2024, 1, 31)
CLAIMS = [["unit_id", "failure_date", "cost"], [12345, DAY, 1.234], ["007", datetime(2024, 1, 31, 23, 30), 5]]
AS_TEXT = "unit_id,failure_date,cost\n12345,2024-01-31,1.2340\n007,2024-01-31,5\n"


def test_a_sheet_reads_like_its_csv_with_the_rows_that_it_shows(read, workbook):
    offset = [[], [None, "Claims"], [], *([None, *row] for row in CLAIMS), [None, "Total", None, 6.234]]
    found = read(workbook(Data=offset), decimal=",")
    assert found.values == read(AS_TEXT).values
    assert found["line"] == [5, 6]


def test_cells_read_as_they_are_shown(read, workbook):
    def edit(sheet):
        sheet["A2"].number_format = "000000"
        sheet.merge_cells("D2:D3")

    rows = [[42, DAY, 1, "Brake"], [12345678901234567, DAY, 1], [1, DAY, "#REF!"], [1, DAY, "=1+1"]]
    found = read(workbook(edit, Data=[[*CLAIMS[0], "mode"], *rows]))
    assert (found["unit_id"][0], found["mode"][:2]) == ("000042", ["Brake", "Brake"])
    assert "was rounded by a spreadsheet" in found["problem"][1]
    assert found["problem"][2:] == ["cost '#REF!' is not a number", "cost '#UNCALCULATED!' is not a number"]


def test_the_sheet_with_the_columns_is_found(read, workbook):
    assert read(workbook(Notes=[["Read me"]], Blank=[], Data=CLAIMS)).facts.rows == 2
    assert read(workbook(Sales=CLAIMS[:2], Claims=CLAIMS)).facts.rows == 2


def test_of_two_sheets_that_fit_one_must_be_named(read, workbook):
    book = workbook(Claims=CLAIMS, Claims2024=CLAIMS[:2])
    with pytest.raises(InputError, match=r"sheet = .*'Claims', 'Claims2024'"):
        read(book)
    with pytest.raises(InputError, match="has no sheet 'Data'"):
        read(book, sheet="Data")
    assert read(book, sheet="claims2024").facts.rows == 1


def test_parquet_types_need_no_setting(read, tmp_path):
    late = pl.Series([datetime(2024, 1, 31, 23, 30)] * 2).dt.replace_time_zone("America/New_York")
    frame = {"unit_id": [12345.0, 2.0**60], "failure_date": late, "cost": [1.234, None], "parts": [[1], []]}
    pl.DataFrame(frame).write_parquet(file := tmp_path / "it's [1].parquet")
    found = read(file)
    assert found.values[0] == read(AS_TEXT).values[0]
    assert "was rounded" in found["problem"][1]


def test_a_table_of_a_database(read, tmp_path):
    with duckdb.connect(file := tmp_path / "it's.duckdb") as connection:
        connection.execute(
            'CREATE TABLE notes (text VARCHAR); CREATE SCHEMA erp; CREATE TABLE erp."a ""b" AS '
            "SELECT 12345::HUGEINT AS unit_id, DATE '2024-01-31' AS failure_date, 1.234::DECIMAL AS cost"
        )
    with pytest.raises(InputError, match=r"holds 2 tables.*table = "):
        read(file)
    assert read(file, table='erp.a "b').values == read(AS_TEXT).values[:1]


def test_infinite_dates_and_binary_columns_do_not_stop_a_table(read, tmp_path):
    with duckdb.connect(file := tmp_path / "erp.duckdb") as connection:
        connection.execute(
            "CREATE TABLE claims AS SELECT 'A1' AS unit_id, DATE '2024-01-31' AS failure_date, "
            "DATE 'infinity' AS report_date, TIMESTAMP '-infinity' AS sale_date, unhex('ff00') AS photo"
        )
    found = read(file)
    assert found["problem"] == [None]
    assert found["note"] == ["sale_date is a placeholder; report_date is a placeholder"]
