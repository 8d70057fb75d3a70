"""Claims that contradict the stated terms are pointed out, and the line that is proposed settles it."""

import tomllib
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import warranty_curves as wc
from pipelines.simulation.design import Cover, FleetDesign, Mode, Product
from pipelines.simulation.fleet import simulate
from tests.hand_made import pooled, step

CASES = Path(__file__).parents[2] / "cases"


def case(name, as_of, warranty=None, **sales_columns):
    settings = tomllib.loads((CASES / name / "warranty.toml").read_text())
    for source in ("sales", "claims"):
        settings[source]["path"] = pl.read_csv(CASES / name / f"{source}.csv")
    settings["sales"].setdefault("columns", {}).update(sales_columns)
    return wc.estimate(as_of=as_of, **settings | ({"warranty": warranty} if warranty else {}))


def stops(results):
    return step("exposure")(results)["diagnostics"].filter(code="claims_stop", severity="warning")


def points(results, mode="(all)", scale="age", **labels):
    return pooled(results.curves, mode=mode, scale=scale, estimator="moment", **labels)


@pytest.mark.system
def test_parts_whose_claims_stop_early_are_named():
    results = case("terms-by-component", "2024-12")
    assert (
        'modes = ["Infotainment", "Water pump"] and age_limit_months = 36' in stops(results)["message"].item()
    )
    for mode, reliable in (("Water pump", False), ("(all)", False), ("Transmission", True)):
        assert points(results, mode)["reliable"].to_list() == [True, reliable]

    terms = [{"modes": ["Transmission"], "age_limit_months": 60}]
    results = case("terms-by-component", "2024-12", {"age_limit_months": 36, "terms": terms})
    assert stops(results).is_empty()
    assert points(results, "Water pump")["t"].to_list() == [365]
    assert points(results, "Transmission")["t"].to_list() == [365, 1800]


def test_only_units_still_covered_count_at_a_late_age():
    results = case("warranty-end-per-unit", "2024-05", warranty_end_date="Warranty End Date")
    assert points(results)["cdf"].item() == pytest.approx(0.2)
    assert stops(results).is_empty()


def test_the_reserve_stops_with_the_claims():
    results = case("reserve-ignores-stop", "2024-12")
    assert "548 days" in (message := stops(results)["message"].item())
    assert "age_limit_months = 18 under [warranty]" in message
    assert 0 < pooled(results.reserves)["claims"].item() < 33


MOTOR, SEAL = Mode("Motor", "usage", 1.5, 150_000), Mode("Seal", "age", 1.2, 5000)
PUMP = Product("Pump", 8000, (MOTOR, SEAL), 730, survey=400)


def misstated(products, warranty, analysis=None, **design):
    drawn = simulate(FleetDesign(products, date(2020, 1, 1), 1826, date(2024, 12, 31), **design), 0)
    survey = drawn.survey if len(drawn.survey) else None
    return drawn, wc.estimate(
        drawn.sales, drawn.claims, survey, as_of="2024-12", warranty=warranty, analysis=analysis or {}
    )


@pytest.mark.parametrize(("time_step", "end"), [("day", 730), ("month", 24)])
def test_36_months_stated_on_24_of_cover(time_step, end):
    drawn, results = misstated((PUMP,), {"age_limit_months": 36}, {"time_step": time_step}, goodwill=0.05)
    assert "set age_limit_months = 24 under [warranty]" in stops(results)["message"].item()
    for table in (points(results, "Seal"), pooled(results.claim_rates, basis="covered")):
        assert table["t"].max() > end
        assert table["reliable"].to_list() == (table["t"] <= end).to_list()
    assert not results.fits.filter(scale="age")["reliable"].any()
    assert pooled(results.reserves)["claims"].item() == pytest.approx(len(drawn.later_claims), rel=0.15)


def test_one_products_stop_leaves_the_other_reliable():
    fan = replace(PUMP, name="Fan", age_limit_days=1096)
    _, results = misstated((PUMP, fan), {"age_limit_months": 36})
    assert stops(results)["product"].item() == "Pump"
    assert 'under [warranty.products."Pump"]' in stops(results)["message"].item()
    late = results.curves.filter(scale="age", t=1096)
    assert set(late.filter("reliable")["product"]) == {"Fan"}


@pytest.mark.parametrize("survey", [400, 0])
def test_a_usage_limit_that_is_not_stated(survey):
    motor = replace(MOTOR, cover=Cover(usage_limit=20_000), scale=80_000)
    _, results = misstated((replace(PUMP, modes=(motor, SEAL), survey=survey),), {"age_limit_days": 730})
    assert 'modes = ["Motor"] and usage_limit = 20000' in stops(results)["message"].item()
    # Units that have passed the limit no longer claim, so the age curve sags too.
    assert not points(results, "Motor")["reliable"][-1]
    assert points(results, "Seal")["reliable"].all()
    assert not len(points(results, "Motor", "usage").filter(pl.col("t") > 20_000, "reliable"))


@pytest.mark.parametrize(("as_of", "found"), [("2024-07", False), ("2024-12", True)])
def test_records_that_are_a_few_weeks_behind_are_no_stop(as_of, found):
    design = FleetDesign(
        (replace(PUMP, modes=(replace(SEAL, scale=1500),), age_limit_days=150),),
        date(2024, 1, 1),
        1,
        date(2024, 12, 31),
    )
    drawn = simulate(design, 0)
    assert len(stops(wc.estimate(drawn.sales, drawn.claims, as_of=as_of))) == found
