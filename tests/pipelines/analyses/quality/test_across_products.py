"""Signals, comparisons, the breakdown and targets, on three simulated products with constant rates."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import warranty_curves as wc
from tests.plain_fleet import AS_OF, MODES, PlainFleet, plain_fleet, total

BUILT, PUMP = pl.col("production_date"), pl.col("mode") == "Pump"
LOT = pl.format("L{}{}", BUILT.cast(pl.Int32) // 40, pl.col("market").str.head(1))
BAD_LOT = f"L{(date(2024, 3, 1) - date(1970, 1, 1)).days // 40}E"
FAMILIES = {"Car": "Light", "Van": "Light", "Bus": "Heavy"}
SETTINGS = {
    "alerts": {"factors": ["market", "Lot"]},
    "hierarchy": {"products": ["Family"], "modes": ["System"]},
}


def three_products(factor, units=6000):
    parts = [
        plain_fleet(seed, units, product=product, factor=level * factor)
        for seed, (product, level) in enumerate(zip(FAMILIES, (1.0, 0.6, 2.0), strict=True))
    ]
    fleet = parts[0] + parts[1] + parts[2]
    # Most buses, which claim most, are built at one plant. That plant builds no worse.
    number = pl.int_range(pl.len()) % 10
    plant = pl.when((pl.col("product") == "Bus") == (number < 9)).then(pl.lit("A")).otherwise(pl.lit("B"))
    sales = fleet.sales.with_columns(Lot=LOT, Family=pl.col("product").replace(FAMILIES), plant=plant)
    return PlainFleet(
        sales,
        fleet.claims.with_columns(
            System=pl.col("mode").replace({"Door": "Body", "Screen": "Body", "Pump": "Water"})
        ),
    )


@pytest.fixture(scope="module")
def fleet():
    lot, screens = (LOT == BAD_LOT) & PUMP, (pl.col("market") == "West") & (pl.col("mode") == "Screen")
    return three_products(pl.when(lot).then(5.0).when(screens).then(2.0).otherwise(1.0))


@pytest.fixture(scope="module")
def results(fleet):
    targets = [{"product": "Light", "mode": "Door", "months_in_service": 6, "claims_per_unit": 0.05}]
    targets += [{"months_in_service": 12, "claims_per_unit": 0.3}]
    return fleet.estimate(**SETTINGS, targets=targets, analysis={"segments": ["plant"]})


def test_a_shared_lot_is_one_signal_with_its_units_and_their_cost(fleet, results):
    (signal,) = results.signals.filter(level="alert").to_dicts()
    affected = fleet.sales.filter(Lot=BAD_LOT)["unit_id"]
    later = fleet.claims.filter(
        PUMP, pl.col("report_date") > AS_OF, pl.col("unit_id").is_in(affected.implode())
    )

    assert (signal["product"], signal["mode"], signal["status"]) == ("(all)", "Pump", "open")
    assert results.signal_causes.filter(signal_id=signal["signal_id"])["value"].item() == BAD_LOT
    assert sorted(results.units_at_risk(signal["signal_id"])["unit_id"]) == sorted(
        affected.str.to_uppercase()
    )
    assert signal["units_at_risk"] == len(affected)
    assert (
        signal["cost_to_come_lower"]
        < later["cost"].sum()
        < signal["cost_to_come_upper"]
        < 3 * later["cost"].sum()
    )
    assert signal["break_even_cost_per_unit"] == pytest.approx(
        0.8 * signal["cost_to_come"] / len(affected), rel=0.1
    )
    on_file = fleet.claims.filter(
        PUMP, pl.col("report_date") <= AS_OF, pl.col("unit_id").is_in(affected.implode())
    )
    assert results.signal_claims.filter(signal_id=signal["signal_id"]).height == len(on_file)
    assert signal["excess_cost_to_date"] == pytest.approx(0.8 * on_file["cost"].sum(), rel=0.1)
    with pytest.raises(wc.InputError, match="no signal 'S1'"):
        results.units_at_risk("S1")


def test_a_factor_is_compared_at_equal_product(results):
    (row,) = results.comparisons.filter("stands_out", factor="market", mode="Screen").to_dicts()
    asked = results.compare({"Market": "west"}, mode="screen").row(0, named=True)
    plants = results.compare({"plant": "A"}, against={"plant": "B"}).row(0, named=True)
    segments = results.segment_effects.filter(product="(all)", mode="(all)", scale="age").row(0, named=True)

    assert row["value"] == "West" and row["ratio_lower"] < 2 < row["ratio_upper"]
    assert [asked[name] for name in ("observed", "expected")] == pytest.approx(
        [row["observed"], row["expected"]]
    )
    assert plants["observed"] / plants["units"] > 1.5 * plants["against_observed"] / plants["against_units"]
    assert 0.8 < plants["ratio_lower"] < 1 < plants["ratio_upper"] < 1.25
    assert 0.8 < segments["hazard_ratio_lower"] < 1 < segments["hazard_ratio_upper"] < 1.25
    with pytest.raises(wc.InputError, match="Did you mean 'West'"):
        results.compare({"market": "Wets"})


def test_every_pair_of_levels_adds_up_and_agrees_with_the_reserves(fleet, results):
    breakdown, limits = results.breakdown, ["reserve", "reserve_lower", "reserve_upper"]
    sums = breakdown.group_by("product_level", "mode_level").agg(
        pl.sum("claims", "cost_last_12_months", "reserve")
    )
    on_file = fleet.claims.filter(pl.col("report_date") <= AS_OF)
    last_year = on_file.filter(pl.col("report_date").dt.year() == 2024)["cost"].sum()
    both = breakdown.join(results.reserves, ["product", "mode"], suffix="_")
    body, door, screen = (total(breakdown, product="Light", mode=mode) for mode in ("Body", "Door", "Screen"))

    assert (
        sums.drop("^.*_level$").rows()
        == [pytest.approx((len(on_file), last_year, total(results.reserves)["cost"]))] * 9
    )
    assert len(both) == 16
    assert both[limits].to_numpy() == pytest.approx(both["cost_", "cost_lower", "cost_upper"].to_numpy())
    assert (
        max(door["reserve_upper"], screen["reserve_upper"])
        < body["reserve_upper"]
        < door["reserve_upper"] + screen["reserve_upper"]
    )
    assert (body["product_parent"], door["mode_parent"]) == ("(all)", "Body")


def test_the_limits_of_a_target_hold_what_each_batch_comes_to(fleet, results):
    status = results.target_status.filter(months_in_service=12)
    batch = fleet.sales.select("unit_id", "product", production_month=BUILT.dt.month_start())
    truth = fleet.claims.join(batch, "unit_id").group_by("product", "production_month").len()
    rows = status.join(truth, ["product", "production_month"]).with_columns(
        true=pl.col("len") / pl.col("units")
    )
    young = rows.filter(pl.col("observed") < 0.8 * pl.col("len"))

    assert (
        young.select(
            pl.col("true").is_between("claims_per_unit_lower", "claims_per_unit_upper").mean()
        ).item()
        > 0.85
    )
    assert set(young.filter(product="Van")["verdict"]) <= {"on target", "too early"}
    assert (young.filter(product="Van")["verdict"] == "on target").mean() > 0.6
    assert (rows.filter(product="Bus")["verdict"] == "off target").mean() > 0.8
    doors = results.target_status.filter(product="Light", mode="Door")
    assert np.average(doors["claims_per_unit"], weights=doors["units"]) == pytest.approx(
        0.8 * MODES["Door"][0] / 2, rel=0.2
    )


def test_a_signal_keeps_its_id_as_it_spreads_over_products(fleet, results):
    signal = results.signals.row(0, named=True)
    then = fleet.estimate(**SETTINGS, as_of=signal["first_fired"]).signals.filter(mode="Pump")

    assert then["signal_id", "is_new"].rows() == [(signal["signal_id"], True)]


def test_a_review_holds_until_the_problem_gets_clearly_worse(fleet, results):
    name, day = results.signals["signal_id"][0], date(2024, 8, 31)
    reviews = [{"signal_id": name, "status": "closed", "date": day, "note": "Contained"}]
    sound = fleet.sales.filter(pl.col("Lot") == BAD_LOT).join(fleet.claims.filter(PUMP), "unit_id", "anti")
    more = sound.head(120).select(
        "unit_id", mode=pl.lit("Pump"), cost=200.0, claim_id="X" + pl.col("unit_id")
    )
    failed = pl.lit(day) + pl.duration(days=pl.int_range(pl.len()) % 100 + 1)
    more = more.with_columns(failure_date=failed, report_date=failed + pl.duration(days=10))
    worse = PlainFleet(fleet.sales, pl.concat([fleet.claims, more], how="diagonal"))

    for each, status in ((fleet, "closed"), (worse, "reopened")):
        signals = each.estimate(**SETTINGS, reviews=reviews).signals
        assert signals.filter(signal_id=name)["status", "review_note"].rows() == [(status, "Contained")]


def test_a_fault_under_a_catch_all_code_is_found_in_the_text_and_a_tag_makes_it_a_mode():
    fleet, random = plain_fleet(5, 9000), np.random.default_rng(5)
    words = ["noisy", "loose", "stuck", "worn out", "bent", "no fault found"]
    claims = fleet.claims.filter(pl.col("report_date") <= AS_OF).join(
        fleet.sales["unit_id", "production_date"], "unit_id"
    )
    is_new = (pl.col("mode") == "Door") & (date(2024, 1, 1) <= BUILT) & (random.random(len(claims)) < 0.6)
    # A new form adds its words to the claims of all modes, which is no fault.
    form = (
        pl.when(pl.col("failure_date") > date(2024, 5, 1)).then(pl.lit(" per bulletin")).otherwise(pl.lit(""))
    )
    text = (
        pl.when(is_new).then(pl.lit("Cracked hinge")).otherwise(pl.Series(random.choice(words, len(claims))))
    )
    claims, reading = claims.with_columns(Note=text + form), {"columns": {"text": "Note"}}
    cracked = claims.filter(pl.col("Note").str.contains("hinge"))

    results = fleet.estimate(claims, reading)
    (signal,) = results.signals.filter(kind="text").to_dicts()
    assert (signal["mode"], signal["words"]) == ("Door", "hinge, cracked")
    assert {*results.signal_claims.filter(signal_id=signal["signal_id"])["claim_id"]} == {
        *cracked["claim_id"].str.to_uppercase()
    }
    # A word that takes over a mode whose claims do not rise is a new way of writing too.
    prefixed = (
        pl.when(pl.col("failure_date") > date(2024, 3, 1))
        .then(pl.col("mode") + "unit")
        .otherwise(pl.lit("repair"))
    )
    assert fleet.estimate(claims.with_columns(Note=prefixed), reading).signals.filter(kind="text").is_empty()
    tagged = fleet.estimate(
        claims,
        reading | {"tags": {"Hinge": ["HINGE"]}},
        reviews=[{"signal_id": "S0", "status": "known", "date": AS_OF}],
    )
    assert total(tagged.breakdown, mode="Hinge")["claims"] == len(cracked)
    with pytest.raises(wc.InputError, match="names the signal 'S0'"):
        _ = tagged.signals
