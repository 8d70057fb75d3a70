"""The demo tells its story, and its figures are those of the simulator's truth."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl
import pytest

from pipelines.simulation.demo import DEMO_STORY, SEED
from pipelines.simulation.fleet import simulate

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def fleet():
    return simulate(DEMO_STORY, SEED)


def test_the_simulator_draws_the_season_the_prices_and_the_bad_plant(fleet):
    claims = pl.concat([fleet.claims, fleet.later_claims]).join(fleet.sales.drop("sale_date"), "unit_id")
    month = claims.filter(mode="Battery")["failure_date"].dt.month()
    # The mean of 1 + 0.6 cos over the three months around its peak, against those around its trough.
    assert month.is_in([12, 1, 2]).sum() / month.is_in([6, 7, 8]).sum() == pytest.approx(
        1.54 / 0.46, rel=0.15
    )
    assert claims.filter(mode="Battery")["unit_id"].is_unique().all()
    screens = claims.filter(mode="Infotainment")
    slope = np.polyfit(screens["failure_date"].cast(int) / 365.25, screens["cost"].log(), 1)[0]
    assert slope == pytest.approx(np.log(1.06), abs=0.02)
    pumps = claims.filter(pl.col("production_date").dt.truncate("1mo") == date(2025, 3, 1), mode="Water pump")
    assert (pumps["plant"] == "Riverside").mean() == pytest.approx(12 / 14, abs=0.07)


def true_share_failed(product, sold, scale, t):
    """Of the product's units as they were built: some in the bad batch or with the fix, and the rest."""
    built, change, share = pl.col("production_date"), product.bad_batch or product.fix, 0
    if product.bad_batch:
        share = len(sold.filter(built.dt.truncate("1mo") == change.month, plant=change.plant)) / len(sold)
    elif product.fix:
        share = len(sold.filter(built >= change.built_from)) / len(sold)
    modes = [
        replace(mode, scale=mode.scale * change.factor ** (-1 / mode.shape))
        if change and mode.name == change.mode
        else mode
        for mode in product.modes
    ]
    return (1 - share) * product.true_cdf(scale, t) + share * replace(product, modes=modes).true_cdf(scale, t)


def test_the_printed_shares_of_units_failed_are_the_simulators(demo, fleet):
    sold = fleet.sales.drop_nulls("sale_date")
    lines = re.findall(
        r"^(\w+(?: products)?) +([\d,]+) (months|miles) +([\d.]+)% +([\d.]+)% to ([\d.]+)%", demo[1], re.M
    )
    assert len(lines) == 8
    errors = []
    for name, limit, unit, *figures in lines:
        t = float(limit.replace(",", ""))
        scale, t = ("age", int(t * 365.25 / 12)) if unit == "months" else ("usage", t)
        own = [
            (each, sold.filter(product=each.name))
            for each in DEMO_STORY.products
            if name in (each.name, "All products")
        ]
        truth = np.average(
            [true_share_failed(*each, scale, t) for each in own], weights=[len(units) for _, units in own]
        )
        estimate, lower, upper = (float(each) / 100 for each in figures)
        assert lower < truth < upper, (name, scale)
        errors.append(estimate / truth - 1)
    # The moment curves, which take no account of the other scale, are 16% low on average.
    assert abs(np.mean(errors)) < 0.05


def test_after_the_fix_the_curves_are_too_high_as_the_manual_says(demo, fleet, query):
    suv = DEMO_STORY.products[1]
    fixed = replace(suv, modes=[mode for mode in suv.modes if mode.name == suv.fix.mode])
    truth = true_share_failed(fixed, fleet.sales.drop_nulls("sale_date").filter(product="SUV"), "age", 730)
    rows = query(
        demo[0],
        "FROM latest_curves "
        "WHERE (product, segment, mode, scale, t) = ('SUV', '(all)', 'Infotainment', 'age', 730)",
    )
    assert [round(share, 3) for share in (truth, *(row["cdf"] for row in rows))] == [0.029, *[0.036] * 3]


def test_the_demo_raises_no_warning(demo):
    assert "Warning" not in demo[1] and "Error" not in demo[1]


def test_the_demo_tells_its_story(demo, query):
    [signal] = query(
        demo[0],
        "FROM latest_signals JOIN latest_signal_causes AS c USING (signal_id, product, mode) "
        "WHERE level = 'alert' AND c.rank = 1",
    )
    assert (signal["mode"], signal["production_month"], signal["value"]) == (
        "Water pump",
        "2025-03-01",
        "Riverside",
    )
    [fix] = query(demo[0], "FROM latest_fix_effects")
    assert fix["verdict"] == "worked" and fix["ratio_lower"] < 0.45 < fix["ratio_upper"]
    effects = {(row["kind"], row["mode"]) for row in query(demo[0], "FROM latest_forecast_effects")}
    assert {("season", "Battery"), ("inflation", "(all)")} <= effects
    assert "Riverside" in demo[1] and "USD" in demo[1] and "It opened at" in demo[1]
