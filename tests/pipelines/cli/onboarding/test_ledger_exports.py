"""`init` on exports that have dates of payment and recoveries, and on those that only seem to."""

import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks.calibration.ledger_extracts import Layout, extract, settings
from benchmarks.calibration.ledger_world import Design, simulate
from pipelines.cli.onboarding.new_project import write_config
from pipelines.cli.onboarding.payments import date_of_payment, recovery_settings
from pipelines.cli.onboarding.samples import Mapped, samples_of

REPORTED = pl.Series(np.datetime64("2023-01-01") + np.arange(100))
PAID = pl.Series([*REPORTED[10:], *[None] * 10])
CREDITS = [-40 if row % 5 == 0 else 100 for row in range(100)]


def every_fifth(value, other="Claim"):
    return [value if row % 5 == 0 else other for row in range(100)]


@pytest.fixture
def claims(write):
    def mapped(columns):
        table = pl.DataFrame({"Reported": REPORTED, "Amount": CREDITS} | columns)
        [sample] = samples_of(Path(write("claims.csv", table.write_csv())))
        return Mapped(sample, {"report_date": "Reported", "cost": "Amount"})

    return mapped


@pytest.mark.parametrize(
    ("columns", "found"),
    [
        ({"Approved": PAID, "Zahldatum": PAID}, ["Zahldatum"]),
        ({"DT3": PAID}, ["DT3"]),
        ({"DT3": REPORTED, "Part Returned": PAID, "Payment Due": PAID}, []),
        ({"Paid": REPORTED.shift(9)}, []),
        ({"Paid": pl.Series([*PAID[:9], *[None] * 91])}, []),
    ],
    ids=["named", "by its gaps", "other dates", "before the report", "mostly empty"],
)
def test_the_date_of_payment(claims, columns, found):
    table = claims(columns)
    assert [guess.header for guess in date_of_payment(table, table)] == found


@pytest.mark.parametrize(
    ("columns", "found"),
    [
        ({"Art": every_fifth("Regress")}, [{"Art": ["Regress"]}]),
        ({"Chargeback": every_fifth("Y", "N")}, [{"Chargeback": ["Y"]}]),
        ({"Line": every_fifth("Vendor recovery"), "Amount": [9] * 100}, [{"Line": ["Vendor recovery"]}]),
        ({"Line": every_fifth("Vehicle recovery"), "Amount": [9] * 100}, []),
        ({"Blame": every_fifth("Design", "Supplier"), "Line": every_fifth("Credit")}, []),
    ],
    ids=["a credit", "a flag", "positive", "towing", "plain credits"],
)
def test_the_recoveries(claims, columns, found):
    assert [setting.value for setting, _ in recovery_settings(claims(columns))] == found


def test_the_draft_for_a_simulated_ledger(write):
    world, layout = (
        simulate(1, Design(units=2000, sales_months=24, claims_in_first_year=0.6)),
        Layout("lines"),
    )
    files = [Path(write(name, rows.write_csv())) for name, rows in extract(world, "2023-10", layout).items()]
    write_config(files, Path("warranty.toml"))
    text, true = Path("warranty.toml").read_text("utf-8"), settings(world, layout)["claims"]
    found = tomllib.loads(text)["claims"]
    assert found["recoveries"] == true["recoveries"]
    assert found["columns"].items() | {("currency", "Currency")} == true["columns"].items()
    assert '# dated_rates = "rates.csv"' in text and "# rates =" not in text
