import json
from dataclasses import replace
from datetime import date, timedelta

import duckdb
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pydantic import ValidationError

import warranty_curves as wc
from benchmarks.calibration import models as calibration
from pipelines.analyses.models import fitted
from pipelines.config.models import Models, System
from pipelines.database import sql_text
from tests.hand_made import step

model_tables = step("models")
curve_tables = step("curves")

SEAL, BEARING = calibration.SEAL, calibration.BEARING
SYSTEMS = {
    "both": {"series": ["Seal", "bearing"]},
    "spare": {"series": ["bearing", {"needed": 2, "of": ["seal"] * 3}]},
    "mistyped": {"parallel": ["seal", "baering"]},
}


def fleet_of(sales, claims, as_of, **settings):
    return wc.estimate(pl.DataFrame(sales), pl.DataFrame(claims), as_of=as_of, **settings)


def nevada(convention, in_month_of_sale=0):
    """ReliaSoft's Weibull++ example."""
    returns = [(6, 7, 3), (6, 8, 3), (6, 9, 5), (7, 8, 2), (7, 9, 4), (8, 9, 4), (8, 8, in_month_of_sale)]
    return model_tables(
        fleet_of(
            {"sale_date": [date(2010, month, 1) for month in (6, 7, 8)], "quantity": [100, 140, 150]},
            [
                {"sale_date": date(2010, sold, 1), "failure_date": date(2010, failed, 1), "quantity": count}
                for sold, failed, count in returns
                if count
            ],
            date(2010, 9, 30),
            analysis={"time_step": "month"},
            models={"monthly_convention": convention},
        )
    )


def one(frame, **keys):
    (row,) = frame.filter(**keys).to_dicts()
    return row


@pytest.fixture(scope="module")
def fleet():
    return simulated_fleet()


def simulated_fleet():
    scenario = replace(
        calibration.SCENARIOS[0], product=replace(calibration.SCENARIOS[0].product, units=30_000)
    )
    return calibration.simulated_fleet(scenario, 7, 1, models={}, systems=SYSTEMS)


@pytest.fixture(scope="module")
def tables(fleet):
    return model_tables(fleet)


def test_nevada_chart_with_exact_months():
    tables = nevada("exact")
    fit = one(tables["fits"], distribution="weibull")
    assert (fit["shape"], fit["scale_parameter"]) == pytest.approx((2.49278, 6.69505), rel=1e-5)
    cdf = dict(tables["fitted_curves"].filter(distribution="weibull").select("t", "cdf").iter_rows())
    next_month = [left * (cdf[t + 1] - cdf[t]) / (1 - cdf[t]) for left, t in ((89, 3), (134, 2), (146, 1))]
    assert next_month == pytest.approx([11.762, 11.041, 5.789], abs=5e-4)


def test_nevada_chart_with_intervals():
    tables = nevada("interval")
    fit = one(tables["fits"], distribution="weibull")
    assert (round(fit["shape"], 3), round(fit["scale_parameter"], 2)) == (1.394, 15.35)
    assert "between t - 1 and t" in one(tables["diagnostics"], code="monthly_convention")["message"]


@pytest.mark.parametrize("convention", ["interval", "exact"])
def test_a_claim_in_the_month_of_sale_is_not_lost(convention):
    tables = nevada(convention, in_month_of_sale=2)
    fit = one(tables["fits"], distribution="exponential")
    # Survivors have run to the middle of their last month, and failures about to the middle of their span.
    months = 89 * 3.5 + 134 * 2.5 + 144 * 1.5 + 2 * 0.25 + 9 * 1 + 7 * 2 + 5 * 3
    assert fit["claims"] == 23
    assert json.loads(fit["parameters"])["rate"] == pytest.approx(23 / months, rel=1e-3)


def test_fits_recover_the_simulated_truth_and_rank_it_first(tables):
    for mode in (SEAL, BEARING):
        keys = {"product": "0", "mode": mode.name, "scale": mode.driver}
        fit = one(tables["fits"], **keys, distribution="weibull")
        assert fit["shape_lower"] < mode.shape < fit["shape_upper"]
        assert fit["scale_parameter_lower"] < mode.scale < fit["scale_parameter_upper"]
        assert (fit["aic_rank"], fit["reliable"], fit["b10_extrapolated"]) == (1, True, True)
        wrong = one(tables["fits"], **keys, distribution="exponential")
        assert (wrong["converged"], wrong["reliable"]) == (True, False)
        shape = one(tables["fit_parameters"], **keys, distribution="weibull", parameter="shape")
        assert (shape["estimate"], shape["lower"]) == (fit["shape"], fit["shape_lower"])


@pytest.mark.parametrize(("mode", "limit", "half_day"), [(SEAL, 365, 0.5), (BEARING, 12_000, 0)])
def test_curves_and_plots_follow_from_the_parameters(fleet, tables, mode, limit, half_day):
    keys = {"product": "0", "mode": mode.name, "scale": mode.driver, "distribution": "weibull"}
    fit, curve = one(tables["fits"], **keys), tables["fitted_curves"].filter(**keys)
    t = curve["t"].to_numpy()
    hazard = ((t + half_day) / fit["scale_parameter"]) ** fit["shape"]
    assert curve["cdf"].to_numpy() == pytest.approx(-np.expm1(-hazard))
    assert curve["extrapolated"].to_list() == (t > limit).tolist()
    assert t[-1] == 3 * limit
    plot = tables["probability_plots"].filter(**keys)
    line = fit["shape"] * (plot["x"].to_numpy() - np.log(fit["scale_parameter"]))
    assert plot["fitted_y"].to_numpy() == pytest.approx(line)
    moment = one(curve_tables(fleet)["curves"], product="0", mode=mode.name, t=limit, estimator="moment")
    assert plot["y"][-1] == pytest.approx(np.log(-np.log1p(-moment["cdf"])))


def test_systems_combine_their_parts(fleet, tables):
    parts = {
        "curves": curve_tables(fleet)["curves"].filter(estimator="moment"),
        "fits": tables["fitted_curves"].filter(aic_rank=1),
    }
    for source, curves in parts.items():
        seal, bearing = (
            1 - curves.filter(product="0", scale="age", mode=mode)["cdf"].to_numpy()
            for mode in ("seal", "bearing")
        )
        systems = tables["system_curves"].filter(product="0", scale="age", source=source)
        assert systems.filter(system="both")["cdf"].to_numpy() == pytest.approx(1 - seal * bearing)
        two_of_three = seal**3 + 3 * seal**2 * (1 - seal)
        assert systems.filter(system="spare")["cdf"].to_numpy() == pytest.approx(1 - two_of_three * bearing)
        assert systems["cdf"].is_between(systems["lower"], systems["upper"], closed="none").all()
        assert systems["extrapolated"].any() == (source == "fits")
    assert set(tables["system_curves"]["system"]) == {"both", "spare"}
    assert "baering" in one(tables["diagnostics"], code="unknown_mode")["message"]


def test_a_weaker_plant_is_found():
    scenario = calibration.SCENARIOS[2]
    effects = model_tables(calibration.simulated_fleet(scenario, 7, 1))["segment_effects"]
    effect = one(effects, product="0", mode="bearing", scale="usage")
    assert (effect["segment"], effect["reference"], effect["reliable"]) == ("plant=B", "plant=A", True)
    assert effect["life_ratio_lower"] < calibration.PLANT_RATIO < effect["life_ratio_upper"] < 1
    assert (
        effect["hazard_ratio_lower"] < calibration.PLANT_RATIO**-BEARING.shape < effect["hazard_ratio_upper"]
    )


def test_repeat_claims_show_a_trend_only_where_there_is_one():
    processes = model_tables(calibration.simulated_fleet(calibration.SCENARIOS[3], 7, 1))["claim_processes"]
    steady = one(processes, product="0", mode="fuse", scale="age")
    wearing = one(processes, product="0", mode="filter", scale="usage")
    assert steady["rate_lower"] < 1 / calibration.FUSE.scale < steady["rate_upper"]
    assert wearing["trend_p_value"] < 1e-6 < 1e-3 < steady["trend_p_value"]
    assert wearing["shape_lower"] < calibration.FILTER.shape < wearing["shape_upper"]


def test_rows_fit_the_schema_hold_no_nan_and_repeat(fleet, tables):
    with duckdb.connect() as connection:
        connection.execute(sql_text("schema/models"))
        for name, rows in model_tables(fleet).items():
            assert_frame_equal(rows, tables[name], check_exact=True)
            assert all(column.is_finite().all() for column in rows if column.dtype.is_float())
            if name != "diagnostics":
                columns = {column[0] for column in connection.execute(f"DESCRIBE {name}").fetchall()}
                assert set(rows.columns) == columns


def sparse_fleet(ages, **settings):
    """200 units each of two products, seen for 100 days. Only the first has claims."""
    sold = date(2024, 1, 1)
    return fleet_of(
        {"sale_date": sold, "quantity": 200, "product": ["some", "sound"]},
        {"sale_date": sold, "product": "some", "failure_date": [sold + timedelta(age) for age in ages]},
        sold + timedelta(100),
        **settings,
    )


def test_no_claims_and_one_claim_give_what_can_be_given():
    tables = model_tables(sparse_fleet([30]))
    fits, days = tables["fits"], 200 * 100.5
    assert set(fits.filter("converged")["distribution"]) == {"exponential"}
    assert not fits["reliable"].any()
    assert fits["note"].null_count() == 0
    bound = one(fits, product="sound", distribution="exponential")
    assert (bound["b10"], bound["converged"]) == (None, False)
    # At the bound, no claim at all has a chance of 5%.
    assert 0.9 ** (days / bound["b10_lower"]) == pytest.approx(0.05)
    process = one(tables["claim_processes"], product="sound")
    assert (process["rate"], process["shape"]) == (0, None)
    assert np.exp(-process["rate_upper"] * days) == pytest.approx(0.025)


def test_a_curve_that_no_distribution_follows_is_flagged():
    early_wave = [age for age in range(5, 15) for _ in range(9)]
    assert "poor_fit" in model_tables(sparse_fleet(early_wave))["diagnostics"]["code"]
    tables = model_tables(sparse_fleet(early_wave, models={"distributions": ["weibull", "weibull-lfp"]}))
    best = one(tables["fits"], product="some", aic_rank=1)
    assert (best["distribution"], best["reliable"]) == ("weibull-lfp", True)
    assert json.loads(best["parameters"])["fraction"] == pytest.approx(90 / 200, rel=1e-4)
    assert "poor_fit" not in tables["diagnostics"]["code"]


def test_one_broken_fit_spoils_no_other(tables, monkeypatch):
    fit_batch, seals = (
        fitted.fit_batch,
        one(tables["fits"], product="0", mode="seal", scale="age", aic_rank=1),
    )

    def breaking(data, family):
        if family.name == "lognormal" and seals["claims"] in data.claims:
            raise np.linalg.LinAlgError
        return fit_batch(data, family)

    monkeypatch.setattr(fitted, "fit_batch", breaking)
    failed = simulated_fleet().fits.filter(converged=False)
    assert set(failed.select("mode", "distribution").iter_rows()) == {("seal", "lognormal")}


@pytest.mark.parametrize(
    ("section", "settings", "advice"),
    [
        (Models, {"distributions": ["weibul"]}, "choose from"),
        (System, {"series": ["a"], "parallel": ["b"]}, "state one of"),
        (System, {"of": ["a"]}, "state one of"),
        (System, {"series": []}, "no parts"),
        (System, {"series": ["a", {"needed": 3, "of": ["b", "c"]}]}, "more than the 2 parts"),
    ],
)
def test_wrong_settings_are_explained(section, settings, advice):
    with pytest.raises(ValidationError, match=advice):
        section.model_validate(settings)
