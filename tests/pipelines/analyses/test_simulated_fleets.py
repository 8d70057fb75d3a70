"""One large simulated fleet for each real-world effect. The calibration study measures bias and coverage."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest
import tomlkit
from scipy import stats

from benchmarks.calibration import scenarios
from benchmarks.calibration.scenario_designs import AGEING, APPLIANCE, CAR, CARS, WEAR, partly_dated
from pipelines.simulation.fleet import settings_for, simulate
from tests.hand_made import pooled, results, write_project

PLAIN = replace(partly_dated(1.0), products=(replace(APPLIANCE, units=60_000),), mean_sale_delay=0)
TRUE_AT_A_YEAR = APPLIANCE.true_cdf("age", 365)


def project(folder, design, fleet=None, settings=None, **files):
    fleet = fleet or simulate(design, 3)
    files = (
        {"sales": fleet.sales, "claims": fleet.claims}
        | ({"survey": fleet.survey} if len(fleet.survey) else {})
        | files
    )
    stated = {
        name: value for name, value in (settings_for(design) | (settings or {})).items() if value is not None
    }
    return write_project(
        folder, tomlkit.dumps(stated), **{name: rows for name, rows in files.items() if rows is not None}
    )


def last_point(tables, scale="age", **conditions):
    return pooled(tables["curves"], estimator="moment", scale=scale, **conditions).row(-1, named=True)


@pytest.fixture(scope="module")
def plain():
    return simulate(PLAIN, 3)


@pytest.mark.parametrize("number", range(len(scenarios.SCENARIOS)), ids=[s.name for s in scenarios.SCENARIOS])
def test_each_scenario_of_the_study_lands_on_the_truth(number):
    scenario = scenarios.SCENARIOS[number]
    for label, (found, _) in scenarios.one_run(number, 0).items():
        true = scenario.truths(label)
        value, lower, upper = found.T
        assert (np.abs(value - true) < upper - lower).all()
        assert upper[-1] - lower[-1] < 0.8 * true[-1]


def test_lag_and_sale_delay_are_published(tmp_path):
    design = replace(partly_dated(0.1, lag=30), products=PLAIN.products)
    tables = results(project(tmp_path, design), design.end, "censoring", "curves")
    for name, mean in (("reporting_lag", 30), ("sale_delay", 60)):
        true = stats.gamma(2, scale=mean / 2)
        row = pooled(tables[name], t=mean).row(0, named=True)
        assert row["cdf"] == pytest.approx(true.cdf(mean + 0.5) / true.cdf(4 * mean), abs=3 * row["se"])
        assert row["se"] < 0.01
    assert last_point(tables)["cdf"] == pytest.approx(TRUE_AT_A_YEAR, rel=0.04)
    assert not [each for each in tables["findings"] if each["severity"] != "info"]


def test_daily_counts_give_the_curve_of_unit_rows(tmp_path, tmp_path_factory, plain):
    counted = plain.sales.group_by("product", "sale_date").len("quantity")
    by_count = results(
        project(tmp_path, PLAIN, plain, sales=counted, claims=plain.claims.drop("unit_id")),
        PLAIN.end,
        "curves",
    )
    by_unit = results(project(tmp_path_factory.mktemp("units"), PLAIN, plain), PLAIN.end, "curves")
    np.testing.assert_allclose(by_count["curves"]["cdf", "se"], by_unit["curves"]["cdf", "se"], rtol=1e-9)


@pytest.mark.parametrize("time_step", ["day", "month"])
def test_monthly_counts(tmp_path, plain, time_step):
    counted = plain.sales.group_by("product", pl.col("sale_date").dt.strftime("%Y-%m")).len("quantity")
    # Six calendar months after the month of sale end six and a half months after the average sale.
    settings = {"analysis": {"time_step": time_step, "age_grid": [197 if time_step == "day" else 6]}}
    tables = results(project(tmp_path, PLAIN, plain, settings, sales=counted), PLAIN.end, "curves")
    assert last_point(tables)["cdf"] == pytest.approx(APPLIANCE.true_cdf("age", 197), rel=0.05)
    assert tables["rejects"].is_empty()


def test_claims_that_start_late_are_noticed_and_allowed_for(tmp_path, plain):
    start = date(2022, 10, 1)
    claims = plain.claims.filter(pl.col("failure_date") >= start)
    unstated = results(project(tmp_path, PLAIN, plain, claims=claims), PLAIN.end, "curves")
    assert "claims_start_late" in unstated["codes"]
    assert last_point(unstated)["cdf"] < 0.9 * TRUE_AT_A_YEAR
    stated = results(
        project(tmp_path, PLAIN, plain, {"claims": {"start_date": start}}, claims=claims), PLAIN.end, "curves"
    )
    assert "claims_start_late" not in stated["codes"]
    assert last_point(stated)["cdf"] == pytest.approx(TRUE_AT_A_YEAR, rel=0.04)


def test_a_stale_extract_is_noticed(tmp_path, plain):
    config = project(tmp_path, PLAIN, plain)
    assert "stale_data" not in results(config, PLAIN.end, "curves")["codes"]
    assert "stale_data" in results(config, "2024-01-31", "curves")["codes"]


TWO_MODES = replace(
    CARS, products=(replace(CAR, units=30_000, modes=(WEAR, AGEING, replace(WEAR, name="rare", scale=9e6))),)
)


def test_verdicts_name_the_scale_that_drives_each_mode(tmp_path):
    tables = results(project(tmp_path, TWO_MODES), TWO_MODES.end, "usage_classes")
    verdicts = dict(tables["scale_verdicts"].filter(product="car")["mode", "verdict"].rows())
    assert verdicts == {"(all)": "both", "wear": "usage", "ageing": "age", "rare": "too few claims"}
    shares = pooled(tables["usage_class_curves"]).unique("usage_class")
    np.testing.assert_allclose(shares["share"], 0.25, atol=0.01)
    np.testing.assert_allclose(shares["share_se"], np.sqrt(0.25 * 0.75 / 607), rtol=0.03)


def test_stated_usage_and_its_sensitivity(tmp_path):
    def stated(factor):
        mean = factor * CAR.median_usage * np.exp(CAR.usage_spread**2 / 2)
        usage = {
            "mean_per_year": float(mean),
            "sd_per_year": float(mean * np.sqrt(np.expm1(CAR.usage_spread**2))),
        }
        config = project(tmp_path, TWO_MODES, settings={"survey": None, "usage": usage}, survey=None)
        return results(config, TWO_MODES.end, "curves", "sensitivity")

    right, too_high = stated(1.0), stated(1.2)
    point = last_point(right, "usage", mode="wear")
    assert point["cdf"] == pytest.approx(
        TWO_MODES.products[0].true_cdf("usage", 12_000, "wear"), abs=3 * point["se"]
    )
    assert point["survey_share"] == 0 and "stated_usage" in right["codes"]
    scaled = pooled(right["sensitivity"], mode="wear", scale="usage", factor=1.2).row(-1, named=True)
    expected = last_point(too_high, "usage", mode="wear")
    assert (scaled["cdf"], scaled["upper"]) == pytest.approx((expected["cdf"], expected["upper"]))
    assert scaled["relative_change"] < -0.05
