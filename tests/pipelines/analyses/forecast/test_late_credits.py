"""Credits that come months after their claims make the newest claims look dear. That is no inflation."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import warranty_curves as wc
from tests.plain_fleet import total

AS_OF = date(2026, 11, 30)


@pytest.fixture(scope="module")
def recovered():
    """Repairs cost 200. For three in five, the supplier pays back 70% after 120 to 300 days."""
    random, units, end = np.random.default_rng(1), 30_000, np.datetime64(AS_OF)
    sold = end - random.integers(0, 1461, units)
    unit = np.repeat(np.arange(units), random.poisson(0.15, units))
    failed = sold[unit] + random.integers(0, 731, len(unit))
    reported = failed + random.gamma(2, 12, len(unit)).astype(int)
    cost = (200 * random.lognormal(-0.125, 0.5, len(unit))).round(2)
    back = (cost * 0.7 * (random.random(len(unit)) < 0.6)).round(2)
    columns = {"unit_id": unit, "failure_date": failed, "report_date": reported, "cost": cost}
    charges = pl.DataFrame(columns).with_row_index("claim_id")
    credits = charges.with_columns(report_date=reported + random.integers(120, 300, len(unit)), cost=-back)
    claims = pl.concat([charges, credits.filter(back > 0)]).filter(pl.col("report_date") <= AS_OF)
    sales = pl.DataFrame({"unit_id": np.arange(units), "sale_date": sold})
    claims = claims.sort("report_date", maintain_order=True)
    results = wc.estimate(sales, claims, as_of=AS_OF, warranty={"age_limit_months": 24})
    return results, (cost - back)[reported > end].sum()


def test_the_reserve_is_net_of_the_credits_that_will_follow(recovered):
    results, net = recovered
    reserve = total(results.reserves)
    assert reserve["cost"] == pytest.approx(139_000, rel=0.1)
    assert reserve["cost_lower"] < net < reserve["cost_upper"]
    assert reserve["cost"] / reserve["claims"] == pytest.approx(200 * (1 - 0.6 * 0.7), rel=0.07)


def test_the_credits_are_named_and_no_inflation_is(recovered):
    results, _ = recovered
    effects = dict(results.forecast_effects["kind", "ratio"].rows())
    assert effects == pytest.approx({"credits": 1 - 0.6 * 0.7}, rel=0.05)
    # By chance, the charges drawn here fall by 1.7% a year.
    assert total(results.reserves)["inflation"] == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize(
    "reported",
    [["2024-03-21"] * 3, ["2024-03-21", "2024-04-02", "2024-05-15"]],
    ids=["on one day", "over months"],
)
def test_a_credit_comes_off_the_last_version_of_its_claim(reported):
    sales = pl.DataFrame({"unit_id": range(30), "sale_date": "2024-01-15"})
    claim = {"claim_id": "C1", "unit_id": 1, "failure_date": "2024-03-20"}
    claims = pl.DataFrame(claim | {"report_date": reported, "cost": [900, 120, -20]})
    results = wc.estimate(sales, claims, as_of="2024-06", warranty={"age_limit_months": 12})
    assert results.row_counts.filter(source="claims")["cost_used"].item() == 100
    assert total(results.reserves)["paid_to_date"] == 100
