import io
import re
from datetime import date
from zipfile import ZipFile

import pytest
import xlsxwriter
import xlwt

from pipelines.config.project import Config
from pipelines.database import connect, use_draft
from pipelines.errors import InputError
from pipelines.ingest.parsing import parse, prepare_again
from pipelines.ingest.reading.number_formats import NumberFormat, read_format

HEADER = ["unit_id", "failure_date", "cost", "usage"]
DAY = (45_322, "yyyy-mm-dd")
MONEY = {"money": {"currency": "USD", "rates": {"JPY": 0.01, "EUR": 2}}}


def xlsx(rows, merged=(), from_1904=False):
    """A cell is a value, or a value with its number format. `merged` has first row, last row and column."""
    book = xlsxwriter.Workbook(data := io.BytesIO(), {"date_1904": from_1904, "in_memory": True})
    sheet = book.add_worksheet()
    for top, end, column in merged:
        sheet.merge_range(top, column, end, column, None)
    for row, column, value, code in cells(rows):
        sheet.write(row, column, value, book.add_format({"num_format": code}))
    book.close()
    return data.getvalue()


def xls(rows, merged=(), from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904, sheet = from_1904, book.add_sheet("Data", cell_overwrite_ok=True)
    for top, end, column in merged:
        sheet.merge(top, end, column, column)
    for row, column, value, code in cells(rows):
        sheet.write(row, column, value, xlwt.easyxf(num_format_str=code))
    book.save(data := io.BytesIO())
    return data.getvalue()


def cells(rows):
    for row, values in enumerate(rows):
        for column, value in enumerate(values):
            if value is not None:
                yield row, column, *(value if isinstance(value, tuple) else (value, "General"))


def edited(book, pattern, replacement):
    with ZipFile(io.BytesIO(book)) as old, ZipFile(data := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, re.sub(pattern, replacement, text) if "sheet1.xml" in name else text)
    return data.getvalue()


both = pytest.mark.parametrize("save", [xlsx, xls])


@pytest.mark.parametrize(
    ("code", "meaning"),
    [
        ('"$"#,##0.00_);[Red]\\("$"#,##0.00\\)', NumberFormat(unit="$")),
        ('_-* #,##0.00\\ "€"_-;\\-* #,##0.00\\ "€"_-;_-* "-"??\\ "€"_-;_-@_-', NumberFormat(unit="€")),
        ("[$¥-804]#,##0", NumberFormat(unit="CNY")),
        ("#,##0\\ [$kr.-406]", NumberFormat(unit="DKK")),
        ("[$KES] #,##0", NumberFormat(unit="KES")),
        ("0\\ \\k\\m", NumberFormat(unit="km")),
        ('General" miles"', NumberFormat(unit="miles")),
        ("#,##0.00 CHF", NumberFormat(unit="CHF")),
        ('#,##0.00_€;[Red]0 "net"', NumberFormat()),
        ("0.00E+00", NumberFormat()),
        ("[$-409]mmmm\\ yy;@", NumberFormat(is_date=True, is_month=True)),
        ("dd.mm.yyyy hh:mm:ss.000", NumberFormat(is_date=True)),
    ],
)
def test_what_a_number_format_means(code, meaning):
    assert read_format(164, code) == meaning


@both
def test_currencies_and_units_in_formats_are_converted(read, save):
    rows = [
        [(7, "0000"), DAY, (1.234, '"$"0.00'), (100, '0 "km"')],
        ["B", DAY, (-500, "[$¥-411]#,##0"), (1609.344, '0 "km"')],
        [(8, '"$"0.00'), DAY, (3, "0.00 [$€-407]"), (7, '0 "mi"')],
    ]
    found = read(save([HEADER, *rows]), columns={"usage_unit": "usage"}, decimal=",", sections=MONEY)
    assert found["unit_id"] == ["0007", "B", "8"]
    assert found["cost"] == [1.234, -5, 6]
    assert found["usage"] == pytest.approx([62.137119, 1000, 7])


def test_a_column_of_currencies_overrules_the_format(read):
    rows = [["A", DAY, (100, "0 [$€-407]"), None, currency] for currency in ("JPY", None)]
    found = read(xlsx([[*HEADER, "in"], *rows]), columns={"currency": "in"}, sections=MONEY)
    assert found["cost"] == [1, 200]


def test_a_meter_shown_as_hours_and_minutes_counts_hours(read):
    assert read(xlsx([HEADER, ["A", DAY, 1, (52.125, "[h]:mm")]]))["usage"] == [1251]


@both
def test_a_merged_amount_counts_once_and_all_else_for_each_row(read, save):
    rows = [[1001, DAY, "$12.50", 900, "a"], [None] * 4 + ["b"], [], [1002, DAY, 7, 50, "c"]]
    found = read(save([[*HEADER, "mode"], *rows], merged=[(1, 3, column) for column in range(4)]))
    assert found.rows["line", "unit_id", "cost", "usage", "problem"].rows() == [
        (2, "1001", 12.5, 900, None),
        (3, "1001", None, 900, None),
        (5, "1002", 7, 50, None),
    ]


def test_the_amount_of_a_merged_claim_is_in_the_version_that_holds(read):
    rows = [["claim_id", *HEADER], ["C1", "A", DAY, 12], [None, "A", DAY]]
    assert read(xlsx(rows, merged=[(1, 2, 0), (1, 2, 3)]))["cost"] == [None, 12]


@both
def test_every_date_of_a_1904_workbook_counts_from_1904(read, save):
    rows = [["A", day, 43_860] for day in ((43_860, "d-mmm-yy"), 43_860.5, "2024-01-31")]
    found = read(save([HEADER, *rows], from_1904=True))
    assert found.rows["failure_date", "cost"].rows() == [(date(2024, 1, 31), 43_860)] * 3


@pytest.mark.parametrize(("second", "months"), [(45_323, ("failure_date",)), (45_324, ())])
def test_dates_shown_as_months_are_months_only_if_all_are_on_a_first(read, second, months):
    title = [None, (45_330, "mmm-yy")]
    found = read(xlsx([title, HEADER, ["A", (45_292, "mmm-yy")], ["B", (second, "mmm-yy")]]))
    assert (found.facts.month_only, found["problem"]) == (months, [None, None])


def test_formulas_count_only_with_a_calculated_value(read):
    book = xlsx([HEADER, ["A", DAY, "=2*0", "=1+1"], ["B", DAY, "=2*3", "=1+1"]])
    book = edited(book, r"(2\*3</f><v>)0", r"\g<1>6")
    assert read(book, ignore_columns=["usage"])["cost"] == [0, 6]
    with pytest.raises(InputError, match="column 'usage', line 2: holds formulas that were never calculated"):
        read(book)


def test_a_filter_on_formulas_without_values_is_refused(read, workbook):
    rows = [[name, date(2024, 1, 31), '=IF(1,"Denied")'] for name in "AB"]
    with pytest.raises(InputError, match=r"column 'status'.*never calculated"):
        read(workbook(Data=[[*HEADER[:2], "status"], *rows]), exclude={"status": ["Denied"]})


def test_cells_need_not_state_their_place(read):
    book = xlsx([HEADER, [(7, "000"), DAY, 1.5], ["B", DAY, (100, "[$¥-411]0")]])
    found = read(edited(book, r' r="\w+"', ""), sections=MONEY)
    assert found.rows["line", "unit_id", "cost"].rows() == [(2, "007", 1.5), (3, "B", 1)]


def test_a_stray_cell_in_an_xls_sheet_is_refused(read):
    with pytest.raises(InputError, match="spans 65,536 rows and 256 columns"):
        read(xls([HEADER, *[[]] * 65_534, [None] * 255 + ["x"]]))


def test_a_chart_dated_by_numbers_counts_from_1904_too(read):
    chart = xlsx(
        [["Month", "Shipped", 43_861, 43_890], [43_830, 100, 3, 4], [43_861, 90, None, 2]], from_1904=True
    )
    found = read(chart, layout="nevada")
    assert (found["sale_date"][0], found["failure_date"][0]) == ("2024-01-01", "2024-02-01")


def test_stored_cells_keep_what_the_workbook_meant(tmp_path):
    rows = [HEADER, ["A", 43_860, (500, "[$¥-411]0")], ["B", 43_860]]
    (book := tmp_path / "claims.xlsx").write_bytes(xlsx(rows, merged=[(1, 2, 2)], from_1904=True))
    files = {"sales": {"path": "sales"}, "claims": {"path": "claims"}}
    with connect() as connection:
        use_draft(connection, stored := tmp_path / "stored.duckdb")
        parse(connection, book, "claims", Config.model_validate(files).inputs, False, tmp_path)
        connection.execute("CHECKPOINT draft")
    with connect() as connection:
        prepare_again(connection, stored, "claims", Config.model_validate(files | MONEY).inputs, tmp_path, ())
        again = connection.execute("SELECT failure_date, cost FROM rows ORDER BY line").fetchall()
    assert again == [(date(2024, 1, 31), 5), (date(2024, 1, 31), None)]
