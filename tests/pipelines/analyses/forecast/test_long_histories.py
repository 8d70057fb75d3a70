"""Sixteen years of sound sales, with a burst of some 900 claims in March 2012."""

import re
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import warranty_curves as wc
from tests.plain_fleet import plain_fleet

pytestmark = pytest.mark.system

CASE = Path(__file__).parent / "burst-ten-years-ago"
BURST = date(2012, 3, 1)


@pytest.fixture(scope="module")
def results():
    return wc.estimate(CASE / "sales.csv", CASE / "claims.csv", as_of="2024-06")


@pytest.mark.parametrize("table", ["signals", "forecast_effects"])
def test_an_old_burst_is_dated_to_a_span_that_holds_it_or_not_named(results, table):
    for first, last in getattr(results, table).filter(kind="burst")["first_month", "last_month"].rows():
        assert first <= BURST <= last


@pytest.mark.parametrize("table", ["signals", "forecast_effects"])
def test_an_old_burst_is_not_blamed_on_production(results, table):
    assert not set(getattr(results, table)["kind"]) & {"batch", "step", "drift", "defect"}


def test_an_old_burst_leaves_the_reserve_as_it_is_without_it(results):
    claims = pl.read_csv(CASE / "claims.csv", try_parse_dates=True)
    quiet = claims.filter(pl.col("failure_date").dt.month_start() != BURST)
    without = wc.estimate(CASE / "sales.csv", quiet, as_of="2024-06")
    assert results.reserves["claims"].item() == pytest.approx(without.reserves["claims"].item(), rel=0.1)


def assert_no_ratio_to_nearly_nothing(results):
    texts = [*results.signals["description"], *results.forecast_effects["description"]]
    for text in (*texts, *results.diagnostics["message"]):
        assert not re.search(r"where 0(\.[0-4]\d*)? (was|were)|\b(inf|nan)\b|[\d,]{4,}(\.\d)? times", text)


def test_no_message_on_an_old_burst_gives_a_ratio_to_nearly_nothing(results):
    assert_no_ratio_to_nearly_nothing(results)


@pytest.mark.parametrize("date_column", ["failure_date", "production_date"])
def test_nor_does_one_on_a_mode_that_is_new_in_one_month(date_column):
    fleet = plain_fleet(30, 6000)
    claims = fleet.claims.join(fleet.sales, "unit_id", maintain_order="left")
    claims = claims.filter(pl.col(date_column).dt.month_start() == date(2024, 3, 1)).head(20)
    new = claims.select(fleet.claims.columns).with_columns(pl.col("claim_id") + "b", mode=pl.lit("Latch"))
    results = fleet.estimate(pl.concat([fleet.claims, new]))
    assert "Latch" in results.signals["mode"]
    assert_no_ratio_to_nearly_nothing(results)
