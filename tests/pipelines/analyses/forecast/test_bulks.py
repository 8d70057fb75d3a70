"""Ordinary claims with a lag of ten days, and a bulk on the oldest units that shares one high reading."""

from datetime import date

import numpy as np
import polars as pl
import pytest

AS_OF = date(2025, 6, 30)
NOW = (AS_OF - date(1970, 1, 1)).days
EACH = np.arange(300)
# In days ago: the failures and their reports.
BULKS = {
    "one day of failure and one of report": (51 + 0 * EACH, 41),
    "just booked": (8 + 0 * EACH, 6),
    "booked long after": (81 + 0 * EACH, 1),
    "sent on one day": (5 + EACH % 10, 5),
}


@pytest.fixture(scope="module")
def with_bulk(fleet_from):
    random = np.random.default_rng(0)
    sold = np.sort(NOW - random.integers(0, 547, 40_000))
    age = random.exponential(3000, len(sold)).astype(np.int64)
    sales = pl.DataFrame({"sale_date": sold}).cast(pl.Date).with_row_index("unit_id")
    usual = pl.DataFrame(
        {
            "unit_id": np.arange(len(sold)),
            "failure_date": sold + age,
            "report_date": sold + age + np.rint(random.gamma(2, 5, len(sold))).astype(np.int64),
            "usage": age * random.uniform(2, 6, len(sold)),
        }
    ).filter(pl.col("report_date") <= NOW)

    def results(failed, reported, step):
        bulk = pl.DataFrame({"unit_id": EACH[: len(failed)], "failure_date": NOW - failed})
        claims = pl.concat(
            [usual, bulk.with_columns(report_date=NOW - reported, usage=4000.0)], how="vertical_relaxed"
        )
        claims = claims.with_columns(pl.col("failure_date", "report_date").cast(pl.Date))
        return fleet_from(
            sales, claims, AS_OF, warranty={"age_limit_months": 24}, analysis={"time_step": step}
        )

    return results


@pytest.fixture(scope="module")
def without(with_bulk):
    return {step: with_bulk(EACH[:0], 0, step).reserves.row(0, named=True) for step in ("day", "month")}


@pytest.mark.parametrize(
    ("bulk", "step"), [*((bulk, "day") for bulk in BULKS), ("booked long after", "month")]
)
def test_a_bulk_is_a_burst_and_leaves_the_reserve_alone(with_bulk, without, bulk, step):
    results = with_bulk(*BULKS[bulk], step)
    assert results.forecast_effects["kind"].to_list() == ["burst"]
    reserve = results.reserves.row(0, named=True)
    assert reserve["unreported_claims"] == pytest.approx(without[step]["unreported_claims"], rel=0.15)
    assert reserve["claims"] == pytest.approx(without[step]["claims"], rel=0.1)
