from datetime import date, timedelta

import polars as pl
import pytest

from tests.hand_made import step

alert_tables = step("alerts")


BAD_BATCH = ("Car", "Pump", date(2024, 3, 1))
KEY = ("product", "mode", "production_month")


@pytest.fixture(scope="module")
def tables(drawn_fleet):
    return alert_tables(drawn_fleet())


def test_the_bad_batch_and_no_other_is_found(drawn, tables):
    assert tables["alerts"].select(KEY).rows() == [BAD_BATCH]
    alert = tables["alerts"].row(0, named=True)
    made = pl.col("production_date").dt.truncate("1mo") == BAD_BATCH[2]
    batch = drawn.sales.filter(made, product="Car")
    assert alert["units"] == len(batch)
    assert alert["observed"] == len(drawn.claims.filter(mode="Pump").join(batch, "unit_id"))
    assert alert["ratio"] == pytest.approx(5, rel=0.25)


def test_first_fired_is_the_first_month_whose_own_run_shows_the_alert(drawn_fleet, tables):
    fired = tables["alerts"]["first_fired"].item()
    assert alert_tables(drawn_fleet(fired))["alerts"]["first_fired"].to_list() == [fired]
    assert alert_tables(drawn_fleet(fired - timedelta(1)))["alerts"].is_empty()


def test_the_tolerated_ratio_silences_a_smaller_excess(drawn_fleet):
    assert alert_tables(drawn_fleet(alerts={"tolerated_ratio": 6}))["alerts"].is_empty()


def test_sale_months_stand_in_for_production_months(drawn, drawn_fleet):
    tables = alert_tables(drawn_fleet(sales=drawn.sales.drop("production_date").drop_nulls("sale_date")))
    assert tables["alerts"].select("product", "mode", "batch_by").unique().rows() == [("Car", "Pump", "sale")]
    assert set(tables["alerts"]["production_month"]) <= {date(2024, 3, 1), date(2024, 4, 1)}
    assert "alerts_by_sale_month" in tables["diagnostics"]["code"]


def test_a_few_claims_with_no_unit_do_not_end_the_watch_on_production_months(drawn, drawn_fleet):
    claims = drawn.claims.join(drawn.sales.select("unit_id", "product"), "unit_id")
    claims = claims.with_columns(pl.when(pl.int_range(pl.len()) % 100 > 0).then("unit_id"))
    tables = alert_tables(drawn_fleet(claims=claims))
    assert tables["alerts"].select(*KEY, "batch_by").rows() == [(*BAD_BATCH, "production")]
    assert "alerts_untraced" in tables["diagnostics"]["code"]


def test_estimated_sale_dates_find_the_same_batch(drawn, drawn_fleet, tables):
    sales = drawn.sales.with_columns(sale_date=pl.when(pl.int_range(pl.len()) % 10 == 0).then("sale_date"))
    alerts = alert_tables(drawn_fleet(sales=sales, analysis={"undated_units": "estimate"}))["alerts"]
    assert alerts.select(KEY).rows() == [BAD_BATCH]
    assert alerts["expected"].item() == pytest.approx(tables["alerts"]["expected"].item(), rel=0.03)


def test_records_that_start_late_do_not_make_later_batches_look_bad(drawn_fleet):
    alerts = alert_tables(drawn_fleet(reading={"start_date": date(2023, 10, 1)}))["alerts"]
    assert alerts.select(KEY).rows() == [BAD_BATCH]
    assert alerts["ratio"].item() == pytest.approx(5, rel=0.3)


def test_one_troublesome_unit_raises_no_alert(drawn, drawn_fleet):
    one = drawn.claims.filter(pl.col("sale_date") > date(2024, 7, 1), mode="Screen").head(1)
    again = pl.concat([one.with_columns(pl.col("claim_id") + f"-{n}") for n in range(100)])
    alerts = alert_tables(drawn_fleet(claims=pl.concat([drawn.claims, again])))["alerts"]
    assert alerts.select(KEY).rows() == [BAD_BATCH]


def test_the_heat_map_of_a_chart_is_the_chart(chart):
    cells = alert_tables(chart())["batch_claims"]
    assert cells["months_in_service"].to_list() == [0, 1, 2, 0, 1, 0]
    assert cells["observed"].to_list() == [10, 5, 2, 10, 5, 10]
    assert cells["expected"].to_list() == pytest.approx([10, 5, 2, 10, 5, 10])
    assert cells["exposure"].to_list() == pytest.approx([100] * 6)


def test_the_heat_map_holds_every_claim(drawn, tables):
    cells = tables["batch_claims"].filter(product="(all)", mode="(all)")
    assert cells["observed"].sum() == len(drawn.claims)
    assert cells["expected"].sum() == pytest.approx(len(drawn.claims))
    first = cells.filter(production_month=date(2023, 1, 1))
    units = (drawn.sales["production_date"] < date(2023, 2, 1)).sum()
    assert first["exposure"].sum() == pytest.approx(units * 366 / (365.25 / 12))
