"""Each source of doubt reaches a forecast's limits, at about the size that a textbook gives it."""

from datetime import date
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from scipy import stats

from estimators.rates import outlook
from pipelines.analyses.forecast import tables
from tests.hand_made import pooled

pytestmark = pytest.mark.system

AS_OF = date(2024, 12, 31)
MONTHS = pl.date_range(date(2024, 1, 1), AS_OF, "1mo", eager=True).to_list()
UP_AND_DOWN = 1 + 0.15 * np.array([1, -1, 0, 0, 1, -1, -1, 0, 1, 0, -1, 1])
STEADY = np.ones(12)


@pytest.fixture(autouse=True)
def _no_track_record():
    with patch.object(tables, "track_record", return_value=[]):
        yield


@pytest.fixture
def charted(fleet_from):
    """Each product and mode has 1,000 claims a month, times its factors, from units sold long before."""

    def build(factors, more_sales=()):
        rows = [
            (product, mode, sold, failed, round(250 * factor))
            for (product, mode), by_month in factors.items()
            for sold in (date(2023, month, 1) for month in (3, 6, 9, 12))
            for failed, factor in zip(MONTHS, by_month, strict=True)
        ]
        claims = pl.DataFrame(
            rows, ["product", "mode", "sale_date", "failure_date", "quantity"], orient="row"
        )
        sales = claims.select("product", "sale_date").unique().with_columns(quantity=10**7)
        return fleet_from(
            pl.concat([sales, *more_sales], how="vertical_relaxed"),
            claims,
            AS_OF,
            reading={"start_date": MONTHS[0]},
            warranty={"age_limit_months": 30},
            analysis={"time_step": "month"},
        )

    return build


def spread(table, of="claims", **labels):
    """The relative standard deviation that the first row's limits stand for."""
    row = pooled(table, **labels).row(0, named=True)
    return np.log(row[f"{of}_upper"] / row[f"{of}_lower"]) / (2 * 1.96)


def test_the_sale_delays_error_is_that_between_samples_of_dated_units(fleet_from):
    random = np.random.default_rng(0)
    built = 19_723 + random.integers(0, 366, 20_000)
    sold = built + random.integers(0, 120, len(built))
    failed = sold + random.integers(0, 20_000, len(built))
    units = pl.DataFrame({"production_date": built, "sale_date": sold, "failure_date": failed}).cast(pl.Date)
    units = units.with_row_index("unit_id")
    claims = units.filter(pl.col("failure_date") <= AS_OF).drop("production_date")
    reserves, variances = [], []
    for _ in range(8):
        dated = pl.Series(random.random(len(units)) < 0.03) & (units["sale_date"] <= AS_OF)
        sales = units.select("unit_id", "production_date", pl.when(dated).then("sale_date"))
        settings = {"warranty": {"age_limit_days": 365}, "analysis": {"undated_units": "estimate"}}
        found = fleet_from(sales, claims, AS_OF, **settings).reserves
        with patch.object(outlook, "_exposure_errors", return_value=[]):
            without = fleet_from(sales, claims, AS_OF, **settings).reserves
        reserves.append(found["claims"][0])
        variances.append(spread(found) ** 2 - spread(without) ** 2)
    assert 0.5 < np.sqrt(np.mean(variances)) / np.std(np.log(reserves), ddof=1) < 2


def test_three_modes_claimed_at_every_visit_are_no_surer_than_one(drawn, drawn_fleet):
    once = drawn.claims.filter(mode="Screen")
    thrice = pl.concat([once.with_columns(pl.col("claim_id") + x, mode=pl.lit(x)) for x in "abc"])
    one, three = (spread(drawn_fleet(claims=each).reserves) for each in (once, thrice))
    # Independent claims would give 0.6 of it. The shared chance also passes for shocks, which widens it.
    assert 0.9 * one < three < 1.5 * one


def test_months_that_varied_give_students_prediction_limits(charted):
    forecasts = charted({("Car", "Pump"): UP_AND_DOWN}).forecasts
    student = stats.t(11).ppf(0.975) / 1.96 * UP_AND_DOWN.std(ddof=1) * np.sqrt(1 + 1 / 12)
    assert spread(forecasts) == pytest.approx(student, rel=0.05)


def test_months_that_varied_in_one_mode_widen_its_limits_alone(charted):
    forecasts = charted(
        {("Car", "Pump"): UP_AND_DOWN, ("Car", "Belt"): STEADY, ("Car", "Seal"): STEADY}
    ).forecasts
    assert spread(forecasts, mode="Pump") > UP_AND_DOWN.std() > 2 * spread(forecasts, mode="Belt")


def test_one_odd_month_may_come_again(charted):
    odd = np.where(np.arange(12) == 5, 1.6, 1)
    assert spread(charted({("Car", "Pump"): odd}).forecasts) > odd.std()


def test_months_that_products_share_do_not_average_out(charted):
    results = charted({(product, "Pump"): UP_AND_DOWN for product in "ABCD"})
    # Were the months independent, four products would halve the spread.
    assert spread(results.forecasts) > 0.8 * spread(results.forecasts, product="A")


def test_what_a_new_product_borrows_is_less_sure_than_the_lenders_own_rate(charted):
    new = pl.DataFrame({"product": list("XYZ"), "sale_date": MONTHS[-1], "quantity": 10})
    accruals = charted({("Car", "Pump"): STEADY}, [new]).accruals.filter("next_unit")
    old, borrowed = (spread(accruals, "claims_per_unit", product=each) for each in ("Car", "X"))
    assert 3 * old < borrowed < 1.5


def test_months_that_seem_steady_may_still_vary(charted):
    poisson = 1000**-0.5
    assert 1.05 * poisson < spread(charted({("Car", "Pump"): STEADY}).forecasts) < 2 * poisson


def test_units_that_claim_again_and_again_widen_the_limits(fleet_from):
    """The same claims come from all units alike, or from half of them: a unit's factor has variance 1."""
    random, days = np.random.default_rng(0), np.datetime64("2024-01-01") + np.arange(360)
    sales = pl.DataFrame({"unit_id": range(400), "sale_date": date(2024, 1, 1)})
    unit, day = np.nonzero(random.random((400, 360)) < 0.01)
    alike, half = (
        fleet_from(sales, claims, date(2024, 12, 25), warranty={"age_limit_days": 400}).reserves
        for each in (unit, unit // 2)
        for claims in [pl.DataFrame({"unit_id": each, "failure_date": days[day]})]
    )
    assert spread(half) ** 2 - spread(alike) ** 2 == pytest.approx(1 / 400, rel=0.5)
