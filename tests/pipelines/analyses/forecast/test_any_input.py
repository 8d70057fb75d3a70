"""What must hold of the tables of forecasts and signals, whatever the input."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest
from polars.testing import assert_frame_equal

from pipelines.months import month_end
from pipelines.warehouse.schema import frame_schemas
from tests.hand_made import step

pytestmark = pytest.mark.system

alert_tables = step("alerts")
forecast_tables = step("forecasts")


def forecast_and_signal_tables(fleet):
    tables = forecast_tables(fleet) | alert_tables(fleet) | {"diagnostics": fleet.diagnostics}
    return {name: table for name, table in tables.items() if name != "diagnostics"}


def assert_same(first, second):
    others = forecast_and_signal_tables(second)
    for name, table in forecast_and_signal_tables(first).items():
        assert_frame_equal(table, others[name], rel_tol=1e-7)


def test_row_order_does_not_matter(drawn, drawn_fleet):
    as_of = date(2023, 8, 31)
    shuffled = {
        name: getattr(drawn, name).sample(fraction=1, shuffle=True, seed=1) for name in ("sales", "claims")
    }
    assert_same(drawn_fleet(as_of), drawn_fleet(as_of, **shuffled))


def test_one_stray_old_sale_changes_no_reserve(drawn, drawn_fleet):
    stray = drawn.sales.head(1).with_columns(
        unit_id=pl.lit("stray"), sale_date=date(1995, 1, 1), production_date=date(1995, 1, 1)
    )
    usual, with_stray = (
        forecast_tables(drawn_fleet(sales=sales))["reserves"].select("cost", "cost_upper")
        for sales in (drawn.sales, pl.concat([drawn.sales, stray]))
    )
    assert_frame_equal(usual, with_stray, rel_tol=0.02)


def test_later_rows_do_not_matter(drawn, drawn_fleet):
    as_of = date(2024, 8, 31)
    sales = drawn.sales.filter(pl.col("sale_date") <= as_of)
    claims = drawn.claims.filter(pl.col("report_date") <= as_of)
    assert_same(drawn_fleet(as_of), drawn_fleet(as_of, sales=sales, claims=claims))


@pytest.mark.parametrize(
    "variant", ["monthly", "no survey", "no report dates", "counts", "undated", "late start"]
)
def test_poorer_data_give_much_the_same_reserve(drawn, drawn_fleet, variant):
    as_of = date(2023, 9, 30)
    counts = (
        drawn.sales.drop_nulls().group_by("product", pl.col("sale_date").dt.truncate("1mo")).len("quantity")
    )
    tenth = pl.when(pl.int_range(pl.len()) % 10 == 0).then("sale_date")
    with_product = drawn.claims.join(drawn.sales.select("unit_id", "product"), "unit_id")
    changes = {
        "monthly": {"analysis": {"undated_units": "unsold", "time_step": "month"}},
        "no survey": {"survey": None},
        "no report dates": {"claims": drawn.claims.drop("report_date")},
        "counts": {"sales": counts, "claims": with_product.drop("unit_id")},
        "undated": {"sales": drawn.sales.with_columns(tenth), "analysis": {"undated_units": "estimate"}},
        "late start": {"reading": {"start_date": date(2023, 6, 1)}},
    }[variant]
    reserve = forecast_tables(drawn_fleet(as_of, **changes))["reserves"].row(0, named=True)
    known = "failure_date" if variant == "no report dates" else "report_date"
    later = drawn.claims.filter(pl.col("sale_date") <= as_of, pl.col(known) > as_of)["cost"].sum()
    assert 0.6 * later < reserve["cost_lower"] < later < reserve["cost_upper"] < 1.6 * later


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(30))
def test_small_odd_fleets_give_finite_ordered_numbers(fleet_from, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def days(offsets):
        return pl.Series(np.datetime64("2024-01-01") + offsets)

    size, span = pick(1, 5, 300), pick(1, 40, 500)
    sold = random.integers(0, span, size)
    sales = pl.DataFrame({"unit_id": range(size), "sale_date": days(sold), "production_date": days(sold - 9)})
    sales = sales.with_columns(product=pl.Series(random.choice(pick(["A"], ["A", "B", "C"]), size)))
    unit = random.integers(0, size, pick(0, 1, 3, 200))
    failed = sold[unit] + random.integers(0, pick(1, 30, 400), len(unit))
    columns = {
        "unit_id": unit,
        "failure_date": days(failed),
        "report_date": days(failed + pick(0, 9) + random.integers(0, pick(1, 90), len(unit))),
        "usage": random.uniform(0, pick(0, 900), len(unit)),
        "mode": random.choice(pick(["x"], ["x", "y", "z"]), len(unit)),
        "cost": pick(0, 50) + pick(0, 1, 1000) * random.normal(size=len(unit)),
    }
    claims = pl.DataFrame(columns).drop(pick([], ["report_date"], ["usage", "cost"], ["mode"]))
    as_of = date(2024, 1, 1) + timedelta(int(sold.min()) + pick(0, 30, 59, 365, 900))
    sales = sales.drop(pick([], ["product"], ["production_date"]))
    survey = pick(None, pl.DataFrame({"usage": [0.0, 50, 900], "age_days": 100}))
    warranty = pick({}, {"age_limit_days": 20}, {"age_limit_months": 36}) | pick({}, {"usage_limit": 1000})
    time_step = pick("day", "month")
    fleet = fleet_from(
        sales,
        claims,
        month_end(as_of) if time_step == "month" else as_of,
        survey,
        warranty=warranty,
        analysis={"time_step": time_step, "undated_units": "unsold", "reporting_lag": pick(None, False)},
        reading={"start_date": pick(None, None, date(2024, 2, 10))},
        forecast={"planned_sales": pick([], [{"month": f"{as_of.year}-12", "units": 50, "product": "A"}])},
    )
    for name, table in forecast_and_signal_tables(fleet).items():
        assert {"as_of", *table.columns} == set(frame_schemas()[name])
        assert table.select(pl.all_horizontal(True, cs.float().is_finite().all())).item()
        for value in (each.removesuffix("_lower") for each in table.columns if each.endswith("_lower")):
            slack = 1e-9 * pl.col(value).abs()
            inside = pl.col(value).is_between(
                pl.col(f"{value}_lower") - slack, pl.col(f"{value}_upper") + slack
            )
            assert table.select(inside.all()).item()
