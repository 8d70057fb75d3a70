"""A backfilled month is what a run at the end of that month would have given."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from pipelines.simulation.design import BadBatch, FleetDesign, Mode, Product
from pipelines.simulation.fleet import settings_for, simulate, write_project
from pipelines.warehouse.schema import table_names
from tests.small_project import assert_same_results, of_months, published

pytestmark = pytest.mark.system

CUT = date(2024, 2, 29)
# A little of everything, so that every table has rows.
DESIGN = FleetDesign(
    products=(
        Product(
            "Van",
            units=6000,
            modes=(Mode("Brake", "usage", 2, 40_000), Mode("Screen", "age", 1, 3000, repeats=True)),
            age_limit_days=365,
            usage_limit=15_000,
            survey=200,
            bad_batch=BadBatch(date(2023, 8, 1), "Screen", 6),
        ),
    ),
    start=date(2023, 1, 1),
    production_days=540,
    end=date(2024, 6, 30),
    mean_sale_delay=30,
    mean_lag=15,
    dated_share=0.7,
    missing_readings=0.05,
    goodwill=0.5,
    regions=("North", "South"),
)
SETTINGS = settings_for(DESIGN) | {
    "models": {"distributions": ["weibull"]},
    "systems": {"Van": {"series": ["Brake", "Screen"]}},
    "maintenance": {"Brake": {"planned_cost": 100, "failure_cost": 900}},
    "spares": {"lead_time_days": 60},
    "alerts": {"factors": ["region"]},
    "fixes": [{"name": "New glue", "mode": "Screen", "built_from": date(2023, 9, 1)}],
}
# These count or name the rows on file, whether they are known yet or not.
OF_THE_FILES = ("rows_in", "rows_not_yet_known", "cost_in", "cost_not_yet_known", "inputs", "fingerprint")


def whole_fleet():
    """Rows in the order in which they became known, so that cutting off a file moves no line."""
    fleet = simulate(DESIGN, seed=2)
    read_on = pl.lit(date(2023, 10, 1)) + pl.duration(days=pl.int_range(pl.len()))
    survey = fleet.survey.with_columns(reading_date=read_on)
    return replace(fleet, sales=fleet.sales.sort("production_date", "unit_id"), survey=survey)


def cut_off(fleet):
    sale_date = pl.when(pl.col("sale_date") <= CUT).then("sale_date")
    return replace(
        fleet,
        sales=fleet.sales.filter(pl.col("production_date") <= CUT).with_columns(sale_date),
        claims=fleet.claims.filter(pl.col("report_date") <= CUT),
        survey=fleet.survey.filter(pl.col("reading_date") <= CUT),
    )


def test_a_backfilled_month_equals_a_run_on_the_files_of_that_time(tmp_path, warranty):
    fleet = whole_fleet()
    now = write_project(tmp_path / "now", fleet, SETTINGS)
    then = write_project(tmp_path / "then", cut_off(fleet), SETTINGS)

    assert warranty("backfill", "--from", "2024-02", "--to", "2024-02", "--config", now).exit_code == 0
    assert warranty("run", "--as-of", "2024-02", "--config", then).exit_code == 0

    backfilled, expected = of_months(published(now), "2024-02"), published(then)
    empty = {name for name in table_names() if expected[name].is_empty()}
    assert empty == {"closes", "hindsight", "open_items", "paid_by_currency", "target_status"}
    assert (backfilled["row_counts"]["rows_not_yet_known"] > 0).all()
    assert_same_results(backfilled, expected, but=OF_THE_FILES)
