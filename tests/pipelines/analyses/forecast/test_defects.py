"""Batches that wear out early get an age curve of their own."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

import warranty_curves as wc
from benchmarks.calibration.forecast_fleets import AS_OF, Defect, Effects, simulate
from tests.hand_made import step

pytestmark = pytest.mark.system

ALL = "(all)"
WARRANTY = {"age_limit_days": 1095, "usage_limit": 36_000}
PLAN = {"planned_sales": [{"product": "Bad", "month": "2026-01", "units": 1000}]}


def estimated(fleet, **settings):
    return wc.estimate(fleet.sales, fleet.claims, fleet.survey, as_of=AS_OF, warranty=WARRANTY, **settings)


@pytest.fixture(scope="module")
def launch():
    return simulate(Effects(defect=Defect((24, 22), 0.8, 22)), 60_000, 24, 0)


@pytest.fixture(scope="module")
def results(launch):
    return estimated(launch)


def test_the_first_batches_wear_out_is_not_projected_onto_the_others(launch, results):
    effect = results.forecast_effects.row(0, named=True)
    assert results.forecast_effects["kind", "mode"].rows() == [("defect", "Cooling")]
    assert (effect["first_month"], effect["last_month"]) == (date(2024, 1, 1), date(2024, 2, 1))
    claims = (
        pl.concat([launch.claims, launch.later_claims]).filter(mode="Cooling").join(launch.sales, "unit_id")
    )
    sound = results.accruals.filter(pl.col("production_month") >= date(2024, 4, 1), mode="Cooling")
    actual = (claims["production_date"] >= date(2024, 4, 1)).sum()
    assert (sound["claims_per_unit"] * sound["units"]).sum() == pytest.approx(actual, rel=0.25)
    assert "batch_defect" in step("forecasts")(results)["diagnostics"].filter(severity="warning")["code"]


def test_the_two_parts_of_the_mode_are_one_row_and_add_up(launch, results):
    total, *modes = results.reserves.rows(named=True)
    assert [each["mode"] for each in modes] == ["Cooling", "Electronics", "Wear"]
    for column in ("claims", "cost", "new_sales", "paid_to_date"):
        assert total[column] == pytest.approx(sum(each[column] for each in modes))
    assert modes[0]["paid_to_date"] == pytest.approx(launch.claims.filter(mode="Cooling")["cost"].sum())
    first, *_, newest, following = results.accruals.filter(mode="Cooling")["claims_per_unit"]
    assert first > 5 * newest
    assert following == pytest.approx(newest, rel=0.1)


def test_it_is_a_signal_of_those_batches_and_not_of_the_calendar():
    fleet = simulate(Effects(defect=Defect((30, 27), 0.7, 20)), 50_000, 30, 3)
    signals = estimated(fleet).signals.filter(mode="Cooling")
    assert signals["kind", "first_month", "last_month"].rows() == [
        ("batch", date(2023, 7, 1), date(2023, 9, 1))
    ]


def test_units_with_no_production_date_do_not_carry_it_over(launch, results):
    sales = launch.sales.with_columns(pl.when(pl.col("unit_id") % 10 > 0).then("production_date"))
    found = estimated(replace(launch, sales=sales))
    assert found.reserves["claims"][0] == pytest.approx(results.reserves["claims"][0], rel=0.1)


def test_another_product_does_not_borrow_it(launch):
    sound = simulate(Effects(), 20_000, 12, 1)
    sales, claims = (
        pl.concat(
            getattr(fleet, table).with_columns(pl.col("^.*_id$") + shift, product=pl.lit(name))
            for fleet, name, shift in ((launch, "Bad", 0), (sound, "Sound", 10**6))
        )
        for table in ("sales", "claims")
    )
    results = wc.estimate(sales, claims, launch.survey, as_of=AS_OF, warranty=WARRANTY, forecast=PLAN)
    reserves = dict(results.reserves.filter(mode="Cooling")["product", "claims"].rows())
    assert reserves["Sound"] == pytest.approx(len(sound.later_claims.filter(mode="Cooling")), rel=0.25)
    assert reserves[ALL] == pytest.approx(reserves["Bad"] + reserves["Sound"])


def test_batches_too_young_to_tell_may_have_it():
    results = estimated(simulate(Effects(defect=Defect((12, 0), 0.6, 14)), 60_000, 30, 0))
    assert "too young to tell" in results.forecast_effects.filter(kind="defect")["description"].item()
    accruals = results.accruals.filter(mode="Cooling")
    sound, next_unit = (
        accruals["claims_per_unit"][:12].mean(),
        accruals.filter("next_unit").row(0, named=True),
    )
    assert next_unit["claims_per_unit"] > 2 * sound
    assert next_unit["claims_per_unit_upper"] > 0.6


@pytest.mark.parametrize(
    "effects",
    [
        Effects(defect=Defect((99, 0), 0.5, 30)),
        Effects(step=3, season=4, scatter=0.3),
        Effects(step=0.3, only="Wear"),
    ],
    ids=["wear-out of all batches", "a step, a season and scatter", "a fix of one mode"],
)
def test_one_age_curve_for_all_batches_is_no_defect(effects):
    assert "defect" not in estimated(simulate(effects, 200_000, 30, 0)).forecast_effects["kind"]
