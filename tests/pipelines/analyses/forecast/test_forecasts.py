from datetime import date

import numpy as np
import polars as pl
import pytest

from pipelines.database import connect, fetch, register
from pipelines.errors import InputError
from pipelines.warehouse.schema import create_schema
from tests.hand_made import step

forecast_tables = step("forecasts")

ALL = "(all)"


def total(table):
    return table.filter(product=ALL, mode=ALL)


@pytest.fixture(scope="module")
def tables(drawn_fleet):
    return forecast_tables(drawn_fleet())


def test_a_chart_worked_by_hand(chart):
    tables = forecast_tables(chart(times=1000))
    # April: February's units at age 2 and March's at age 1. May: March's at age 2.
    assert tables["forecasts"]["month"].to_list() == [date(2024, 4, 1), date(2024, 5, 1)]
    assert tables["forecasts"]["claims"].to_list() == pytest.approx([2000 + 5000, 2000], rel=0.002)
    assert tables["forecasts"]["cumulative_cost"].to_list() == pytest.approx([70_000, 90_000], rel=0.002)
    reserve = tables["reserves"].row(0, named=True)
    wanted = {"claims": 9000, "cost": 90_000, "units": 3e5, "unreported_claims": 0, "extrapolated_share": 0}
    assert {name: reserve[name] for name in wanted} == pytest.approx(wanted, rel=0.002)
    assert (reserve["product"], reserve["last_month"]) == (ALL, date(2024, 5, 1))


def test_planned_sales_add_to_their_own_columns_only(chart):
    plan = [{"month": "2024-04", "units": 1e6}, {"month": "2024-02", "units": 5e6}]
    tables = forecast_tables(chart(times=1000, forecast={"planned_sales": plan}))
    assert tables["forecasts"]["claims"].to_list() == pytest.approx([7e3, 2e3, 0], rel=0.002)
    assert tables["forecasts"]["claims_with_plan"].to_list() == pytest.approx([107e3, 52e3, 20e3], rel=0.002)
    assert tables["reserves"]["cost"].item() == pytest.approx(90_000, rel=0.002)


def test_planned_units_claim_as_the_next_unit_built_does(drawn, drawn_fleet):
    plan = [
        {"month": "2025-02", "units": 1000, "product": "van"},
        {"month": "2025-02", "units": 9, "product": "Bus"},
    ]
    tables = forecast_tables(drawn_fleet(forecast={"planned_sales": plan}))
    months = total(tables["forecasts"])
    vans = drawn.sales.filter(product="Van").drop_nulls("sale_date")
    claims = pl.concat([drawn.claims, drawn.later_claims]).join(vans, "unit_id")
    added = months["claims_with_plan"] - months["claims"]
    assert added[0] == pytest.approx(0, abs=1e-6)
    next_van = tables["accruals"].filter("next_unit", product="Van", mode=ALL).row(0, named=True)
    assert added.sum() == pytest.approx(1000 * next_van["claims_per_unit"], rel=1e-3)
    assert (
        next_van["cost_per_unit_lower"] < claims["cost"].sum() / len(vans) < next_van["cost_per_unit_upper"]
    )
    assert "plan_unknown_product" in tables["diagnostics"]["code"]


@pytest.mark.parametrize(
    ("row", "words"),
    [({"month": "2025-02"}, "several products"), ({"month": "2125-02", "product": "Van"}, "20 years")],
)
def test_a_faulty_plan_is_refused(drawn_fleet, row, words):
    with pytest.raises(InputError, match=f"planned_sales, row 1: .*{words}"):
        forecast_tables(drawn_fleet(forecast={"planned_sales": [row | {"units": 1}]}))


def test_the_reserve_holds_what_the_simulated_fleet_went_on_to_claim(drawn, tables):
    reserve, later = total(tables["reserves"]).row(0, named=True), drawn.later_claims
    assert reserve["claims_lower"] <= len(later) <= reserve["claims_upper"]
    assert reserve["cost_lower"] <= later["cost"].sum() <= reserve["cost_upper"]
    unreported = (later["failure_date"] <= date(2024, 12, 31)).sum()
    assert reserve["unreported_claims"] == pytest.approx(unreported, abs=3 * np.sqrt(unreported))


def test_the_limits_of_a_chart_add_the_error_of_the_rates_to_chance(fleet_from):
    months = [date(2024, 1, 1), date(2024, 2, 1)]
    sales = pl.DataFrame({"sale_date": months, "quantity": [100_000, 300_000]})
    cells = {"sale_date": [months[0], *months], "failure_date": [*months, months[1]]}
    claims = pl.DataFrame(cells | {"quantity": [1000, 10_000, 3000]})
    settings = {"warranty": {"age_limit_months": 1}, "analysis": {"time_step": "month"}}
    reserve = forecast_tables(fleet_from(sales, claims, date(2024, 2, 29), **settings))["reserves"]
    # Three times January's 10,000 claims at age 1, whose variance counts nine times. Two months cannot rule
    # out that a month or a batch was far out of the ordinary, which adds much to that.
    width = 2 * 1.96 * np.sqrt(30_000 + 9 * 10_000)
    assert reserve["claims"].item() == pytest.approx(30_000, rel=2e-3)
    assert width < (reserve["claims_upper"] - reserve["claims_lower"]).item() < 15_000


def test_values_add_up_and_limits_do_not(tables):
    reserves, whole = tables["reserves"], total(tables["reserves"]).row(0, named=True)
    parts = reserves.filter(pl.col("product") != ALL, pl.col("mode") != ALL)
    months = total(tables["forecasts"])
    for each in (parts, months):
        assert each["cost"].sum() == pytest.approx(whole["cost"])
        assert each["cost_lower"].sum() < whole["cost_lower"] < whole["cost_upper"] < each["cost_upper"].sum()
    assert months["cumulative_cost_upper"][-1] == pytest.approx(whole["cost_upper"])


def test_a_known_bad_batch_raises_the_reserve(fleet_from):
    """Two of twelve sale months swap their claims. The younger has more of its warranty left."""

    def reserve(bad_month):
        months = range(1, 13)
        sales = pl.DataFrame({"sale_date": [date(2024, month, 1) for month in months], "quantity": 10_000})
        cells = [(s, f, 100 if s == bad_month else 20) for s in months for f in range(s, min(s + 7, 13))]
        rows = [(date(2024, sold, 1), date(2024, failed, 1), count) for sold, failed, count in cells]
        claims = pl.DataFrame(rows, ["sale_date", "failure_date", "quantity"], orient="row")
        settings = {"warranty": {"age_limit_months": 6}, "analysis": {"time_step": "month"}}
        return forecast_tables(fleet_from(sales, claims, date(2024, 12, 31), **settings))["reserves"][
            "claims"
        ][0]

    # 21 cells of the chart are still to come, 3 of them September's.
    assert reserve(2) == pytest.approx(21 * 20, rel=0.1)
    assert reserve(9) == pytest.approx(21 * 20 + 3 * 80, rel=0.1)


def test_claims_that_arrive_together_widen_the_limits(drawn, drawn_fleet, tables):
    tripled = pl.concat([drawn.claims.with_columns(pl.col("claim_id") + copy) for copy in "abc"])
    once, thrice = (
        total(each["reserves"]) for each in (tables, forecast_tables(drawn_fleet(claims=tripled)))
    )
    for name in ("claims", "claims_lower", "claims_upper"):
        assert thrice[name].item() == pytest.approx(3 * once[name].item(), rel=0.015)


def test_a_mid_month_forecast_starts_with_the_rest_of_the_month(drawn, drawn_fleet):
    as_of = date(2024, 10, 10)
    first = total(forecast_tables(drawn_fleet(as_of))["forecasts"]).row(0, named=True)
    rest = pl.col("report_date").is_between(as_of, date(2024, 10, 31), "right") & (
        pl.col("sale_date") <= as_of
    )
    assert first["month"] == date(2024, 10, 1)
    assert first["claims_lower"] <= len(drawn.claims.filter(rest)) <= first["claims_upper"]


def test_without_an_age_limit_the_horizon_ends_the_reserve_and_is_stated(chart):
    tables = forecast_tables(chart(warranty={}, forecast={"horizon_months": 5}))
    assert len(tables["forecasts"]) == 5
    assert tables["reserves"].select("last_month", "to_end_of_warranty").row(0) == (date(2024, 8, 1), False)
    assert "next 5 months" in tables["diagnostics"].filter(code="forecast_horizon")["message"].item()


def test_costs_may_be_absent(chart):
    absent = forecast_tables(chart(cost=None))
    assert absent["reserves"].select("cost", "cost_upper").row(0) == (None, None)
    assert absent["reported_claims"]["cost"].null_count() == 6


def test_no_claims_give_no_cost_but_an_upper_limit_and_a_warning(chart):
    tables = forecast_tables(chart(rows=0))
    assert tables["reserves"].select("claims", "claims_lower").row(0) == (0, 0)
    assert tables["reserves"]["claims_upper"].item() >= 3
    assert "forecast_few_claims" in tables["diagnostics"]["code"]


def test_no_exposure_gives_no_number(chart):
    tables = forecast_tables(chart(rows=0, reading={"start_date": date(2024, 6, 1)}))
    assert tables["reserves"]["claims"].item() is None
    assert tables["diagnostics"].filter(severity="error")["code"].to_list() == ["no_forecast"]


def test_accuracy_scores_only_the_units_that_a_forecast_covered(drawn, drawn_fleet, tables):
    made = date(2024, 9, 30)
    results = {day: forecast_tables(drawn_fleet(day)) for day in (made, date(2024, 10, 10))}
    with connect() as connection:
        create_schema(connection, 1)
        for as_of, result in (results | {date(2024, 12, 31): tables}).items():
            for name in ("forecasts", "reserves", "reported_claims"):
                register(connection, "part", result[name].with_columns(as_of=as_of).rechunk())
                connection.execute(f"INSERT INTO {name} BY NAME FROM part")
        accuracy = fetch(connection, "FROM forecast_accuracy ORDER BY month")
    assert accuracy.select("as_of", "forecast_as_of").unique().rows() == [(date(2024, 12, 31), made)]
    later = drawn.claims.filter(pl.col("sale_date") <= made, pl.col("report_date") > made)
    for mode, claims in ((ALL, later), ("Pump", later.filter(mode="Pump"))):
        scored = accuracy.filter(product=ALL, mode=mode)
        actual = (
            claims.group_by(pl.col("report_date").dt.month())
            .agg(pl.len(), pl.sum("cost"))
            .sort("report_date")
        )
        assert scored["months_ahead"].to_list() == [1, 2, 3]
        assert scored["actual_claims"].to_list() == actual["len"].to_list()
        assert scored["actual_cost"].to_list() == pytest.approx(actual["cost"].to_list())
    assert total(accuracy)["claims"].to_list() == total(results[made]["forecasts"])["claims"][:3].to_list()
