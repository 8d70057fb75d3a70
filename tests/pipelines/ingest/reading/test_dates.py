from datetime import date

import pytest

from pipelines.errors import InputError
from pipelines.ingest.reading import delimited


@pytest.mark.parametrize(
    "cells",
    [
        [
            *("2024-01-31", "2024/1/31", "20240131", "20240131.0", "45322", "45322.75", "31 Jan 2024"),
            *("January 31st, 2024", "31-JAN-24", "31JAN2024:10:00:00", "Wed, 31 Jan 2024", "31. Januar 2024"),
            *(
                "2024-01-31 23:59:59.123",
                "2024-01-31T23:30:00-05:00",
                "2024-01-31T00:00:00Z",
                "2024年1月31日",
            ),
        ],
        ["31/01/2024", "31.1.2024", "31-01-2024 14:05", "31012024"],
        ["1/31/2024", "01/31/24", "1/31/2024 2:05:00 PM"],
    ],
    ids=["certain", "day first", "month first"],
)
def test_the_usual_spellings(read_column, cells):
    assert read_column("failure_date", cells)["failure_date"] == ["2024-01-31"] * len(cells)


@pytest.mark.parametrize(("telling", "day"), [("25/04/2024", "2024-04-03"), ("04/25/2024", "2024-03-04")])
def test_the_last_row_decides_for_the_first(read_column, monkeypatch, telling, day):
    monkeypatch.setattr(delimited, "_BLOCK", 10)
    found = read_column("failure_date", ["03/04/2024"] * 3 + [telling])
    assert found["failure_date"] == [day] * 3 + ["2024-04-25"]


def test_an_ambiguous_column_names_the_setting_that_decides_it(read_column):
    with pytest.raises(InputError, match=r"column 'failure_date': is ambiguous: '03/04/2024'.*date_order"):
        read_column("failure_date", ["03/04/2024"])
    assert read_column("failure_date", ["03/04/2024"], date_order="mdy")["failure_date"] == ["2024-03-04"]


@pytest.mark.parametrize(
    ("cells", "settings", "words"),
    [
        (["25/04/2024", "04/25/2024"], {}, "written in two ways"),
        (["25/04/2024", "03/04/2024"], {"date_order": "mdy"}, "'25/04/2024' has the day first"),
        (["03/04/2024"] * 200 + ["13/04/2024"], {}, "ambiguous"),
        ([f"01/06/{year}" for year in range(13, 25)], {}, "ambiguous"),
        ([f"{year}/06/01" for year in range(15, 25)], {}, "ambiguous"),
        (["2024-01-04", "2024-05-04", "2024-11-04", "13/04/2024", "17/04/2024", "25/04/2024"], {}, "swapped"),
    ],
)
def test_no_order_is_guessed_against_or_without_evidence(read_column, cells, settings, words):
    with pytest.raises(InputError, match=words):
        read_column("failure_date", cells, **settings)


def test_short_years_come_last_when_days_would_span_decades(read_column):
    found = read_column("failure_date", ["02.03.24", "28.03.24"])
    assert found["failure_date"] == ["2024-03-02", "2024-03-28"]


def test_placeholders_are_no_dates(read_column):
    cells = [
        "1900-01-01",
        "9999-12-31",
        "0000-00-00",
        "1970-01-01",
        "1899-12-30",
        "01/01/1900",
        "0",
        "00000000",
    ]
    found = read_column("report_date", cells)
    assert set(found.rows["report_date", "problem", "note"].rows()) == {
        (None, None, "report_date is a placeholder")
    }
    assert read_column("failure_date", cells[:1])["problem"] == ["failure_date '1900-01-01' is a placeholder"]


def test_what_is_no_date_rejects_its_row(read_column):
    cells = ["2024-02-30", "05-Mar", "2024", "19000", "0224-01-15", "3024-01-15"]
    found = read_column("failure_date", cells)
    assert found["failure_date"] == [None] * 6
    assert [problem.split("' ")[1] for problem in found["problem"]] == (
        ["is not a date"] * 4 + ["is outside the years 1800 to 2099"] * 2
    )


def test_months_are_marked_as_such_but_do_not_pass_among_days(read_column):
    months = read_column("failure_date", ["2024-03", "Mar 2024", "03/2024", "202403", "Mar-24"])
    assert (months["failure_date"], months.facts.month_only) == (["2024-03-01"] * 5, ("failure_date",))
    days = read_column("failure_date", ["2024-03", "2024-03-05", "2024-03-06"])
    assert "has no day" in days["problem"][0]


def test_every_ambiguous_column_is_told_at_once(read):
    with pytest.raises(InputError) as error:
        read("unit_id;failure_date;report_date;usage\nA1;03/04/2024;05/04/2024;1,234\n")
    assert str(error.value).count("is ambiguous") == 3


def test_pipes_and_plant_may_be_very_old(read_column, read, workbook):
    found = read_column("sale_date", ["1925-01-01", "31.12.1949", "3 May 1887", "19120415", "1904-01-01"])
    assert found["sale_date"] == ["1925-01-01", "1949-12-31", "1887-05-03", "1912-04-15", None]
    days = [date(1925, 1, 1), date(1900, 2, 1), date(1887, 5, 3)]
    book = workbook(Data=[["quantity", "sale_date"], *([1, day] for day in days)])
    assert read(book, "sales").rows["sale_date"].to_list() == days


@pytest.mark.parametrize(("others", "told"), [("2024-03-01", 1), ("1960-03-01", 0)])
def test_a_lone_early_date_is_read_but_told(read_column, others, told):
    found = read_column("sale_date", [*[others] * 10, "1924-03-01"])
    assert found["sale_date"][-1] == "1924-03-01"
    assert ["on line 12, 100 years before" in message for *_, message in found.facts.findings] == [
        True
    ] * told
