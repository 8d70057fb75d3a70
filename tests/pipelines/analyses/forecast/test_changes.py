"""One simulated fleet in which much changes at once, and the terms of its reserve's variance."""

import re
from dataclasses import replace
from datetime import date
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest

import warranty_curves as wc
from benchmarks.calibration.forecast_fleets import AS_OF, Campaign, Effects, simulate
from estimators.forecast.pooling import Pool, spread_of
from estimators.forecast.to_come import future_factors, predict
from pipelines.analyses.forecast import group_forecasts, tables
from pipelines.analyses.forecast.future import future_of
from pipelines.analyses.forecast.schedule import Targets
from pipelines.database import connect, fetch, register
from pipelines.warehouse.schema import create_schema
from tests.hand_made import step

ALL = "(all)"


@pytest.fixture(scope="module")
def fleet():
    effects = Effects(step=0.5, inflation=0.08, campaign=Campaign(0.1, 2), new_lag=60, season=3)
    return simulate(effects, 100_000, 36, 0)


def estimated(fleet, as_of=AS_OF, **settings):
    warranty = {"age_limit_days": 1095, "usage_limit": 36_000}
    return wc.estimate(fleet.sales, fleet.claims, fleet.survey, as_of=as_of, warranty=warranty, **settings)


@pytest.fixture(scope="module")
def results(fleet):
    return estimated(fleet, money={"currency": "USD", "discount_rate": 0.04})


@pytest.fixture(scope="module")
def reserve_terms(fleet):
    with patch.object(tables, "explanations", wraps=tables.explanations) as spy:
        assert len(estimated(fleet).reserves)
    model = spy.call_args.args[1]
    targets = Targets({"reserve": 1}, np.ones(len(model.schedule.months)), np.zeros(0, dtype=np.int64), {})
    (product,) = model.products
    future = future_of(product, model, targets)
    return product, future, dict(predict(product.fit, future, product.prices, False))


def test_the_reserve_holds_and_each_effect_is_named(fleet, results):
    reserve, actual = results.reserves.row(0, named=True), fleet.later_claims["cost"].sum()
    assert reserve["cost_lower"] < actual < reserve["cost_upper"] < 1.3 * reserve["cost_lower"]
    found = {(kind, mode): x for kind, mode, x in results.forecast_effects["kind", "mode", "ratio"].rows()}
    assert found.pop(("burst", "Electronics")) > 20
    true = {("step", ALL): 0.5, ("inflation", ALL): 1.08, ("lag", ALL): 2.4, ("season", "Cooling"): 3}
    assert found == pytest.approx(true, rel=0.15)


def test_the_track_record_warns_of_the_campaign_that_it_could_not_foresee(fleet, results):
    row = results.backtests.filter(mode=ALL, months_back=3).row(0, named=True)
    then = date(2025, 9, 30)
    since = fleet.claims.join(fleet.sales, "unit_id").filter(
        pl.col("sale_date") <= then, pl.col("report_date") > then
    )
    assert (row["actual_claims"], row["claims_within"]) == (len(since), False)
    assert row["claims"] == pytest.approx(estimated(fleet, then).forecasts["cumulative_claims"][2], rel=0.01)
    assert "forecast_missed" in step("forecasts")(results)["diagnostics"]["code"]


def test_discounting_has_its_own_columns(results):
    months, reserve = results.forecasts.filter(mode=ALL), results.reserves.row(0, named=True)
    present = months["cost"].to_numpy() @ 1.04 ** -((np.arange(len(months)) + 0.5) / 12)
    assert (reserve["cost"], reserve["discounted_cost"]) == pytest.approx(
        (months["cost"].sum(), present), 1e-3
    )


def test_movements_add_up_and_paid_ties_to_the_claims(fleet, results):
    stated = {"bursts": [{"first_month": "2024-03", "mode": "wear"}]}
    before = estimated(fleet, date(2025, 11, 30), money={"currency": "USD"}, forecast=stated)
    assert before.forecast_effects.filter(kind="burst", mode="Wear")["first_month"].item() == date(2024, 3, 1)
    with connect() as connection:
        create_schema(connection, 1)
        register(connection, "part", pl.concat([results.reserves, before.reserves], rechunk=True))
        connection.execute("INSERT INTO reserves BY NAME FROM part")
        moves = fetch(connection, "FROM reserve_movements ORDER BY as_of, mode")
    first, last = moves.filter(mode=ALL).rows(named=True)
    assert (first["opening"], first["change_in_estimate"]) == (None, None)
    assert "missing" in first["note"]
    december = fleet.claims.filter(pl.col("report_date") > date(2025, 11, 30))
    assert last["paid"] == pytest.approx(december["cost"].sum(), abs=0.005)
    assert (last["opening"], last["closing"]) == (before.reserves["cost"][0], results.reserves["cost"][0])
    assert last["opening"] + last["new_sales"] - last["paid"] + last["change_in_estimate"] == pytest.approx(
        last["closing"], abs=1e-6
    )
    sold = len(fleet.sales.filter(pl.col("sale_date") > date(2025, 11, 30)))
    next_unit = results.accruals.filter("next_unit", mode=ALL)["cost_per_unit"].item()
    assert last["new_sales"] == pytest.approx(sold * next_unit, rel=0.03)
    assert moves.filter(change_rank=1)["mode"].to_list() == ["Electronics"]


def test_the_error_of_the_effects_is_that_of_the_dense_formula(reserve_terms):
    product, future, found = reserve_terms
    fit, problem = product.fit, product.fit.posterior.problem
    cells, curve, (ages, batches, past) = fit.cells, fit.effects.curve, fit.cells.axes
    used = problem.variance > 0
    used[1:, :curve] = True
    row, column = np.nonzero(used)
    prior = np.diag(problem.variance[used])
    information, slope = np.zeros(prior.shape), np.zeros(len(row))
    layer, factors = future.layers[0], future_factors(fit, future.share)
    for mode in range(cells.modes):
        own = np.flatnonzero(row == mode + 1)[:curve]
        prior[np.ix_(own, own)] += problem.prior.covariance[mode]
        design = fit.effects.design[:, column] * np.isin(row, (0, mode + 1))
        b, m, a = np.nonzero(cells.exposure[0] * ~fit.bursts[mode][:, None])
        places = [a + ages.start, b + batches.start, m + past.start]
        due = (
            cells.exposure[0][b, m, a]
            * cells.share[mode, a]
            * np.exp(fit.posterior.logs[mode][places].sum(axis=0))
        )
        rows = design[places].sum(axis=0)
        information += rows.T * due @ rows / cells.clustering[mode]
        b, m, a = np.nonzero(layer.exposure[0])
        month = m + len(cells.months) - len(layer.by_month)
        due = layer.exposure[0][b, m, a] * factors[0][mode, a] * factors[1][mode, b] * factors[2][mode, month]
        slope += due * layer.by_month[m, 0] @ design[[a, b + batches.start, month + past.start]].sum(axis=0)
    dense = slope @ np.linalg.solve(information + np.linalg.inv(prior), slope)
    terms = found["claims"].estimation
    assert terms["own effects"][0, 0] + terms["shared effects"][0, 0] == pytest.approx(dense, rel=0.05)


def test_each_term_of_the_variance_has_its_size_and_reaches_the_limits(fleet, results, reserve_terms):
    cost = reserve_terms[2]["cost"]
    terms = (
        cost.estimation | cost.chance | {name: (each**2).sum(axis=1) for name, each in cost.shared.items()}
    )
    errors = {name.split(":")[0]: np.sqrt(each[0, 0]) for name, each in terms.items()}
    later, value = fleet.later_claims, cost.value[0, 0]
    assert errors["claims"] == pytest.approx(np.sqrt((later["cost"] ** 2).sum()), rel=0.1)
    usual = fleet.claims.filter(pl.col("failure_date") < date(2025, 11, 1)).group_by("mode")
    relative = usual.agg(pl.var("cost") / pl.mean("cost") ** 2 / pl.len()).sort("mode")["cost"].to_numpy()
    to_come = later.filter(pl.col("failure_date") > AS_OF).group_by("mode").agg(pl.sum("cost")).sort("mode")
    assert errors["cost level"] == pytest.approx(np.sqrt(relative @ to_come["cost"].to_numpy() ** 2), rel=0.2)
    for name in ("bursts", "cost trends", "price trends", "usage power", "survey", "lag", "months"):
        assert 1e-4 * value < errors[name] < 0.05 * value, name

    spread, variance = spread_of(cost), sum(each**2 for each in errors.values())
    assert (spread.rate_variance + spread.process_variance)[0, 0] == pytest.approx(variance)
    width = results.reserves["cost_upper"][0] - results.reserves["cost_lower"][0]
    assert width == pytest.approx(2 * 1.96 * np.sqrt(variance), rel=0.005)


def test_units_that_claim_again_and_again_widen_the_limits(fleet_from):
    """Half of the units never claim, so a unit's own factor has a variance of 1."""
    random, days = np.random.default_rng(0), np.datetime64("2024-01-01") + np.arange(360)
    sales = pl.DataFrame({"unit_id": range(400), "sale_date": date(2024, 1, 1)})
    unit, day = np.nonzero(random.random((200, 360)) < 0.02)
    claims = pl.DataFrame({"unit_id": unit, "failure_date": days[day]})
    with patch.object(group_forecasts, "spread_of", wraps=spread_of) as spy:
        assert len(fleet_from(sales, claims, date(2024, 12, 25), warranty={"age_limit_days": 720}).reserves)
    found = spy.call_args_list[0].args[0]
    assert found.chance["units"][0, 0] == pytest.approx(found.value[0, 0] ** 2 / 400, rel=0.15)


def test_errors_that_products_share_add_before_they_are_squared(reserve_terms):
    cost = reserve_terms[2]["cost"]
    part = replace(cost, borrowed=cost.value / 50, overlaps={"shocks": cost.value[:, None] / 40})
    pool = Pool(len(cost.value), 1, 0.01, {"price trends"})
    for _ in range(2):
        pool.add(part, np.arange(len(cost.value)))
    spread = pool.total()[1]
    between = (cost.shared["price trends"][1] ** 2).sum() + cost.value[1] ** 2 * (50**-2 + 40**-2)
    assert spread.rate_variance[1] == pytest.approx(2 * (cost.estimation_variance[1] + between))
    assert spread.process_variance == pytest.approx(2 * (cost.chance_variance + 0.01 * cost.shocks**2))


def test_a_new_product_borrows_the_rates_of_an_old_one(drawn, drawn_fleet):
    new = pl.DataFrame({"unit_id": [f"new{n}" for n in range(200)]}).with_columns(
        product=pl.lit("Bus"), production_date=date(2024, 12, 20), sale_date=date(2024, 12, 30)
    )
    accruals = drawn_fleet(sales=pl.concat([drawn.sales, new])).accruals.filter("next_unit", mode="Pump")
    rates = dict(accruals["product", "claims_per_unit"].rows())
    assert rates["Bus"] == pytest.approx(rates["Car"], rel=0.3)


@pytest.mark.parametrize("factor", [0.3, 3.0, 1.0])
def test_the_error_that_a_change_of_quality_leaves_in_the_curve_is_stated(fleet_from, factor):
    random = np.random.default_rng(0)
    sold = random.integers(0, 730, 200_000)
    rate = np.where(sold > 365, factor, 1) / 20_000
    failed = sold + random.exponential(1 / rate).astype(np.int64)
    start, unit = np.datetime64("2024-01-01"), np.flatnonzero(failed <= 730)
    sales = pl.DataFrame({"sale_date": start + sold}).with_row_index("unit_id")
    claims = pl.DataFrame({"unit_id": unit, "failure_date": start + failed[unit]})
    results = fleet_from(sales, claims, AS_OF, warranty={"age_limit_days": 700})
    found = step("forecasts")(results)["diagnostics"].filter(code="old_quality")
    if factor == 1:
        assert found.is_empty()
        return
    end = results.curves.filter(estimator="moment", scale="age").sort("t").row(-1, named=True)
    error = end["cdf"] / -np.expm1(-rate * end["t"]).mean() - 1
    size, side = re.search(r"(\d+)% too (\w+)", found["message"].item()).groups()
    assert int(size) / (100 if side == "high" else -100) == pytest.approx(error, abs=0.04)
    assert found["severity"].item() == "warning"
