"""Failures that end the unit, beside other removals, against Kaplan-Meier and Greenwood in lifelines."""

from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from lifelines import KaplanMeierFitter

import warranty_curves as wc
from estimators.removals import PastRemovals, Watched
from estimators.stays import Leaving, Stays
from tests.hand_made import pooled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CASE = Path(__file__).parent / "removals-bias"
END, GRID = np.datetime64("2023-12-31"), [100, 300, 600]


def kaplan_meier(seen, failed, at=GRID):
    """The failed share and its standard error."""
    fit = KaplanMeierFitter().fit(seen, failed)
    table = fit.event_table
    greenwood = (table.observed / table.at_risk / (table.at_risk - table.observed)).cumsum()
    survival = fit.survival_function_at_times(at).to_numpy()
    return 1 - survival, survival * np.sqrt(greenwood.asof(at).to_numpy())


def fleet(seed, sale_days, delay=0, size=3000, withdrawn=False):
    """Sales, claims, and each unit's time and event. A write-off is booked `delay` days late, or never."""
    random = np.random.default_rng(seed)
    now, life = 1000 - random.integers(0, sale_days, size), (500 * random.weibull(1.5, size)).astype(int)
    stay = random.exponential(600, size).astype(int)
    if withdrawn:  # a third of the units leave on one date
        stay = np.where((random.random(size) < 1 / 3) & (now > 400), now - 400, 10**4)
    failed = life <= np.minimum(stay, now)
    removal = np.where(failed, 10**4 if delay is None else life + delay, stay)
    sales = pl.DataFrame({"unit_id": np.arange(size), "sale_date": END - now}).with_columns(
        removal_date=pl.when(pl.Series(removal <= now)).then(pl.Series(END - now + removal)),
        production_date=pl.Series(END - now - 10),
        region=pl.Series(np.where(np.arange(size) % 2, "north", "south")),
    )
    claims = pl.DataFrame({"unit_id": np.arange(size), "failure_date": END - now + life}).filter(failed)
    return sales, claims, np.minimum(np.minimum(life, stay), now), failed


def estimated(sales, claims, **analysis):
    return wc.estimate(sales, claims, as_of="2023-12", analysis={"age_grid": GRID, **analysis})


def test_the_case_worked_by_hand():
    """Of 1,000 units 400 fail, half of the rest are removed, and half of those left fail."""
    results = wc.estimate(
        CASE / "sales.csv", CASE / "claims.csv", as_of="2022-12", warranty={"age_limit_days": 700}
    )
    greenwood = 0.3 * np.sqrt(400 / (1000 * 600) + 150 / (300 * 150))
    np.testing.assert_allclose(pooled(results.curves, t=700)["cdf", "se"], [[0.7, greenwood]] * 2)


@pytest.mark.parametrize("delay", [0, 20, 90, None])
def test_one_sale_date_gives_kaplan_meier_however_write_offs_are_booked(delay):
    sales, claims, seen, failed = fleet(1, 1, delay)
    results, expected = estimated(sales, claims), np.column_stack(kaplan_meier(seen, failed))
    rates = pooled(results.claim_rates, basis="covered")["claims_per_unit", "claims_per_unit_se"]
    for found in (*pooled(results.curves).partition_by("estimator"), rates):
        value, se = found.select(pl.col("^(cdf|se|claims_per_unit.*)$")).to_numpy().T
        np.testing.assert_allclose(value, expected[:, 0])
        np.testing.assert_allclose(se, expected[:, 1], rtol=0.01)


def test_a_segment_has_its_own_rate_of_removal():
    sales, claims, seen, failed = fleet(2, 1)
    curves = estimated(sales, claims, segments=["region"]).curves
    north = pooled(curves, segment="region=north", estimator="moment")
    np.testing.assert_allclose(north["cdf"], kaplan_meier(seen[1::2], failed[1::2])[0])


@pytest.mark.parametrize(("withdrawn", "strata"), [(False, "month"), (True, "month"), (False, "quarter")])
def test_staggered_sales_stay_close_to_kaplan_meier(withdrawn, strata):
    sales, claims, seen, failed = fleet(3, 900, size=20_000, withdrawn=withdrawn)
    curves, (value, se) = estimated(sales, claims, strata=strata).curves, kaplan_meier(seen, failed)
    ml, moment = (pooled(curves, estimator=name) for name in ("ml", "moment"))
    assert (abs(ml["cdf"].to_numpy() - value) < se).all()
    assert (abs(moment["cdf"].to_numpy() - value) < 2 * se).all()
    np.testing.assert_allclose(ml["se"], se, rtol=0.06)


@pytest.mark.parametrize("fatal", [0, 0.3])
def test_a_repaired_unit_that_is_removed_by_chance_soon_after_is_no_write_off(fatal):
    """Units claim twice a year, and a share of the failures is fatal."""
    random, size, rate = np.random.default_rng(5), 20_000, 2 / 365
    times = random.exponential(1 / rate, (size, 20)).cumsum(axis=1)
    death = np.where(random.random(times.shape) < fatal, times, np.inf).min(axis=1)
    end = np.minimum(np.minimum(death, random.exponential(500, size)), 1001)
    unit, turn = np.nonzero(times <= end[:, None])
    sales = pl.DataFrame({"unit_id": np.arange(size), "removal_date": END - 1000 + end.astype(int)})
    claims = pl.DataFrame({"unit_id": unit, "failure_date": END - 1000 + times[unit, turn].astype(int)})
    results = estimated(sales.with_columns(sale_date=(END - 1000).item()), claims)
    rates, t = pooled(results.claim_rates, basis="covered"), np.array(GRID) + 1
    true = -np.expm1(-fatal * rate * t) / fatal if fatal else rate * t
    assert (abs(rates["claims_per_unit"] - true) < 3 * rates["claims_per_unit_se"]).all()


def test_titan(reference_data):
    folder = reference_data / "titan"
    results = wc.estimate(
        folder / "sales.csv", folder / "claims.csv", as_of=date(2019, 7, 31), analysis={"age_grid": [2000]}
    )
    found = dict(pooled(results.curves)["estimator", "cdf"].rows())
    assert found["ml"] == pytest.approx(0.341, abs=0.001)
    assert found["moment"] == pytest.approx(0.341, abs=0.005)


def test_a_written_off_unit_is_thinned_by_past_and_future_removals():
    """Of five units aged 3, one fails at age 0 and two of the other four are removed at age 1."""
    age, last, units = np.full(3, 3), np.array([5, 1, 5]), np.array([1.0, 2, 2])
    removed = np.array([False, True, False])
    past = PastRemovals.of(np.zeros(4, dtype=int), age[1:], np.array([1, 3]), removed[1:], units[1:])
    stays = Stays(age, last, removed, units, Leaving(0.0, np.log([2.0]), past), np.array([0, 9, 9]))
    np.testing.assert_allclose(stays.by_time(np.array([0, 7]), -3, 3)[:, 0], [5, 5, 2.5, 2.5, 2.5, 1.25, 0])


def test_removals_that_have_nothing_to_do_with_claims_are_not_taken_for_write_offs():
    random, alarms = np.random.default_rng(4), 0
    for _ in range(300):
        now, claim, stay = (random.integers(0, top, 500) for top in (1000, 1500, 2000))
        seen = np.minimum(now, stay)
        in_span, starts = (claim <= seen) & (seen <= claim + 31), claim[claim + 31 < seen]
        watched = Watched(seen, stay <= now, np.ones(500), claim, claim, in_span, starts, starts + 31)
        alarms += abs(watched.excess_after_claims())
    assert alarms <= 1
