"""Terms by mode, unit and sale date, end dates and removals: by hand, and against simulated truth."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import warranty_curves as wc
from pipelines.config.analysis import SpecialTerms
from pipelines.simulation.design import BadBatch, Cover, FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate
from tests.hand_made import pooled, step

SOLD = date(2021, 1, 1)


def day(age):
    return None if age is None else SOLD + timedelta(age)


def by_hand(claims, warranty, analysis=None, **columns):
    """100 units sold on one day. `claims` are (unit, age, mode); each column has a value for every unit."""
    sales = pl.DataFrame({"unit_id": [f"U{n}" for n in range(100)], "sale_date": SOLD, **columns})
    rows = [(f"U{unit}", day(age), mode, 100.0) for unit, age, mode in claims]
    claims = pl.DataFrame(rows, ["unit_id", "failure_date", "mode", "cost"], orient="row")
    analysis = {"age_grid": [100, 300, 700], **(analysis or {})}
    return wc.estimate(sales, claims, as_of="2023-12", warranty=warranty, analysis=analysis)


def curve(results, mode="(all)", scale="age"):
    return dict(pooled(results.curves, mode=mode, scale=scale, estimator="moment")["t", "cdf"].rows())


def findings(results):
    return step("exposure")(results)["diagnostics"]


def test_each_mode_runs_to_the_end_of_its_own_cover():
    claims = [(0, 50, "Seat"), (0, 60, "Engine"), (1, 200, "Engine"), (2, 600, "Engine"), (3, 600, "Seat")]
    results = by_hand(claims, {"age_limit_days": 365, "terms": [{"modes": "ENGINE", "age_limit_days": 730}]})
    assert curve(results, "Engine") == pytest.approx({100: 0.01, 300: 0.02, 700: 0.03})
    assert curve(results, "Seat") == pytest.approx({100: 0.01, 300: 0.01})
    assert curve(results) == pytest.approx({100: 0.01, 300: 0.02})
    assert results.rejects["detail"].to_list() == ["past the age limit"]
    paid = pooled(results.claim_rates, basis="covered")
    assert paid["cost_per_unit"].to_list() == pytest.approx([2, 3, 4])
    assert pooled(results.monthly_returns)["claims"].sum() == 4
    assert "ends at 365 days" in findings(results).filter(code="covers_differ")["message"].item()


def test_of_several_entries_the_last_holds():
    terms = [
        {"where": {"market": ["eu"]}, "age_limit_days": 730},
        {"where": {"market": "EU", "plant": 2}, "age_limit_days": 100},
    ]
    columns = {"market": ["EU"] * 50 + ["US"] * 50, "plant": [1, 2] * 50}
    claims = [(0, 600, "A"), (1, 200, "A"), (50, 600, "A"), (51, 200, "A")]
    results = by_hand(claims, {"age_limit_days": 365, "terms": terms}, **columns)
    assert curve(results) == pytest.approx({100: 0, 300: 1 / 75, 700: 1 / 75 + 1 / 25})
    assert len(results.rejects) == 2


def test_an_end_date_shortens_or_extends_all_but_a_parts_own_cover():
    ends = [day(200)] * 20 + [day(730)] * 30 + [None] * 50
    claims = [(0, 250, "Seat"), (20, 250, "Seat"), (21, 600, "Seat"), (50, 600, "Seat"), (1, 280, "Belt")]
    warranty = {"age_limit_days": 365, "terms": [{"modes": ["Belt"], "age_limit_days": 300}]}
    results = by_hand(claims, warranty, warranty_end_date=ends)
    assert curve(results, "Seat") == pytest.approx({100: 0, 300: 1 / 80, 700: 1 / 80 + 1 / 30})
    assert curve(results, "Belt") == pytest.approx({100: 0, 300: 1 / 100})


def test_a_removal_ends_exposure_and_later_claims_are_left_out():
    claims = [(0, 50, "A"), (1, 250, "A"), (60, 250, "A")]
    results = by_hand(claims, {"age_limit_days": 730}, removal_date=[day(200)] * 50 + [None] * 50)
    assert curve(results) == pytest.approx({100: 0.01, 300: 0.03, 700: 0.03})
    assert results.rejects["detail"].to_list() == ["after the unit's removal_date"]


def test_units_removed_because_they_failed_still_count():
    claims = [(unit, 10 + unit, "A") for unit in range(50)]
    removals = [day(15 + unit) for unit in range(50)] + [None] * 50
    assert curve(by_hand(claims, {"age_limit_days": 730}, removal_date=removals))[100] == pytest.approx(0.5)


def test_attrition_thins_the_units_that_have_no_removal_date():
    removals = [day(720)] * 40 + [None] * 60
    results = by_hand([(99, 600, "A")], {}, {"attrition_per_year": 0.2}, removal_date=removals)
    assert curve(results)[700] == pytest.approx(1 / (40 + 60 * 0.8 ** (600 / 365.25)))


def test_a_claim_with_no_unit_is_kept_if_some_unit_could_have_made_it():
    sales = pl.DataFrame({"quantity": [60, 40], "sale_date": SOLD, "market": ["US", "EU"]})
    claims = pl.DataFrame({"sale_date": SOLD, "failure_date": [day(600), day(800)]})
    warranty = {"age_limit_days": 365, "terms": [{"where": {"market": "EU"}, "age_limit_days": 730}]}
    results = wc.estimate(sales, claims, as_of="2023-12", warranty=warranty)
    assert curve(results)[730] == pytest.approx(1 / 40)
    assert len(results.rejects) == 1


def test_a_misspelt_mode_or_value_is_pointed_out():
    terms = [{"modes": ["Engin", "Seat"], "where": {"market": "Asia"}, "age_limit_days": 730}]
    results = by_hand([(0, 5, "Engine"), (1, 5, "Seat")], {"terms": terms}, market="EU")
    mode, value = findings(results).filter(code="terms_unused", severity="warning")["message"]
    assert 'Did you mean "Engine"?' in mode
    assert 'no unit sold has the market "Asia"' in value


@pytest.mark.parametrize(
    ("entry", "advice"),
    [
        ({"modes": ["A"]}, "state age_limit_months"),
        ({"usage_limit": 5}, "state modes, where"),
        ({"sold_from": day(9), "sold_to": day(1), "usage_limit": 5}, "sold_from is after sold_to"),
    ],
)
def test_an_entry_that_cannot_be_meant_is_refused(entry, advice):
    with pytest.raises(ValueError, match=advice):
        SpecialTerms(**entry)


ENGINE = Mode("Engine", "usage", 1.6, 80_000, cost=900, cover=Cover(1096, 40_000))
SEAT = Mode("Seat", "age", 1.0, 1200, repeats=True)
CAR = Product("Car", 20_000, (ENGINE, SEAT), 365, 15_000, survey=1500)
PLAIN = replace(CAR, modes=(replace(ENGINE, cover=None, scale=40_000), SEAT))


def fleet_of(*products, **changes):
    return FleetDesign(products, date(2022, 1, 1), 1096, date(2024, 12, 31), **{"mean_lag": 15, **changes})


def estimated(design, drawn=None, **changes):
    drawn = drawn or simulate(design, 0)
    settings = {name: keys for name, keys in settings_for(design).items() if "path" not in keys}
    settings |= {name: settings.get(name, {}) | keys for name, keys in changes.items()}
    survey = drawn.survey if len(drawn.survey) else None
    return wc.estimate(drawn.sales, drawn.claims, survey, as_of=design.end, **settings)


FLEETS = {
    "by component": fleet_of(CAR, missing_readings=0.1),
    "longer terms": fleet_of(replace(PLAIN, new_terms=(date(2023, 7, 1), Cover(730, 30_000)))),
    "end dates": fleet_of(replace(PLAIN, usage_limit=None, extended=(0.3, 900))),
    "removals": fleet_of(replace(CAR, removals_per_year=0.3)),
    "attrition": fleet_of(replace(CAR, removals_per_year=0.3), removals_on_file=False),
    "undated": fleet_of(
        replace(PLAIN, new_terms=(date(2023, 1, 1), Cover(730))), mean_sale_delay=40, dated_share=0.5
    ),
}


@pytest.mark.parametrize("name", FLEETS)
def test_curves_and_reserves_match_the_simulated_truth(name):
    design = FLEETS[name]
    drawn, (product,) = simulate(design, 0), design.products
    results = estimated(design, drawn, analysis={"confidence": 0.997})
    for mode, scale in (("Engine", "usage"), ("Seat", "age")):
        last = pooled(results.curves, mode=mode, scale=scale, estimator="moment", reliable=True)[-1]
        true = product.true_cdf(scale, last["t"].item(), mode)
        assert abs(last["cdf"].item() - true) < 3 * last["se"].item() < 0.25 * true
        to_come = len(drawn.later_claims.filter(mode=mode))
        lower, upper = pooled(results.reserves, mode=mode)["claims_lower", "claims_upper"].row(0)
        assert 0.7 * to_come < lower <= to_come <= upper < 1.4 * to_come
    # Longer terms are forecast past the data, and with no usage limit the usage curve runs to its very end.
    expected = {"longer terms": {"forecast_extrapolated"}, "end dates": {"estimate_above_one"}}
    assert set(findings(results).filter(severity="warning")["code"]) <= expected.get(name, set())


def test_the_curve_of_any_mode_is_what_the_shortest_terms_alone_would_give():
    design = fleet_of(replace(CAR, units=6000), mean_lag=0)
    drawn = simulate(design, 0)
    grids = {"age_grid": [100, 365, 900], "usage_grid": [15_000]}
    results, short = (
        estimated(design, drawn, analysis=grids, **more) for more in ({}, {"warranty": {"terms": []}})
    )
    assert curve(results) == pytest.approx(curve(short))
    paid = results.claim_rates.filter(product="Car", basis="covered")
    of_modes = paid.filter(pl.col("mode") != "(all)").group_by("mode").agg(pl.col("cost_per_unit").max())
    assert paid.filter(mode="(all)")["cost_per_unit"].max() == pytest.approx(of_modes["cost_per_unit"].sum())


def test_end_dates_that_repeat_the_stated_limit_change_nothing():
    design = fleet_of(replace(PLAIN, units=5000))
    drawn = simulate(design, 0)
    # The one removal comes after the cover, but takes the fleet down the path for units with their own ends.
    removal = pl.when(pl.col("sale_date") == pl.col("sale_date").min()).then(date(2024, 1, 1))
    sales = drawn.sales.with_columns(
        warranty_end_date=pl.col("sale_date") + timedelta(365), removal_date=removal
    )
    plan = {"planned_sales": [{"month": "2025-03", "units": 500}]}
    stated, dated = (estimated(design, each, forecast=plan) for each in (drawn, replace(drawn, sales=sales)))
    for table in ("curves", "claim_rates", "reserves", "forecasts", "batch_claims"):
        assert_frame_equal(getattr(dated, table), getattr(stated, table), rel_tol=1e-6, abs_tol=1e-6)


def test_longer_terms_raise_no_alert_and_hide_no_bad_batch():
    bad = BadBatch(date(2024, 1, 1), "Seat", 3.0)
    product = replace(PLAIN, new_terms=(date(2023, 1, 1), Cover(730, 40_000)), bad_batch=bad)
    assert estimated(fleet_of(product)).alerts["mode", "production_month"].rows() == [("Seat", bad.month)]


@pytest.mark.system
def test_every_table_has_each_row_once_where_products_and_modes_differ():
    car = replace(
        CAR, units=3000, survey=100, removals_per_year=0.1, new_terms=(date(2025, 6, 1), Cover(730, 9e4))
    )
    van = Product("Van", 1500, (SEAT,), 730, survey=100, extended=(0.5, 900))
    results = estimated(
        fleet_of(car, van, regions=("North", "South"), missing_readings=0.2),
        analysis={"time_step": "month"},
        models={"distributions": ["weibull"]},
        systems={"both": {"series": ["Engine", "Seat"]}, "drive": {"series": ["Engine"]}},
        forecast={"planned_sales": [{"month": "2025-08", "units": 500, "product": "Car"}]},
    )
    labels = {"product", "segment", "mode", "scale", "estimator", "basis", "t", "factor", "usage_class"}
    labels |= {
        "distribution",
        "system",
        "source",
        "stratum",
        "month",
        "production_month",
        "months_in_service",
    }
    tables = "curves claim_rates sensitivity usage_class_curves scale_verdicts fits fitted_curves censoring"
    tables += (
        " segment_effects claim_processes system_curves cumulative_incidence reserves forecasts batch_claims"
    )
    for name in tables.split():
        table = getattr(results, name)
        assert not table.select(sorted(labels & set(table.columns))).is_duplicated().any(), name
        assert "mode" not in table.columns or set(table["mode"]) == {"(all)", "Engine", "Seat"}, name
    ends = results.system_curves.filter(product="Car", scale="usage", source="curves")
    assert dict(ends.group_by("system").agg(pl.col("t").max()).rows()) == {"both": 15_000, "drive": 40_000}
    total, *modes = results.reserves.filter(product="Car").sort("mode")["claims"]
    assert total == pytest.approx(np.sum(modes))
