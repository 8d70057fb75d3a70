import json
from datetime import date, timedelta

import polars as pl
import pytest

from benchmarks.calibration.signal_fleets import WATCHED, Design, simulate

PLANT = Design(months=22, units=3000, bad=(10, 2, 8), bad_plant=True)
FACTORS = {"factors": ["supplier", "plant"]}


@pytest.fixture(scope="module")
def bad_plant():
    return simulate(PLANT, 1, 0, factors=True)


@pytest.fixture(scope="module")
def results(bad_plant):
    return bad_plant.results(alerts=FACTORS, money={"currency": "EUR"})


def alerts_of(results):
    return results.signals.filter(level="alert")


def test_two_bad_months_are_one_signal_with_its_cause(results):
    signal = alerts_of(results).row(0, named=True)
    assert alerts_of(results).select("rank", "mode", "kind", "first_month", "last_month").rows() == [
        (1, WATCHED, "batch", date(2022, 11, 1), date(2022, 12, 1))
    ]
    assert signal["ratio"] == pytest.approx(10 / 3, rel=0.2)
    cause = results.signal_causes.filter(signal_id=signal["signal_id"], rank=1).row(0, named=True)
    assert (cause["factor"], cause["value"]) == ("plant", "0")
    assert cause["ratio_lower"] < 8 < cause["ratio_upper"]
    # 2,000 units claim 7% a year too much, at 300 each, with 27 months of cover left to report.
    assert signal["excess_cost"] == pytest.approx(2000 * 0.07 * 27 / 12 * 300, rel=0.3)


def test_the_claims_behind_a_signal_are_those_of_its_units(bad_plant, results):
    built = pl.col("production_date").is_between(date(2022, 11, 1), date(2022, 12, 31))
    wanted = bad_plant.claims.filter(mode=WATCHED).join(bad_plant.sales.filter(built), "unit_id")
    listed = results.signal_claims.filter(signal_id=alerts_of(results)["signal_id"].item())
    plants = [int(json.loads(each)["plant"]) for each in listed["factors"]]
    found = zip(
        listed["claim_id"].cast(int), listed["unit_id"].cast(int), listed["cost"], plants, strict=True
    )
    assert sorted(found) == sorted(wanted.select("claim_id", "unit_id", "cost", "plant").rows())


def test_a_signal_is_new_once_and_keeps_its_id(bad_plant, results):
    now = alerts_of(results).row(0, named=True)
    then = alerts_of(bad_plant.results(now["first_fired"]))
    assert then.select("signal_id", "is_new").rows() == [(now["signal_id"], True)]
    assert not now["is_new"]
    assert "[alerts] factors" in then["cause"].item()
    assert alerts_of(bad_plant.results(now["first_fired"] - timedelta(1))).is_empty()


def test_no_factor_is_said_to_explain_what_none_does(bad_plant):
    results = bad_plant.results(analysis={"segments": ["shift"]})
    causes = results.signal_causes.filter(signal_id=alerts_of(results)["signal_id"].item())
    assert causes.select("rank", "factor").rows() == [(1, None)]


@pytest.mark.parametrize(
    ("design", "kinds"),
    [
        (Design(months=24, units=3000, step=(12, 2.5)), ["step"]),
        (Design(units=2000, drift=0.6), ["drift"]),
        (Design(months=24, units=2000, campaign=(20, 0.05)), ["burst"]),
        (Design(months=24, units=5000, summer=3, lag=(60, 15, 15)), []),
    ],
)
def test_each_problem_is_one_alert_of_its_kind(design, kinds):
    results = simulate(design, 1, 0).results()
    assert alerts_of(results)["kind"].to_list() == kinds
    assert results.alerts.is_empty() or kinds in (["step"], ["drift"])


def test_a_month_that_is_bad_in_all_modes_is_one_signal(bad_plant):
    units = bad_plant.sales.filter(pl.col("production_date").dt.truncate("1mo") == date(2022, 5, 1))
    unclaimed = units.join(bad_plant.claims, "unit_id", how="anti")
    drawn = type(bad_plant)(
        bad_plant.sales.join(unclaimed.head(2300), "unit_id", how="anti"), bad_plant.claims, PLANT.end
    )
    found = drawn.results().signals.filter(first_month=date(2022, 5, 1))
    assert found.select("mode", "level").rows() == [("(all)", "alert")]


def test_fixes_are_judged():
    days = {
        "Good": date(2023, 1, 1),
        "Young": date(2023, 11, 10),
        "Planned": date(2024, 3, 1),
        "First": date(2020, 1, 1),
    }
    modes = {"Good": "pump", "Young": "Screen", "Planned": "Latch", "First": "Seal"}
    fixes = [{"name": name, "mode": modes[name], "built_from": day} for name, day in days.items()]
    fixes.append({"name": "Typo", "mode": "Pmup", "built_from": days["Good"]})
    results = simulate(Design(months=24, units=4000, step=(12, 0.3)), 1, 0).results(fixes=fixes)
    with pytest.warns(UserWarning, match="Pmup"):
        effects = results.fix_effects
    assert effects["verdict"].to_list() == ["worked", "too early", "too early", "cannot tell"]
    good, young, planned, _ = effects.rows(named=True)
    assert good["ratio_lower"] < 0.3 < good["ratio_upper"]
    assert good["cost_saved"] == pytest.approx(good["units"] * 0.007 * 3 * 300, rel=0.25)
    assert 0 < young["months_to_tell"] < planned["months_to_tell"] < 24


def test_the_cost_by_batch_adds_up_to_that_of_the_claims(bad_plant, results):
    cells = results.batch_claims.filter(product="(all)", mode="(all)")
    assert cells["cost"].sum() == pytest.approx(bad_plant.claims["cost"].sum())


@pytest.mark.parametrize("as_of", [date(2024, 1, 31), date(2024, 3, 31)])
def test_a_chart_with_no_costs_gives_the_tables(chart, as_of):
    results = chart(as_of, cost=None, fixes=[{"name": "Early", "built_from": date(2024, 2, 1)}])
    assert results.signals.is_empty()
    assert results.fix_effects["cost_saved"].to_list() == [None]
    assert results.batch_claims["cost"].null_count() == len(results.batch_claims) > 0


def test_claims_that_have_just_begun_to_arrive_sooner_are_no_burst():
    results = simulate(Design(months=11, units=20_000, summer=3, lag=(60, 10, 20)), 2, 2).results()
    assert alerts_of(results).is_empty()
    assert "burst" not in results.signals["kind"]
