import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from scipy import stats

import warranty_curves as wc
from benchmarks.calibration.maintenance import AS_OF, COSTS, MODES, draw, true_policy
from estimators.lifetime.spares import stock
from pipelines.config.maintenance import Maintenance, Spares


def one(frame, **keys):
    (row,) = frame.filter(**keys).to_dicts()
    return row


def is_near(demand, failures):
    """Within three standard errors of chance and of the fit."""
    se = np.hypot(np.sqrt(demand["demand"]), (demand["demand_upper"] - demand["demand_lower"]) / 4)
    return (np.abs(demand["demand"].to_numpy() - failures) < 3 * se.to_numpy()).all()


@pytest.fixture(scope="module")
def drawn():
    return draw(1, 40_000, 2000)


@pytest.fixture(scope="module")
def results(drawn):
    return drawn.results(maintenance={"Belt": COSTS | {"repair_days": 2}, "fuse": COSTS, "blet": COSTS})


def test_a_worn_part_gets_the_true_interval_on_its_own_scale(results):
    row, truth = one(results.maintenance, mode="belt", policy="age"), true_policy("belt")
    assert (row["unit"], row["extrapolated"], row["reliable"], row["note"]) == ("miles", False, True, None)
    for name in ("interval", "cost_rate", "saving"):
        se = (row[f"{name}_upper"] - row[f"{name}_lower"]) / 4
        assert abs(row[name] - getattr(truth, name)) < 3 * se < 0.06 * row[name]
    miles_a_day = 12_000 / 365 * np.exp(0.125)
    assert 1 - row["availability"] == pytest.approx(2 * miles_a_day * truth.failure_rate, rel=0.1)
    fit = one(results.fits, mode="belt", scale="usage", distribution="weibull")
    life = wc.distribution(fit["distribution"], **json.loads(fit["parameters"]))
    block = one(results.maintenance, mode="belt", policy="block")
    assert block["interval"] == pytest.approx(wc.block_replacement(life, **COSTS).interval, rel=1e-5)


def test_a_constant_hazard_gets_no_interval(results):
    rows = results.maintenance.filter(mode="fuse")
    assert (rows["interval"].count(), rows["availability"].count(), set(rows["saving"])) == (0, 0, {0})
    assert rows.filter(pl.col("policy") != "failure")["note"].str.contains("pay").all()
    assert set(results.maintenance["mode"]) == {"belt", "fuse"}


def test_a_mistyped_mode_is_pointed_out(results):
    assert '"blet"' in one(results.diagnostics, code="unknown_mode")["message"]


@pytest.mark.parametrize("mode", MODES)
def test_demand_is_what_the_fleet_goes_on_to_need(drawn, results, mode):
    rows = results.spares.filter(mode=mode)
    assert is_near(rows, drawn.demand(mode))
    inside, outside, both = rows.to_dicts()
    assert both["demand"] < both["stock"] < inside["stock"] + outside["stock"]
    assert inside["extrapolated_share"] < 0.01 < 0.5 < outside["extrapolated_share"]
    assert rows["note"].is_null().all()


def test_demand_allows_for_botched_repairs_attrition_and_monthly_data():
    drawn = draw(2, 40_000, 2000, botched=0.3, leaving_per_year=0.2)
    analysis = {"attrition_per_year": 0.2, "time_step": "month"}
    rows = drawn.results(analysis=analysis, spares={"lead_time_days": 60, "modes": ["pump"]}).spares
    assert is_near(rows, drawn.demand("pump"))
    assert rows["note"].str.contains("come back sooner").all()


def test_an_interval_beyond_the_data_is_flagged(drawn):
    dear = {"belt": {"planned_cost": 1500, "failure_cost": 2500}}
    rows = drawn.results(maintenance=dear, spares=None, models={"distributions": []}).maintenance
    assert one(rows, policy="age")["interval"] > 24_000 and one(rows, policy="age")["extrapolated"]
    assert one(rows, policy="minimal_repair")["interval"] is None


@pytest.mark.parametrize(
    ("claims", "note"), [(1, "fit is unreliable"), (4, "fit is unreliable"), (0, "no unit failed")]
)
def test_few_claims_and_no_modes(drawn, claims, note):
    few = drawn.failures.filter("covered", pl.col("failure_date") <= AS_OF).head(claims).drop("mode")
    results = replace(drawn, failures=few).results(maintenance={"(all)": COSTS})
    for table in (results.maintenance, results.spares):
        assert len(table) and not table["reliable"].any()
        assert table["note"].str.contains(f"{note}|too uncertain").all(ignore_nulls=False)


def test_nothing_is_computed_unless_asked_for(drawn):
    results = drawn.results(spares=None)
    assert results.maintenance.is_empty() and results.spares.is_empty()


@pytest.mark.parametrize("demand", [0.01, 7, 3e6])
def test_stock_is_the_poisson_quantile_and_grows_with_doubt(demand):
    known = stock(demand, demand, demand, 0.95, 0.99)
    assert known == stats.poisson.ppf(0.99, demand)
    random = np.random.default_rng(0)
    failures = random.poisson(demand * random.lognormal(0, np.log(2) / 1.96, 200_000))
    assert stock(demand, demand / 2, demand * 2, 0.95, 0.9) == pytest.approx(
        np.quantile(failures, 0.9), rel=0.01
    )


@pytest.mark.parametrize(
    ("section", "keys"),
    [
        (Maintenance, COSTS | {"planned_cost": 0}),
        (Maintenance, COSTS | {"failure_cost": float("nan")}),
        (Maintenance, COSTS | {"repair_days": -1}),
        (Maintenance, COSTS | {"planned_days": 1}),
        (Spares, {"lead_time_days": 0}),
        (Spares, {"lead_time_days": 30, "service_level": 95}),
    ],
)
def test_settings_that_make_no_sense_are_refused(section, keys):
    with pytest.raises(ValidationError):
        section(**keys)
