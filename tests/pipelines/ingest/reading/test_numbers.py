import pytest

from pipelines.errors import InputError
from pipelines.ingest.reading import delimited


@pytest.mark.parametrize(
    "cells",
    [
        ["1234.5", "1,234.50", "$1,234.50", "USD 1234.5", "1.2345e3", "+1234.5", "1'234.50", "\uff11234.5"],
        ["1234,5", "1.234,50", "1 234,50 €", "1\u202f234,5", "EUR 1.234,5"],
    ],
    ids=["point", "comma"],
)
def test_the_usual_spellings(read_column, cells):
    assert read_column("cost", cells)["cost"] == [1234.5] * len(cells)


def test_credits_and_accounting_zero(read_column):
    found = read_column("cost", ["-12.5", "($12.50)", "12.50-", "\u221212.5", "$ -"])
    assert found["cost"] == [-12.5] * 4 + [0]


def test_the_usual_spellings_of_empty(read_column):
    found = read_column("cost", ["", " ", "NA", "n/a", "#N/A", "NULL", "None", "nan", "-", "\\N", "unknown"])
    assert set(found.rows["cost", "problem"].rows()) == {(None, None)}


def test_what_is_no_number_rejects_its_row(read_column):
    cells = ["inf", "1e999", "about 12", "#DIV/0!", "1.2.3", "12k", "10%"]
    assert read_column("cost", cells)["problem"] == [f"cost '{text}' is not a number" for text in cells]


def test_an_ambiguous_column_names_the_setting_that_decides_it(read_column):
    with pytest.raises(InputError, match=r"column 'usage': is ambiguous: '1,234'.*decimal ="):
        read_column("usage", ["1,234", "800"])
    assert read_column("usage", ["1,234", "800"], decimal=".")["usage"] == [1234, 800]
    assert read_column("usage", ["1,234", "800"], decimal=",")["usage"] == [1.234, 800]


@pytest.mark.parametrize(("telling", "value"), [("12,5", 1234), ("12.5", 1.234)])
def test_the_last_row_decides_for_the_first(read_column, monkeypatch, telling, value):
    monkeypatch.setattr(delimited, "_BLOCK", 10)
    assert read_column("cost", ["7", "1.234", telling])["cost"] == [7, value, 12.5]


@pytest.mark.parametrize(
    ("cells", "words"),
    [(["12.5", "12,5"], "two ways"), (["$12", "€12"], r"mixes \$ and €"), (["9 km", "9 mi"], "km and miles")],
)
def test_a_mixed_column_is_refused(read_column, cells, words):
    with pytest.raises(InputError, match=words):
        read_column("usage", cells)


def test_an_impossible_reading_costs_a_claim_only_its_usage(read_column):
    found = read_column("usage", ["999999", "-5", "3000000", "0"])
    assert (found["usage"], found["problem"]) == ([None, None, None, 0], [None] * 4)
    assert found["note"] == [
        "usage is a placeholder",
        "usage is impossible",
        "usage is above max_usage",
        None,
    ]
    assert read_column("usage", ["3000000"], max_usage=1e7)["usage"] == [3e6]


@pytest.mark.parametrize(("cost", "usage"), [("12,50", 31_400), ("12.50", 31.4)])
def test_one_column_settles_the_decimal_mark_of_another(read, cost, usage):
    found = read(f"unit_id;failure_date;usage;cost\nA1;2024-01-31;31.400;{cost}\n")
    assert (found["usage"], found["cost"]) == ([usage], [12.5])


def test_a_ledger_marks_credits_and_debits(read_column):
    cells = [
        "20.00 CR",
        "20.00CR",
        "$1,020.00 Cr.",
        "CR 20",
        "20.00 USD CR",
        "20.00 DR",
        "Dr 20",
        "-20 CR",
        "CR",
    ]
    found = read_column("cost", cells)
    assert found["cost"] == [-20, -20, -1020, -20, -20, 20, 20, None, None]
    assert found.rows["problem"].count() == 2


def test_a_count_is_whole_unless_its_file_shows_otherwise(read):
    def quantities(*cells):
        return read("sale_date;quantity\n" + "".join(f"2024-01-31;{n}\n" for n in cells), "sales")

    assert quantities("1.100", "2.000")["quantity"] == [1100, 2000]
    assert quantities("1.100", "2.000", "0.5")["problem"][0] == "quantity '1.100' is not a whole number"
    with pytest.raises(InputError, match="is ambiguous"):
        quantities("1.000", "2.000")


def test_round_thousands_in_a_chart_are_told_by_its_returns(read):
    chart = "Month;Shipped;Jul 2010;Aug 2010\nJun 2010;1.000;3;4\nJul 2010;2.000;;2\n"
    assert read(chart, "sales", layout="nevada")["quantity"] == [1000, 2000]
