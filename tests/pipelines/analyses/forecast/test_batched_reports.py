"""Claims that reach the file in one batch a month, against a count of those that came later."""

from datetime import date, timedelta

import polars as pl
import pytest

from tests.hand_made import pooled, step

SOLD, FAILED, REPORTED = (pl.col(f"{name}_date") for name in ("sale", "failure", "report"))
A_FIFTH_LATE = pl.format("{}mo", 1 + SOLD.dt.ordinal_day() % 5 // 4)
BATCHES = {
    "month's end": FAILED.dt.month_end(),
    "the 1st": FAILED.dt.month_end() + timedelta(1),
    "the 10th, some late": FAILED.dt.month_start().dt.offset_by(A_FIFTH_LATE) + timedelta(9),
    "the 15th, closed a week before": (FAILED - timedelta(8)).dt.month_end() + timedelta(15),
}


@pytest.mark.parametrize("as_of", [date(2024, 6, 30), date(2024, 6, 12)], ids=str)
@pytest.mark.parametrize("batches", BATCHES)
def test_reserve_months_and_backtests_follow_the_batches(fleet_from, batches, as_of):
    sales = pl.DataFrame({"sale_date": pl.date_range(date(2023, 9, 1), as_of, eager=True), "quantity": 1000})
    claims = (
        sales.drop("quantity")
        .join(pl.DataFrame({"age": range(1, 51)}), how="cross")
        .select(SOLD, failure_date=SOLD + pl.duration(days="age"))
        .with_columns(report_date=BATCHES[batches])
    )
    fleet = fleet_from(sales, claims, as_of, None, warranty={"age_limit_days": 50})
    curve = pooled(step("curves")(fleet)["curves"], estimator="moment", scale="age")
    assert curve["cdf"][-1] == pytest.approx(0.05, rel=0.02)
    tables = step("forecasts")(fleet)

    later, reserve = claims.filter(REPORTED.gt(as_of)), pooled(tables["reserves"]).row(0, named=True)
    assert reserve["claims"] == pytest.approx(len(later), rel=0.02)
    assert reserve["unreported_claims"] == pytest.approx(len(later.filter(FAILED.le(as_of))), rel=0.02)
    backtests = pooled(tables["backtests"])
    assert backtests["claims"].to_list() == pytest.approx(backtests["actual_claims"].to_list(), rel=0.03)

    months = pooled(tables["forecasts"])
    came = [len(later.filter(REPORTED.dt.month_start() == month)) for month in months["month"]]
    assert months["claims"].to_list() == pytest.approx(came, abs=0.02 * len(later))
