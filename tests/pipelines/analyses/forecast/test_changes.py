"""One simulated fleet in which much changes at once."""

import re
from datetime import date

import numpy as np
import polars as pl
import pytest

import warranty_curves as wc
from benchmarks.calibration.forecast_fleets import AS_OF, Campaign, Effects, simulate
from pipelines.database import connect, fetch, register
from pipelines.warehouse.schema import create_schema
from tests.hand_made import step

pytestmark = pytest.mark.system

ALL = "(all)"


@pytest.fixture(scope="module")
def fleet():
    effects = Effects(step=0.5, inflation=0.08, campaign=Campaign(0.1, 2), new_lag=60, season=3)
    return simulate(effects, 100_000, 36, 0)


def estimated(fleet, as_of=AS_OF, **settings):
    warranty = {"age_limit_days": 1095, "usage_limit": 36_000}
    return wc.estimate(fleet.sales, fleet.claims, fleet.survey, as_of=as_of, warranty=warranty, **settings)


@pytest.fixture(scope="module")
def results(fleet):
    return estimated(fleet, money={"currency": "USD", "discount_rate": 0.04})


def test_the_reserve_holds_and_each_effect_is_named(fleet, results):
    reserve, actual = results.reserves.row(0, named=True), fleet.later_claims["cost"].sum()
    assert reserve["cost_lower"] < actual < reserve["cost_upper"] < 1.4 * reserve["cost_lower"]
    found = {(kind, mode): x for kind, mode, x in results.forecast_effects["kind", "mode", "ratio"].rows()}
    assert found.pop(("burst", "Electronics")) > 20
    true = {("step", ALL): 0.5, ("inflation", ALL): 1.08, ("lag", ALL): 2.4, ("season", "Cooling"): 3}
    assert found == pytest.approx(true, rel=0.15)


def test_the_track_record_warns_of_the_campaign_that_it_could_not_foresee(fleet, results):
    row = results.backtests.filter(mode=ALL, months_back=3).row(0, named=True)
    then = date(2025, 9, 30)
    since = fleet.claims.join(fleet.sales, "unit_id").filter(
        pl.col("sale_date") <= then, pl.col("report_date") > then
    )
    assert (row["actual_claims"], row["claims_within"]) == (len(since), False)
    assert row["claims"] == pytest.approx(estimated(fleet, then).forecasts["cumulative_claims"][2], rel=0.01)
    assert "forecast_missed" in step("forecasts")(results)["diagnostics"]["code"]


def test_discounting_has_its_own_columns(results):
    months, reserve = results.forecasts.filter(mode=ALL), results.reserves.row(0, named=True)
    present = months["cost"].to_numpy() @ 1.04 ** -((np.arange(len(months)) + 0.5) / 12)
    assert (reserve["cost"], reserve["discounted_cost"]) == pytest.approx(
        (months["cost"].sum(), present), 1e-3
    )


def test_movements_add_up_and_paid_ties_to_the_claims(fleet, results):
    stated = {"bursts": [{"first_month": "2024-03", "mode": "wear"}]}
    before = estimated(fleet, date(2025, 11, 30), money={"currency": "USD"}, forecast=stated)
    assert before.forecast_effects.filter(kind="burst", mode="Wear")["first_month"].item() == date(2024, 3, 1)
    with connect() as connection:
        create_schema(connection, 1)
        register(connection, "part", pl.concat([results.reserves, before.reserves], rechunk=True))
        connection.execute("INSERT INTO reserves BY NAME FROM part")
        moves = fetch(connection, "FROM reserve_movements ORDER BY as_of, mode")
    first, last = moves.filter(mode=ALL).rows(named=True)
    assert (first["opening"], first["change_in_estimate"]) == (None, None)
    assert "missing" in first["note"]
    december = fleet.claims.filter(pl.col("report_date") > date(2025, 11, 30))
    assert last["paid"] == pytest.approx(december["cost"].sum(), abs=0.005)
    assert (last["opening"], last["closing"]) == (before.reserves["cost"][0], results.reserves["cost"][0])
    assert last["opening"] + last["new_sales"] - last["paid"] + last["change_in_estimate"] == pytest.approx(
        last["closing"], abs=1e-6
    )
    sold = len(fleet.sales.filter(pl.col("sale_date") > date(2025, 11, 30)))
    next_unit = results.accruals.filter("next_unit", mode=ALL)["cost_per_unit"].item()
    assert last["new_sales"] == pytest.approx(sold * next_unit, rel=0.03)
    assert moves.filter(change_rank=1)["mode"].to_list() == ["Electronics"]


def test_a_new_product_borrows_the_rates_of_an_old_one(drawn, drawn_fleet):
    new = pl.DataFrame({"unit_id": [f"new{n}" for n in range(200)]}).with_columns(
        product=pl.lit("Bus"), production_date=date(2024, 12, 20), sale_date=date(2024, 12, 30)
    )
    accruals = drawn_fleet(sales=pl.concat([drawn.sales, new])).accruals.filter("next_unit", mode="Pump")
    rates = dict(accruals["product", "claims_per_unit"].rows())
    assert rates["Bus"] == pytest.approx(rates["Car"], rel=0.3)


@pytest.mark.parametrize("factor", [0.3, 3.0, 1.0])
def test_the_error_that_a_change_of_quality_leaves_in_the_curve_is_stated(fleet_from, factor):
    random = np.random.default_rng(0)
    sold = random.integers(0, 730, 200_000)
    rate = np.where(sold > 365, factor, 1) / 20_000
    failed = sold + random.exponential(1 / rate).astype(np.int64)
    start, unit = np.datetime64("2024-01-01"), np.flatnonzero(failed <= 730)
    sales = pl.DataFrame({"sale_date": start + sold}).with_row_index("unit_id")
    claims = pl.DataFrame({"unit_id": unit, "failure_date": start + failed[unit]})
    results = fleet_from(sales, claims, AS_OF, warranty={"age_limit_days": 700})
    found = step("forecasts")(results)["diagnostics"].filter(code="old_quality")
    if factor == 1:
        assert found.is_empty()
        return
    end = results.curves.filter(estimator="moment", scale="age").sort("t").row(-1, named=True)
    error = end["cdf"] / -np.expm1(-rate * end["t"]).mean() - 1
    size, side = re.search(r"(\d+)% too (\w+)", found["message"].item()).groups()
    assert int(size) / (100 if side == "high" else -100) == pytest.approx(error, abs=0.04)
    assert found["severity"].item() == "warning"
