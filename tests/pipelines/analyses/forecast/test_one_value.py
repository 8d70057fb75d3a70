"""One quantity has one value, in whichever table it stands."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.plain_fleet import AS_OF, COVER, MODES, PlainFleet, plain_fleet, total

pytestmark = pytest.mark.system

ALL, KEYS = "(all)", ["product", "mode"]
FIXED, BAD = date(2024, 3, 1), date(2024, 2, 1)
PUMP, BUILT = pl.col("mode") == "Pump", pl.col("production_date")
# January and February 2025 are the lead time.
SPARES = {"lead_time_days": 59}
USUAL_COST = sum(rate * cost for rate, cost in MODES.values())


def after_a_fix():
    fleet = plain_fleet(1, factor=pl.when(PUMP, BUILT >= FIXED).then(0.3).otherwise(1.0), mean_lag=0)
    fixes = [{"name": "New seal", "mode": "Pump", "built_from": FIXED}]
    return fleet, {"fixes": fixes}, "Car", USUAL_COST - 0.7 * 0.10 * 200


def after_a_launch():
    fleet = plain_fleet(2, mean_lag=0) + plain_fleet(3, 5000, 150, "Van", pl.lit(2.0), mean_lag=0)
    return fleet, {}, "Van", 2 * USUAL_COST


def after_a_price_step():
    fleet = plain_fleet(4, mean_lag=0)
    rise = pl.when(pl.col("failure_date") >= date(2024, 6, 1)).then(1.3).otherwise(1.0)
    claims = fleet.claims.with_columns((pl.col("cost") * rise).round(2))
    return PlainFleet(fleet.sales, claims), {}, "Car", 1.3 * USUAL_COST


@pytest.fixture(scope="module", params=[after_a_fix, after_a_launch, after_a_price_step])
def changed(request):
    """The results, the product that changed, and the true cost of its next unit. Reports take no time."""
    fleet, settings, product, cost = request.param()
    return fleet.estimate(spares=SPARES, **settings), product, cost


def assert_current_prices_are_accruals(results, rows):
    prices, accruals = results.term_prices.filter("is_current"), results.accruals.filter("next_unit")
    both = prices.join(accruals, KEYS, validate="1:1")
    assert len(both) == rows
    for name in ("claims_per_unit", "cost_per_unit", "cost_per_unit_lower", "cost_per_unit_upper"):
        assert both[name].to_list() == pytest.approx(both[f"{name}_right"].to_list(), rel=1e-3), name
    assert both["extra_cost_per_unit"].to_list() == [0] * rows


def test_the_price_of_todays_terms_is_the_next_units_accrual(changed):
    results, product, cost = changed
    assert_current_prices_are_accruals(results, len(results.reserves))
    price = total(results.term_prices, product=product, is_current=True)
    assert price["cost_per_unit_lower"] < cost < price["cost_per_unit_upper"]


def test_spares_inside_cover_are_the_forecast_of_the_lead_time(changed):
    results = changed[0]
    spares = results.spares.filter(cover="inside")
    both = spares.join(results.forecasts.filter(month=date(2025, 2, 1)), KEYS)
    assert len(both) == len(spares) >= len(MODES)
    assert both["demand"].to_list() == pytest.approx(both["cumulative_claims"].to_list(), rel=1e-3)


def test_the_model_among_the_reserve_methods_is_the_reserve(changed):
    results = changed[0]
    model, reserves = results.reserve_methods.filter(method="model"), results.reserves.filter(mode=ALL)
    assert dict(model["product", "cost"].rows()) == pytest.approx(dict(reserves["product", "cost"].rows()))


@pytest.fixture(scope="module")
def two_years():
    """Claims over two years of age. Those outside the stated cover are left out as they are read."""
    return plain_fleet(5, 8000, 1096, cover=2 * COVER)


def under(fleet, **terms):
    warranty = {"age_limit_days": COVER, "terms": [{"age_limit_days": 2 * COVER, **terms}]}
    return fleet.estimate(warranty=warranty, pricing={"age_limits_months": [12, 24]})


def current_months(results):
    return dict(results.term_prices.filter("is_current", product="Car")["mode", "age_limit_months"].rows())


def test_a_mode_with_longer_cover_has_its_own_current_terms(two_years):
    results = under(two_years, modes=["Pump"])
    assert current_months(results) == {"Pump": 24, "Screen": 12, "Door": 12}
    assert_current_prices_are_accruals(results, 2 * len(MODES))
    accrual = total(results.accruals, next_unit=True)
    assert accrual["cost_per_unit"] == pytest.approx(USUAL_COST + 0.10 * 200, rel=0.1)


def test_terms_that_began_on_a_date_are_the_current_ones(two_years):
    results = under(two_years, sold_from=date(2022, 7, 1))
    assert current_months(results) == dict.fromkeys([ALL, *MODES], 24)
    assert_current_prices_are_accruals(results, 2 * (1 + len(MODES)))


def test_terms_that_have_ended_are_not_current(two_years):
    results = under(two_years, sold_to=date(2023, 6, 30))
    assert current_months(results) == dict.fromkeys([ALL, *MODES], 12)
    price = total(results.term_prices, is_current=True)
    assert price["cost_per_unit"] == pytest.approx(USUAL_COST, rel=0.1)


def test_where_markets_differ_the_next_unit_costs_the_mix_of_their_terms(two_years):
    results = under(two_years, where={"market": ["East"]})
    assert current_months(results) == {}
    prices = [total(results.term_prices, age_limit_months=each)["cost_per_unit"] for each in (12, 24)]
    accrual = total(results.accruals, next_unit=True)["cost_per_unit"]
    # Half of the units go to the East.
    assert accrual == pytest.approx(sum(prices) / 2, rel=0.03)
    assert accrual == pytest.approx(1.5 * USUAL_COST, rel=0.1)


@pytest.fixture(scope="module")
def bad_batch():
    bad = pl.when(PUMP, BUILT.dt.month_start() == BAD).then(5.0).otherwise(1.0)
    fleet = plain_fleet(6, factor=bad) + plain_fleet(7, 3000, product="Van")
    claims = fleet.claims.filter(pl.col("report_date") <= AS_OF).join(fleet.sales, "unit_id")
    return fleet.estimate(), claims.with_columns(production_month=BUILT.dt.month_start())


def test_a_bad_batch_has_one_size(bad_batch):
    results, claims = bad_batch
    batch = {"product": "Car", "mode": "Pump", "production_month": BAD}
    alert, signal = total(results.alerts, **batch), total(results.signals, kind="batch", **batch)
    effect = total(results.forecast_effects, product="Car", mode="Pump", kind="batch", first_month=BAD)
    assert alert["observed"] == signal["observed"] == claims.filter(**batch)["unit_id"].n_unique()
    assert alert["expected"] == pytest.approx(signal["expected"])
    assert alert["ratio"] == pytest.approx(alert["observed"] / alert["expected"])
    assert [signal["ratio"], effect["ratio"]] == pytest.approx([alert["ratio"]] * 2)
    # A unit counts once, and these have had four fifths of their cover.
    true = np.expm1(-5 * 0.08) / np.expm1(-0.08)
    assert effect["ratio_lower"] < true < effect["ratio_upper"]
    # The cells count repeat claims too.
    cells = results.batch_claims.filter(**batch)
    assert cells["observed"].sum() == len(claims.filter(**batch))
    assert cells["units"].unique().to_list() == [alert["units"]] == [signal["units"]]


def test_the_triangle_adds_up_to_the_claims_on_file(bad_batch):
    results, claims = bad_batch
    for keys in ([], ["product"], ["mode"], KEYS):
        cells = results.triangle.filter((pl.col(name) != ALL) == (name in keys) for name in KEYS)
        keys = [*keys, "production_month"]
        found = cells.group_by(keys).agg(pl.sum("claims", "cost")).filter(pl.col("claims") > 0).sort(keys)
        wanted = claims.group_by(keys).agg(pl.sum("cost"), claims=pl.len()).sort(keys)
        assert found[*keys, "claims"].rows() == wanted[*keys, "claims"].rows()
        assert found["cost"].to_list() == pytest.approx(wanted["cost"].to_list())
        assert cells["expected"].sum() == pytest.approx(len(claims), rel=0.01)
