"""Habits of real claim systems that would bias a curve in silence."""

from datetime import date

import polars as pl
import pytest

from pipelines.assets.run_context import open_run
from pipelines.config.load import load_project
from tests.hand_made import pooled, results, write_project

START, END = date(2024, 1, 1), date(2024, 6, 30)
LIMIT = "[warranty]\nage_limit_days = 50\n"
MONTHLY = '[warranty]\nage_limit_months = 2\n[analysis]\ntime_step = "month"\n'
FAILED = pl.col("failure_date")


def steady(end=END, product="A"):
    """100 units a day, of which one fails at each of five ages: 5% in all."""
    sales = pl.DataFrame(
        {"sale_date": pl.date_range(START, end, eager=True), "quantity": 100, "product": product}
    )
    claims = sales.drop("quantity").join(pl.DataFrame({"age": [5, 15, 25, 35, 45]}), how="cross")
    claims = claims.with_columns(failure_date=pl.col("sale_date") + pl.duration(days="age"), cost=100)
    return sales, claims.drop("age").filter(FAILED.le(end))


def final_cdf(tables, **conditions):
    return pooled(tables["curves"], estimator="moment", scale="age", **conditions)["cdf"][-1]


def warnings_in(tables):
    return {(each["code"], each["product"]) for each in tables["findings"] if each["severity"] == "warning"}


def default_as_of(config):
    with open_run(load_project(config)) as run:
        return run.inventory.default_as_of(run.today)


def test_one_very_late_report_does_not_rescale_the_curve(tmp_path):
    sales, claims = steady()
    claims = claims.with_columns(report_date=FAILED + pl.duration(days=pl.int_range(pl.len()) * 3 % 7))
    stray = claims[:1].with_columns(failure_date=date(2024, 1, 3), report_date=date(2024, 6, 28))
    config = write_project(tmp_path, LIMIT, sales=sales, claims=pl.concat([claims, stray]))
    assert final_cdf(results(config, END, "curves")) == pytest.approx(0.05, rel=0.02)


def test_a_stray_date_does_not_move_the_default_month(tmp_path):
    sales, claims = steady(date(2024, 3, 20))
    stray = claims[-1:].with_columns(failure_date=date(2024, 4, 15))
    config = write_project(tmp_path, LIMIT, sales=sales, claims=pl.concat([claims, stray]))
    assert default_as_of(config) == date(2024, 2, 29)
    assert ("stale_data", "(all)") in warnings_in(results(config, "2024-04-30", "curves"))


def test_a_month_just_begun_is_not_complete_when_ages_are_in_months(tmp_path):
    sales, claims = steady(date(2024, 4, 3))
    config = write_project(tmp_path, MONTHLY, sales=sales, claims=claims)
    assert default_as_of(config) == date(2024, 3, 31)
    assert ("stale_data", "(all)") in warnings_in(results(config, "2024-04-30", "curves"))


@pytest.mark.parametrize(
    ("kept", "expected"),
    [
        (FAILED.le(date(2024, 3, 31)), {("stale_data", "B")}),
        (FAILED.ge(date(2024, 5, 1)), {("claims_start_late", "B")}),
        (pl.lit(True), set()),
    ],
)
def test_one_products_records_end_early_or_start_late(tmp_path, kept, expected):
    (sales, claims), (more_sales, more_claims) = steady(), steady(product="B")
    files = {"sales": pl.concat([sales, more_sales]), "claims": pl.concat([claims, more_claims.filter(kept)])}
    assert warnings_in(results(write_project(tmp_path, LIMIT, **files), END, "curves")) == expected


def test_monthly_counts_dated_on_the_last_working_day(tmp_path):
    sales, claims = steady()
    sales = sales.group_by("product", pl.col("sale_date").dt.month_end()).agg(pl.col("quantity").sum())
    sales = sales.with_columns(pl.col("sale_date").dt.add_business_days(0, roll="backward"))
    config = write_project(tmp_path, LIMIT, sales=sales, claims=claims)
    assert final_cdf(results(config, END, "curves")) == pytest.approx(0.05)


def test_records_that_start_in_mid_month_when_ages_are_in_months(tmp_path):
    sales, claims = steady()
    settings = MONTHLY + "[claims]\nstart_date = 2024-04-25"
    config = write_project(
        tmp_path, settings, sales=sales, claims=claims.filter(FAILED.ge(date(2024, 4, 25)))
    )
    assert final_cdf(results(config, END, "curves")) == pytest.approx(0.05, rel=0.02)


@pytest.fixture
def usage_lives(tmp_path):
    def lives(reading):
        sales, claims = steady()
        usage = (FAILED - pl.col("sale_date")).dt.total_days() * 20
        survey = pl.DataFrame({"usage": range(1500, 2500, 20), "age_days": 100})
        claims = claims.with_columns(usage=usage).with_columns(usage=reading)
        config = write_project(tmp_path, sales=sales, claims=claims, survey=survey)
        return pooled(results(config, END, "curves")["lives"], scale="usage")["t", "lower", "upper"]

    return lives


def test_a_mistyped_reading_does_not_coarsen_the_usage_axis(usage_lives):
    typo = pl.when(pl.int_range(pl.len()) == 4).then(1_234_567).otherwise("usage")
    assert usage_lives(typo).row(0) == usage_lives(pl.col("usage")).row(0)


def test_a_zero_on_an_old_unit_is_no_reading(usage_lives):
    unread = (pl.int_range(pl.len()) % 2 == 0) & (pl.col("usage") > 640)
    assert usage_lives(pl.when(~unread).then("usage").otherwise(0)).equals(
        usage_lives(pl.when(~unread).then("usage"))
    )


UNITS = "unit_id,product,sale_date\n" + "".join(f"U{n},A,2024-06-01\n" for n in range(100))
CLAIM = "claim_id,unit_id,failure_date,cost\nC1,U1,2024-06-20,300\n"


@pytest.mark.parametrize(
    ("files", "conflicts"),
    [
        ({"claims": CLAIM + "C1,U1,2024-06-20,100"}, True),
        ({"claims_2": CLAIM.replace("U1", "U2")}, True),
        ({"sales_2": "unit_id,product,sale_date\nU5,B,2024-06-01"}, True),
        ({"sales_2": "unit_id,product,sale_date\nU5,A,"}, True),
        ({"claims": CLAIM + "C1,U1,2024-06-20,300"}, False),
        ({"claims_2": CLAIM.replace("300", "250")}, False),
        ({"sales_2": "unit_id,product,sale_date\nU5,A,2024-06-03"}, False),
    ],
)
def test_rows_that_share_an_id_but_are_no_versions_of_each_other(tmp_path, files, conflicts):
    config = write_project(
        tmp_path, '[analysis]\nundated_units = "unsold"', **{"sales": UNITS, "claims": CLAIM} | files
    )
    tables = results(config, END, "curves")
    assert tables["rejects"]["reason"].to_list() == ["duplicate"]
    assert ("conflicting_ids" in tables["codes"]) == conflicts


def test_each_copy_is_compared_with_the_row_that_is_kept(tmp_path):
    claims = "claim_id,unit_id,failure_date,cost" + "".join(f"\nC1,U1,2024-06-02,{n}" for n in (5, 5, 5, 9))
    rejects = results(write_project(tmp_path, sales=UNITS, claims=claims), END, "censoring")["rejects"]
    assert ["other values" in detail for detail in rejects["detail"]] == [True] * 3


def test_a_correction_is_no_new_report(tmp_path):
    row = "claim_id,unit_id,failure_date,report_date\nC1,U1,2024-06-02,2024-06-{}"
    config = write_project(tmp_path, sales=UNITS, claims_1=row.format("04"), claims_2=row.format("25"))
    assert pooled(results(config, END, "censoring")["reporting_lag"])["t"].max() == 2


@pytest.mark.parametrize(
    ("sales", "code"),
    [("U1,A,\nU2,A,2024-01-01", "undated_claimants"), ("U1,A,2024-01-01", "sale_dates_differ")],
)
def test_claims_that_contradict_the_sales(tmp_path, sales, code):
    files = {
        "sales": f"unit_id,product,sale_date\n{sales}",
        "claims": "unit_id,sale_date,failure_date\nU1,2024-06-01,2024-06-20",
    }
    config = write_project(tmp_path, '[analysis]\nundated_units = "unsold"', **files)
    assert (code, "(all)") in warnings_in(results(config, END, "curves"))


def test_the_cost_of_a_row_of_several_claims_is_their_total(tmp_path):
    claims = "sale_date,failure_date,quantity,cost\n2024-06-01,2024-06-20,5,500"
    config = write_project(tmp_path, sales="sale_date,quantity\n2024-06-01,100", claims=claims)
    rates = pooled(results(config, END, "claim_rates")["claim_rates"], basis="covered")
    assert rates["claims_per_unit", "cost_per_unit"].row(-1) == pytest.approx((0.05, 5))


def test_a_product_that_the_survey_lacks_is_missed_aloud(tmp_path):
    files = {"sales": UNITS + "V1,B,2024-06-01", "claims": "unit_id,failure_date,usage\nV1,2024-06-20,50"}
    config = write_project(tmp_path, survey="product,usage,age_days\nA,100,10\nA,200,10", **files)
    assert ("no_survey", "B") in warnings_in(results(config, END, "curves"))
