"""Joint curves, scales and prices against simulated truth, through the Python API."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import warranty_curves as wc
from benchmarks.calibration import joint_fleets as fleets
from benchmarks.calibration import runs
from benchmarks.calibration.joint_fleets import END, Design, estimated, simulate
from pipelines.simulation import fleet as simulation
from pipelines.simulation.demo import DEMO_FLEET
from tests.hand_made import pooled

MIXED = Design(fleets.MIXED, frailty=0.5)
SMALL = Design(fleets.WEIBULL, units=4000, survey=200)
LIMITS = {"age_limit_months": 36, "usage_limit": 36_000}


def estimate(sales, claims, survey, warranty=LIMITS, **sections):
    return wc.estimate(sales, claims, survey, as_of=END, warranty=warranty, **sections)


def point(results, scale, t, estimator="joint", **labels):
    return pooled(results.curves, estimator=estimator, scale=scale, t=t, **labels).row(0, named=True)


def findings(results, code):
    return results.diagnostics.filter(code=code).to_dicts()


def assert_sound(results):
    """What must hold of the joint tables whatever the data."""
    curves, prices = results.curves.filter(estimator="joint"), results.term_prices
    assert curves.null_count().sum_horizontal().item() == 0
    rising = (
        pl.col("cdf").diff().over("product", "segment", "mode", "scale", order_by="t").fill_null(0) >= -1e-12
    )
    ordered = pl.col("cdf").is_between("lower", "upper") & (pl.col("lower") >= 0) & (pl.col("upper") <= 1)
    assert curves.filter(~(rising & ordered & (pl.col("upper") > 0))).is_empty()
    assert (
        prices["claims_per_unit"]
        .is_between(prices["claims_per_unit_lower"], prices["claims_per_unit_upper"])
        .all()
    )
    assert not prices["claims_per_unit_upper"].has_nulls()
    for limit, other in (("age_limit_months", "usage_limit"), ("usage_limit", "age_limit_months")):
        more = (
            pl.col("claims_per_unit")
            .diff()
            .over("product", "mode", other, order_by=pl.col(limit).fill_null(np.inf))
        )
        assert prices.filter(more < -1e-9).is_empty()


@pytest.fixture(scope="module")
def mixed():
    return estimated(replace(MIXED, units=200_000, survey=3000), seed=0)


def test_each_mode_gets_its_own_scale(mixed):
    for part in MIXED.parts:
        row = mixed.mode_scales.filter(mode=part.name).row(0, named=True)
        assert row["beta"] == pytest.approx(part.beta, abs=min(3 * row["beta_se"], 0.15))
        assert row["driver"] == {0: "age", 1: "usage", 0.5: "both"}[part.beta]


@pytest.mark.parametrize(("scale", "t"), [("age", 1096), ("usage", 36_000), ("age", 365), ("usage", 12_000)])
def test_joint_curves_are_right_on_both_scales(mixed, scale, t):
    for mode in ["(all)", *(part.name for part in MIXED.parts)]:
        row, truth = (
            point(mixed, scale, t, mode=mode),
            MIXED.true_cdf(scale, t, mode.replace("(all)", "") or None),
        )
        assert row["cdf"] == pytest.approx(truth, abs=3 * row["se"]), mode
    assert point(mixed, scale, t)["se"] < 0.04 * MIXED.true_cdf(scale, t)
    assert_sound(mixed)


def test_one_note_gives_the_bias_of_the_moment_curves(mixed):
    (note,) = findings(mixed, "wrong_scale")
    bias = 1 - point(mixed, "age", 1096, "moment")["cdf"] / point(mixed, "age", 1096)["cdf"]

    assert bias > 0.15
    assert note["severity"] == "info"
    assert f"{bias:.0%} too low at 1,096 days" in note["message"]
    assert not findings(mixed, "survey_favours_heavy_users") + findings(mixed, "usage_slows")


def test_a_fit_on_the_wrong_scale_is_not_reliable(mixed):
    reliable = mixed.fits.filter("reliable").select("mode", "scale").unique().rows()

    assert set(reliable) == {("Battery", "age"), ("Screen", "age"), ("Brakes", "usage"), ("Clutch", "usage")}
    assert mixed.fits.filter(mode="Brakes", scale="age")["note"].str.contains("age alone").any()
    assert not mixed.fitted_curves.filter(mode="Brakes", scale="age")["reliable"].any()


def test_lives_lie_on_the_true_curves(mixed):
    lives = mixed.joint_lives.filter(pl.col("extrapolated_share") < 0.3, mode="(all)")

    assert len(lives) == 6
    for scale, t, fraction in lives.select("scale", "t", "fraction").rows():
        assert MIXED.true_cdf(scale, t) == pytest.approx(fraction, rel=0.06)
    assert lives["t"].is_between(lives["lower"], lives["upper"], closed="none").all()


def test_other_terms_cost_what_they_truly_do(mixed):
    prices = pooled(mixed.term_prices)
    assert prices["age_limit_months"].unique().sort().to_list() == [18, 24, 36, 48, 60, 72]
    assert prices.filter("is_current").select("age_limit_months", "usage_limit").rows() == [(36, 36_000)]
    for months, miles, tolerance in ((24, 24_000, 0.03), (48, 36_000, 0.04), (60, 60_000, 0.1)):
        row = prices.filter(age_limit_months=months, usage_limit=miles).row(0, named=True)
        truth = MIXED.true_cost(months, miles)
        assert row["cost_per_unit"] == pytest.approx(truth, rel=tolerance)
        extra = truth - MIXED.true_cost(36, 36_000)
        assert row["extra_cost_per_unit_lower"] < extra < row["extra_cost_per_unit_upper"]
    shares = prices.filter(pl.col("usage_limit") == 1000 * pl.col("age_limit_months"))["extrapolated_share"]
    assert shares[0] < 0.01 < 0.5 < shares[-1]


def test_the_current_terms_cost_what_was_paid(mixed):
    paid = pooled(mixed.claim_rates, basis="covered", t=1096).row(0, named=True)
    priced = pooled(mixed.term_prices, is_current=True).row(0, named=True)
    accrued = pooled(mixed.accruals, next_unit=True).row(0, named=True)

    for name in ("claims_per_unit", "cost_per_unit"):
        assert priced[name] == pytest.approx(paid[name], rel=0.015)
        for column in (name, f"{name}_lower", f"{name}_upper"):
            assert priced[column] == pytest.approx(accrued[column])


def test_a_small_survey_foretells_the_interval_of_a_large_one():
    sales, claims, survey = simulate(Design(fleets.WEIBULL[2:4], survey=2000), seed=1)
    small, large = (
        estimate(sales, claims, rows, analysis={"precision": 0.07}) for rows in (survey[:100], survey)
    )
    sizes, later = small.survey_sizes.filter(scale="usage"), point(large, "usage", 36_000)
    widths = dict(sizes.filter(kind="grid").select("respondents", "relative_half_width").rows())

    assert widths[2000] == pytest.approx(1.96 * later["se"] / later["cdf"], rel=0.15)
    assert widths[100] > 1.5 * widths[2000]
    needed = sizes.filter(kind="needed")["respondents"].item()
    assert all((width <= 0.07) == (size >= needed) for size, width in widths.items())


@pytest.mark.system
def test_the_demo_headlines_match_its_simulator():
    results = runs.estimated(simulation.simulate(DEMO_FLEET, 1), DEMO_FLEET)
    units, errors = np.array([each.units for each in DEMO_FLEET.products]), []
    for product in [None, *DEMO_FLEET.products]:
        for scale in ("age", "usage"):
            name = product.name if product else "(all)"
            row = pooled(results.curves, product=name, scale=scale, estimator="joint", reliable=True).row(
                -1, named=True
            )
            truths = [each.true_cdf(scale, row["t"]) for each in DEMO_FLEET.products]
            truth = product.true_cdf(scale, row["t"]) if product else np.average(truths, weights=units)
            assert row["cdf"] == pytest.approx(truth, abs=2.6 * row["se"]), (name, scale)
            errors.append(row["cdf"] / truth - 1)
    assert abs(np.mean(errors)) < 0.07
    assert not findings(results, "survey_favours_heavy_users") + findings(results, "usage_slows")
    assert_sound(results)


def test_products_are_pooled_by_their_units_and_segments_share_their_scales():
    sales, claims, survey = simulate(replace(SMALL, units=20_000), seed=2)
    # The older units are one product, and only they ever have a Clutch claim.
    old = pl.col("sale_date") < pl.date(2023, 1, 1)
    sales = sales.with_columns(
        product=pl.when(old).then(pl.lit("Old")).otherwise(pl.lit("New")), side=pl.col("unit_id") % 2
    )
    claims = claims.filter(
        (pl.col("mode") != "Clutch") | pl.col("unit_id").is_in(sales.filter(old)["unit_id"].implode())
    )
    results = estimate(sales, claims, survey.drop("unit_id"), analysis={"segments": ["side"]})
    share = sales.select(old.mean()).item()

    old_row, new_row, both = (point(results, "age", 730, product=name) for name in ("Old", "New", "(all)"))
    assert both["cdf"] == pytest.approx(share * old_row["cdf"] + (1 - share) * new_row["cdf"])
    assert both["se"] > np.hypot(share * old_row["se"], (1 - share) * new_row["se"])  # they share a survey
    clutch = [
        point(results, "usage", 20_000, product=name, mode="Clutch")["cdf"] for name in ("Old", "(all)")
    ]
    assert clutch[1] == pytest.approx(share * clutch[0])
    halves = [point(results, "age", 730, segment=f"side={side}")["cdf"] for side in (0, 1)]
    assert np.mean(halves) == pytest.approx(both["cdf"], rel=0.03)
    cost = dict(
        results.term_prices.filter("is_current", mode="(all)").select("product", "cost_per_unit").rows()
    )
    # The next unit is of the product that is still sold.
    assert cost["(all)"] == pytest.approx(cost["New"], rel=1e-4)
    assert_sound(results)


def test_modes_and_units_with_other_terms_keep_their_true_curves():
    design = Design(fleets.WEIBULL)
    sales, claims, survey = simulate(design, seed=9)
    age = (pl.col("failure_date") - pl.col("sale_date")).dt.total_days()
    claims = claims.drop_nulls("usage").join(sales, "unit_id", maintain_order="left")
    short = (pl.col("mode") == "Battery") & (age > 730)
    near = (pl.col("mode") == "Brakes") & (pl.col("unit_id") % 4 > 0) & (pl.col("usage") > 20_000)
    terms = [
        {"modes": ["Battery"], "age_limit_days": 730},
        {"modes": ["Brakes"], "where": {"market": ["B"]}, "usage_limit": 20_000},
    ]
    sales = sales.with_columns(
        market=pl.when(pl.col("unit_id") % 4 > 0).then(pl.lit("B")).otherwise(pl.lit("A"))
    )
    whole = estimate(sales, claims, survey)
    stated, unstated = (
        estimate(sales, claims.filter(~cut), survey, warranty)
        for cut, warranty in ((short | near, LIMITS | {"terms": terms}), (short, LIMITS))
    )

    for mode, scale, t in (("Battery", "age", 730), ("Brakes", "usage", 26_000), ("(all)", "age", 730)):
        for results in (stated, unstated):
            row = point(results, scale, t, mode=mode)
            assert row["cdf"] == pytest.approx(point(whole, scale, t, mode=mode)["cdf"], abs=2 * row["se"])
    assert not point(unstated, "age", 900, mode="Battery")["reliable"]
    costs = [
        pooled(each.term_prices, age_limit_months=36, usage_limit=36_000)["cost_per_unit"].item()
        for each in (whole, stated, unstated)
    ]
    assert costs[1:] == pytest.approx([costs[0]] * 2, rel=0.04)
    assert_sound(stated)


def test_months_give_the_same_answer_as_days():
    tables = simulate(Design(fleets.WEIBULL, units=50_000), seed=3)
    days, months = (
        estimate(*tables, analysis={"age_grid": [380, 745]}),
        estimate(*tables, analysis={"time_step": "month"}),
    )

    assert months.mode_scales["beta"].to_numpy() == pytest.approx(
        days.mode_scales["beta"].to_numpy(), abs=0.06
    )
    # Twelve calendar months apart means up to twelve and a half, on average.
    assert point(months, "age", 12)["cdf"] == pytest.approx(point(days, "age", 380)["cdf"], rel=0.015)
    assert point(months, "usage", 20_000)["cdf"] == pytest.approx(
        point(days, "usage", 20_000)["cdf"], rel=0.02
    )


@pytest.mark.parametrize("how", ["between units", "within units", "stated"])
def test_slowing_usage_is_allowed_for(how):
    design = Design(fleets.WEIBULL[2:4], decline=0.15, survey=20_000 if how == "between units" else 3000)
    sales, claims, survey = simulate(design, seed=4)
    if how == "within units":
        rates = (survey["usage"] / design.usage(1.0, survey["age_days"].to_numpy() / 365.25)).to_numpy()
        survey = pl.concat(
            survey.with_columns(usage=design.usage(rates, days / 365.25), age_days=days)
            for days in (200.0, 400.0)
        )
    results = estimate(
        sales, claims, survey, analysis={"usage_decline_per_year": 0.15} if how == "stated" else {}
    )

    truth = design.true_cdf("usage", 24_000)
    assert point(results, "usage", 24_000)["cdf"] == pytest.approx(truth, rel=0.05)
    price = pooled(results.term_prices, age_limit_months=24, usage_limit=24_000)["cost_per_unit"].item()
    # The level is the next unit's, which follows the newest batches. The shape is held to what was paid.
    now = pooled(results.term_prices, is_current=True).row(0, named=True)
    paid = pooled(results.claim_rates, basis="covered", t=1096)["cost_per_unit"].item()
    assert price / now["cost_per_unit"] * paid == pytest.approx(design.true_cost(24, 24_000), rel=0.05)
    assert now["cost_per_unit_lower"] < design.true_cost(36, 36_000) < now["cost_per_unit_upper"]
    assert results.mode_scales["beta"].to_numpy() == pytest.approx(1, abs=0.12)
    assert len(findings(results, "usage_slows")) == (how != "stated")


def test_service_readings_are_corrected_if_declared_and_warned_of_if_not():
    design = Design(fleets.WEIBULL, units=200_000, years=0.85, service=(10_000, 1), survey=3000)
    tables, truth = simulate(design, seed=5), design.true_cdf("usage", 6000)
    naive = estimate(*tables)
    declared = estimate(*tables, analysis={"service_interval_usage": 10_000, "service_interval_months": 12})

    assert point(naive, "usage", 6000)["cdf"] < 0.9 * truth
    assert [each["severity"] for each in findings(naive, "survey_favours_heavy_users")] == ["warning"]
    assert point(declared, "usage", 6000)["cdf"] == pytest.approx(truth, rel=0.06)
    assert not findings(declared, "survey_favours_heavy_users")
    assert "too lightly to have come in" in findings(declared, "service_readings")[0]["message"]


def test_a_survey_of_heavy_users_is_warned_of():
    sales, claims, survey = simulate(Design(fleets.WEIBULL, units=50_000, survey=3000), seed=6)
    rate = (survey["usage"] / survey["age_days"]).to_numpy()
    keen = survey.sample(fraction=1, seed=0).filter(np.random.default_rng(0).random(len(rate)) < rate / 90)

    (warning,) = findings(estimate(sales, claims, keen), "survey_favours_heavy_users")
    assert "times as much as claimants" in warning["message"]


def test_thin_modes_borrow_and_unread_modes_still_count():
    sales, claims, survey = simulate(replace(SMALL, units=20_000), seed=7)
    number, brakes = pl.int_range(pl.len()).over("mode"), pl.col("mode") == "Brakes"
    claims = claims.with_columns(
        mode=pl.when(brakes & (number < 1))
        .then(pl.lit("One"))
        .when(brakes & (number < 11))
        .then(pl.lit("Ten"))
        .otherwise("mode"),
        usage=pl.when(pl.col("mode") != "Battery").then("usage"),
    )
    one = claims.filter(mode="One")["unit_id"].item()
    results = estimate(
        sales.with_columns(side=pl.col("unit_id") % 2), claims, survey, analysis={"segments": ["side"]}
    )

    borrowed = dict(results.mode_scales.select("mode", "borrowed_share").rows())
    assert borrowed["Battery"] == 1 > borrowed["One"] > borrowed["Ten"] > borrowed["Brakes"]
    assert results.mode_scales.filter(mode="One")["driver"].item() == "unclear"
    for mode, count in (("One", 1), ("Ten", 10)):
        row = point(results, "usage", 36_000, mode=mode)
        assert count / 20_000 < row["cdf"] < 10 * count / 20_000 and row["upper"] > 1.5 * row["cdf"]
    none = point(results, "age", 1096, mode="One", segment=f"side={1 - one % 2}")
    assert none["cdf"] == 0 and 3 / 10_000 < none["upper"] < 30 / 10_000
    battery = point(results, "age", 730, mode="Battery")
    assert battery["lower"] < SMALL.true_cdf("age", 730, "Battery") < battery["upper"]
    assert_sound(results)


@pytest.mark.parametrize("lacking", ["survey", "readings"])
def test_what_cannot_be_priced_says_why(lacking):
    sales, claims, survey = simulate(SMALL, seed=8)
    tables = (sales, claims, None) if lacking == "survey" else (sales, claims.drop("usage"), survey)
    limited, unlimited = estimate(*tables), estimate(*tables, warranty={"age_limit_months": 36})

    assert limited.term_prices.is_empty() and limited.curves.filter(estimator="joint").is_empty()
    (reason,) = findings(limited, "no_term_prices")
    assert {"survey": "Add a [survey]", "readings": "no claim has a usage reading"}[lacking] in reason[
        "message"
    ]
    assert unlimited.term_prices["usage_limit"].is_null().all()
    priced, accrued = (
        pooled(unlimited.term_prices, is_current=True),
        pooled(unlimited.accruals, next_unit=True),
    )
    assert priced["cost_per_unit"].item() == pytest.approx(accrued["cost_per_unit"].item())
    assert not findings(unlimited, "no_term_prices")


@pytest.mark.parametrize("seed", range(8))
def test_any_small_fleet_gives_sound_rows(seed):
    random = np.random.default_rng(seed)
    years, kept = random.choice([0.2, 1, 6]), [0, 1, 3, 40, 1000][seed % 5]
    sales, claims, survey = simulate(
        replace(SMALL, units=1500, years=years, survey=random.choice([2, 50])), seed
    )
    claims = claims[:kept].with_columns(pl.col("cost") * random.choice([1, -1], p=[0.8, 0.2]))
    claims = claims.drop(random.choice(["mode", "cost", "report_date"]))
    survey = survey.with_columns(
        pl.col("usage") * pl.Series(random.random(len(survey)) < random.choice([0.6, 1]))
    )
    analysis = [
        {},
        {"time_step": "month"},
        {"usage_decline_per_year": 0.5},
        {"service_interval_usage": 9000},
    ][seed % 4]
    warranty = [LIMITS, {"usage_limit": 36_000}, {}][seed % 3]

    results = estimate(
        sales, claims, survey, warranty, analysis=analysis, pricing={"age_limits_months": [1, 120]}
    )

    assert len(results.curves.filter(estimator="joint")) == len(results.curves.filter(estimator="moment")) > 0
    assert len(results.term_prices)
    assert_sound(results)
