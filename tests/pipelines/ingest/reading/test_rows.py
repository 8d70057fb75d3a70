import pytest

from pipelines.labels import folded


def test_ids_keep_their_zeros_and_lose_their_wrapping(read_column):
    found = read_column("unit_id", ["007", " ab-1 ", '="007"', "'007", "12345.0", "1e+05", "12E34"])
    assert found["unit_id"] == ["007", "AB-1", "007", "007", "12345", "100000", "12E34"]


def test_ids_that_a_spreadsheet_rounded_are_rejected(read_column):
    cells = ["1.2E+16", "1,23457E+11", "1.23457E+11"]
    found = read_column("unit_id", cells)
    assert found["problem"] == [f"unit_id '{text}' was rounded by a spreadsheet" for text in cells]


@pytest.mark.parametrize(
    ("typed", "usual"),
    [("VAN.", "Van"), ("\uff36an", "Van"), ("Driver\u2019s door", "Driver's door"), ("A \u2013 B", "a - b")],
)
def test_labels_match_whatever_their_typography(read_column, typed, usual):
    assert folded(read_column("mode", [typed])["mode"][0]) == folded(usual)


def test_a_region_may_be_called_na(read):
    text = "unit_id,sale_date,Region,fuel\nA1,2024-01-31,NA,n/a\n"
    assert read(text, "sales", analysis={"segments": ["region", "fuel"]})["segments"] == ["NA\x1f"]


def test_counts_must_be_whole_and_dated(read):
    found = read("sale_date,quantity\n2024-01-31,10\n2024-01-31,1.5\n2024-01-31,-2\n,10\n", "sales")
    assert found["problem"] == [
        None,
        "quantity '1.5' is not a whole number",
        "quantity '-2' is negative",
        "sale_date is empty",
    ]


def test_quantity_counts_claims_unless_it_stands_beside_an_id(read):
    assert read("sale_date,failure_date,quantity\n2024-01-31,2024-02-15,4\n")["quantity"] == [4]
    assert read("unit_id,failure_date,quantity\nA1,2024-02-15,4\n")["quantity"] == [1]


def test_in_a_joint_file_only_rows_with_a_failure_are_claims(read):
    text = "unit_id,sale_date,failure_date\nA1,2024-01-31,\nA2,2024-01-31,2024-02-15\nA3,2024-01-31,soon\n"
    assert read(text, joint=True)["unit_id"] == ["A2", "A3"]
    assert read(text)["problem"][0] == "failure_date is empty"


def test_a_survey_takes_its_ages_from_two_dates(read):
    rows = ["2024-01-01,2024-01-31,900", "2024-01-31,2024-01-31,5", "2024-01-01,2024-01-31,999999"]
    found = read("\n".join(["sale_date,reading_date,usage", *rows]), "survey")
    assert found["age_days"][0] == 30
    assert found["problem"] == [
        None,
        "reading_date '2024-01-31' is not after the sale",
        "usage '999999' is a placeholder",
    ]


def test_a_likely_column_is_pointed_out_and_not_read(read):
    found = read("unit_id,failure_date,Odometer\nA1,2024-01-31,900\n")
    assert found["usage"] == [None]
    assert 'usage = "Odometer"' in found.facts.notes[0]
