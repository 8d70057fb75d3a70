"""Next month's pooled limits on real files, month after month."""

import polars as pl
import pytest

import warranty_curves as wc

pytestmark = pytest.mark.system


def held(sales, claims, outcomes, months, **settings):
    count = 0
    for month in months:
        row = wc.estimate(sales, claims, as_of=month, **settings).forecasts.row(0, named=True)
        actual = len(
            outcomes.filter(pl.col("day").dt.month_start() == row["month"], pl.col("sold") < row["month"])
        )
        assert row["claims_upper"] <= 5 * row["claims"]
        count += row["claims_lower"] <= actual <= row["claims_upper"]
    return count


def test_backblaze_drives(reference_data):
    rows = pl.read_csv(reference_data / "drives_2013.csv", try_parse_dates=True, infer_schema_length=None)
    sales = rows.select(unit_id="serial_number", product="model", sale_date="min_date")
    claims = rows.drop_nulls("first_fail").select(unit_id="serial_number", failure_date="first_fail")
    months = [f"2013-{month:02}" for month in range(5, 12)]
    assert held(sales, claims, rows.select(day="first_fail", sold="min_date"), months) >= 5


def test_weibulltools_vehicles(reference_data):
    rows = pl.read_csv(
        reference_data / "vehicles_2014.csv",
        try_parse_dates=True,
        infer_schema_length=None,
        null_values=["NA", ""],
    )
    sales = rows.select("production_date", unit_id="vin", sale_date="registration_date")
    claims = rows.drop_nulls("repair_date").select("report_date", unit_id="vin", failure_date="repair_date")
    months = ["2014-12", *(f"2015-{month:02}" for month in range(1, 12))]
    outcomes = rows.select(day="report_date", sold="registration_date")
    assert held(sales, claims, outcomes, months, analysis={"undated_units": "estimate"}) >= 10
