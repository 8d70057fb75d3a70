from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.hand_made import pooled, results, write_project

SOLD, END, UNITS = date(2024, 1, 1), date(2024, 12, 31), 60


def sales_of(*products):
    names = np.repeat(products, UNITS)
    return pl.DataFrame(
        {"unit_id": [f"U{n}" for n in range(len(names))], "product": names, "sale_date": SOLD}
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_pooled_modes_variance_is_that_of_its_units_totals(tmp_path, seed):
    random, sales = np.random.default_rng(seed), sales_of("A", "B", "C")
    unit, mode = random.integers(len(sales), size=300), random.choice(["Belt", "Fan", "Pump"], 300)
    cost = random.integers(10, 500, 300)
    claims = pl.DataFrame(
        {
            "claim_id": range(300),
            "unit_id": sales["unit_id"].gather(unit),
            "failure_date": [SOLD + timedelta(int(age)) for age in random.integers(1, 300, 300)],
            "mode": mode,
            "cost": cost,
        }
    )
    rates = results(write_project(tmp_path, sales=sales, claims=claims), END, "claim_rates")["claim_rates"]

    for name in np.unique(mode):
        row = pooled(rates, mode=name, basis="covered", t=365).row(0, named=True)
        for column, amount in (("claims_per_unit", 1), ("cost_per_unit", cost)):
            totals = np.bincount(unit, (mode == name) * amount, len(sales))
            assert row[column] == pytest.approx(totals.mean())
            assert row[f"{column}_se"] == pytest.approx(totals.std() / np.sqrt(len(sales)))


def test_a_claim_with_no_reading_is_stood_in_for_by_its_own_product(tmp_path):
    """Each product has 20 claims. Those of A come at 100 miles, and half have no reading."""
    sales = sales_of("A", "B")
    claims = pl.DataFrame(
        {
            "unit_id": [f"U{n}" for n in (*range(20), *range(UNITS, UNITS + 20))],
            "failure_date": SOLD + timedelta(30),
            "usage": [100, None] * 10 + [900] * 20,
        }
    )
    survey = pl.DataFrame({"usage": [1000, 2000, 3000], "age_days": 100})
    config = write_project(tmp_path, "analysis.usage_grid = [500]", sales=sales, claims=claims, survey=survey)

    rates = results(config, END, "claim_rates")["claim_rates"]

    assert pooled(rates, scale="usage", t=500)["claims_per_unit"].item() == pytest.approx(20 / len(sales))
