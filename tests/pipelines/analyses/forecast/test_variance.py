"""Terms of a forecast's variance that only some fleets have. The others are in test_changes.py."""

from datetime import date
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from scipy import stats

from estimators.forecast.bursts import unreported_in_burst
from estimators.forecast.pooling import spread_of
from pipelines.analyses.forecast import group_forecasts, model, tables
from tests.hand_made import pooled

AS_OF = date(2024, 12, 31)
MONTHS = pl.date_range(date(2024, 1, 1), AS_OF, "1mo", eager=True).to_list()
UP_AND_DOWN = 1 + 0.15 * np.array([1, -1, 0, 0, 1, -1, -1, 0, 1, 0, -1, 1])
STEADY = np.ones(12)


@pytest.fixture(autouse=True)
def _no_track_record():
    with patch.object(tables, "backtests", return_value=[]):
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


def spread(table, **labels):
    """The relative standard deviation that the first row's limits stand for."""
    row = pooled(table, **labels).row(0, named=True)
    return np.log(row["claims_upper"] / row["claims_lower"]) / (2 * 1.96)


def predictions(results):
    with patch.object(group_forecasts, "spread_of", wraps=spread_of) as spy:
        assert len(results.reserves)
    return [call.args[0] for call in spy.call_args_list]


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
        (found,) = predictions(results := fleet_from(sales, claims, AS_OF, **settings))
        (errors,) = (each for source, each in found.shared.items() if source.startswith("sale delay"))
        place = found.value[0].argmax()
        reserves.append(results.reserves["claims"][0])
        variances.append((errors[0, :, place] ** 2).sum())
    assert 0.5 < np.sqrt(np.mean(variances)) / np.std(reserves, ddof=1) < 2


def test_three_modes_claimed_at_every_visit_are_as_uncertain_as_one(drawn, drawn_fleet):
    once = drawn.claims.filter(mode="Screen")
    thrice = pl.concat([once.with_columns(pl.col("claim_id") + x, mode=pl.lit(x)) for x in "abc"])
    one, three = (predictions(drawn_fleet(claims=each))[0] for each in (once, thrice))
    assert three.chance["claims"][0, 0] == pytest.approx(9 * one.chance["claims"][0, 0], rel=0.1)
    own = three.estimation["own effects"][:, 0]
    assert own[0] == pytest.approx(3 * own[1:].sum(), rel=0.1)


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
    first = predictions(results)[0]
    # Had every past month been one standard deviation higher by chance, the forecast would be too.
    assert -first.overlaps["shocks"][0, :, 0].sum() / first.value[0, 0] == pytest.approx(
        UP_AND_DOWN.std(), rel=0.25
    )
    assert spread(results.forecasts) == pytest.approx(spread(results.forecasts, product="A"), rel=0.1)


def test_new_products_share_the_error_of_what_they_borrow(charted):
    new = pl.DataFrame({"product": list("XYZ"), "sale_date": MONTHS[-1], "quantity": 10})
    found = predictions(charted({("Car", "Pump"): STEADY}, [new]))[-1]
    assert 0.1 < found.borrowed[0, 0] ** 2 / found.estimation_variance[0, 0] < 1


def test_months_that_seem_steady_may_still_vary(charted):
    (found,) = predictions(charted({("Car", "Pump"): STEADY}))
    assert 0.01 < found.chance["months"][0, 0] / found.chance["claims"][0, 0] < 1


def test_months_vary_at_least_as_much_as_products_have_in_common(charted):
    """Too little for the product's own fit to be repeated with it."""
    with patch.object(model, "common_scatter", return_value=0.04**2):
        (found,) = predictions(charted({("Car", "Pump"): STEADY}))
    assert np.sqrt(found.chance["months"][0, 0]) / found.value[0, 0] > 0.04


def test_the_rest_of_a_burst_has_the_errors_of_its_count_its_lag_and_its_timing():
    """One day's 100 claims are half of its failures, give or take a tenth of that share."""
    day, recorded, shifts = np.array([0]), np.array([0.5]), np.array([[0.05]])
    found = unreported_in_burst(day, np.array([100.0]), day, recorded, shifts, 1)
    assert found.by_tick == pytest.approx([100])
    assert found.relative_variance == pytest.approx(1 / 100 + 0.2**2 + 0.1**2)
