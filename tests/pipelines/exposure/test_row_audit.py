"""Every input row is used, not yet known, or rejected with its reason."""

import pytest

from pipelines.errors import InputError
from tests.hand_made import pooled, results, write_project

LIMITS = """
[warranty]
age_limit_days = 100
usage_limit = 1000
[warranty.products.van]
usage_limit = 2000
"""
SALES = """
    unit_id,product,sale_date
    A,Car,2024-01-01
    B,Car,2024-01-01
    C,Van,2024-01-01
    A,Car,2024-01-01
    D,Car,2024-07-01
    E,Car,never
"""
CLAIMS = """
    claim_id,unit_id,failure_date,report_date,usage
    1,A,2024-04-10,2024-04-10,1000
    2,B,2024-04-11,2024-04-11,500
    3,B,2024-02-01,2024-02-01,1001
    4,C,2024-02-01,2024-06-30,1500
    5,Z,2024-02-01,2024-02-01,10
    6,B,2023-12-31,2024-01-05,0
    1,A,2024-04-10,2024-04-10,1000
    7,B,soon,2024-02-01,10
    8,B,2024-03-01,2024-07-01,10
"""


def counts(tables):
    columns = ("source", "rows_in", "rows_used", "rows_not_yet_known", "rows_rejected")
    return {source: tuple(rest) for source, *rest in tables["row_counts"][columns].rows()}


def test_each_reason_and_the_inclusive_limits(tmp_path):
    tables = results(write_project(tmp_path, LIMITS, sales=SALES, claims=CLAIMS), "2024-06-30", "curves")
    assert sorted(tables["rejects"]["file", "line", "reason"].rows()) == [
        ("claims.csv", 3, "outside the limits"),
        ("claims.csv", 4, "outside the limits"),
        ("claims.csv", 6, "unknown unit"),
        ("claims.csv", 7, "failure before sale"),
        ("claims.csv", 8, "duplicate"),
        ("claims.csv", 9, "unreadable value"),
        ("sales.csv", 5, "duplicate"),
        ("sales.csv", 7, "unreadable value"),
    ]
    assert counts(tables) == {"sales": (6, 3, 1, 2), "claims": (9, 2, 1, 6)}
    assert tables["rejects"].filter(source="claims", line=9)["written"].item() == "7,B,soon,2024-02-01,10"


@pytest.mark.parametrize("as_of", ["2024-01-01", "2024-02-15", "2024-04-10", "2024-12-31"])
@pytest.mark.parametrize("undated", ["unsold", "estimate"])
def test_rows_add_up_on_any_day(tmp_path, as_of, undated):
    sales = """
        unit_id,product,production_date,sale_date
        A,Car,2023-12-01,2024-01-01
        B,Car,2023-12-01,
        B,Car,2023-12-01,2024-01-01
        C,Van,2024-01-01,
        D,Car,2024-03-01,2024-07-01
        D,Car,2024-03-01,2024-07-01
        F,Car,,
        F,Car,,
        E,Car,2024-05-01,never
    """
    config = write_project(
        tmp_path, f'{LIMITS}[analysis]\nundated_units = "{undated}"', sales=sales, claims=CLAIMS
    )
    for rows_in, *parts in counts(results(config, as_of, "curves")).values():
        assert rows_in == sum(parts) == 9


def test_a_usage_limit_with_no_survey_says_what_is_missing(tmp_path):
    tables = results(write_project(tmp_path, LIMITS, sales=SALES, claims=CLAIMS), "2024-06-30")
    assert tables["curves"].is_empty()
    assert set(tables["claim_rates"]["basis"]) == {"covered"}
    errors = [each for each in tables["findings"] if each["code"] == "no_survey"]
    assert {each["product"] for each in errors} == {"Car", "Van"}
    assert all(each["severity"] == "error" and "[survey]" in each["message"] for each in errors)


def test_a_later_file_corrects_a_claim_from_the_day_it_is_known(tmp_path):
    header = "claim_id,unit_id,failure_date,report_date,cost\n"
    config = write_project(
        tmp_path,
        "[analysis]\nreporting_lag = false",
        sales="unit_id,sale_date\nA,2024-01-01\nB,2024-01-01",
        claims_9=header + "1,A,2024-01-10,2024-01-12,100",
        claims_10=header + "1,A,2024-01-10,2024-03-05,60",
    )
    for as_of, cost in (("2024-02-29", 50), ("2024-03-31", 30)):
        rates = pooled(results(config, as_of, "claim_rates")["claim_rates"], basis="covered")
        assert rates["cost_per_unit"][-1] == pytest.approx(cost)


def test_labels_are_matched_whatever_their_case_and_never_pass_for_the_pooled_value(tmp_path):
    sales = (
        "unit_id,product,sale_date\nA,Car,2024-01-01\nB,car ,2024-01-01\nC,Car,2024-01-01\nD,(all),2024-01-01"
    )
    config = write_project(tmp_path, sales=sales, claims="unit_id,failure_date\nB,2024-01-05")
    curves = results(config, "2024-01-31", "curves")["curves"].filter(estimator="moment", t=30)
    assert dict(curves["product", "cdf"].rows()) == pytest.approx(
        {"(all)": 1 / 4, "Car": 1 / 3, '"(all)"': 0}
    )


def test_undated_units_need_a_stated_rule(tmp_path):
    sales = "unit_id,production_date,sale_date\nA,2023-12-01,2024-01-01\nB,2023-12-01,"
    config = write_project(tmp_path, sales=sales, claims="unit_id,failure_date\nA,2024-01-05")
    with pytest.raises(InputError, match=r"1 of 2 units have no sale date.*undated_units"):
        results(config, "2024-01-31")


def test_survey_readings_count_once_they_are_taken(tmp_path):
    survey = """
        unit_id,usage,sale_date,reading_date
        A,100,2024-01-01,2024-01-11
        A,400,2024-01-01,2024-01-21
        B,0,2024-01-01,2024-01-21
        C,900,2024-01-01,2024-03-01
    """
    config = write_project(
        tmp_path, LIMITS + "[analysis]\nage_grid = [10]", sales=SALES, claims=CLAIMS, survey=survey
    )
    assert counts(results(config, "2024-02-29", "curves"))["survey"] == (4, 2, 1, 1)
