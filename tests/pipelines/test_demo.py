"""The demo tells its story, and its figures are those of the simulator's truth."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from pipelines.simulation.demo import DEMO_STORY, SEED
from pipelines.simulation.fleet import simulate


@pytest.fixture(scope="module")
def fleet():
    return simulate(DEMO_STORY, SEED)


def test_the_simulator_draws_the_season_the_prices_and_the_bad_plant(fleet):
    claims = pl.concat([fleet.claims, fleet.later_claims]).join(fleet.sales.drop("sale_date"), "unit_id")
    month = claims.filter(mode="Battery")["failure_date"].dt.month()
    # The mean of 1 + 0.6 cos over the three months around its peak, against those around its trough.
    assert month.is_in([12, 1, 2]).sum() / month.is_in([6, 7, 8]).sum() == pytest.approx(
        1.54 / 0.46, rel=0.15
    )
    assert claims.filter(mode="Battery")["unit_id"].is_unique().all()
    screens = claims.filter(mode="Infotainment")
    slope = np.polyfit(screens["failure_date"].cast(int) / 365.25, screens["cost"].log(), 1)[0]
    assert slope == pytest.approx(np.log(1.06), abs=0.02)
    pumps = claims.filter(pl.col("production_date").dt.truncate("1mo") == date(2025, 3, 1), mode="Water pump")
    assert (pumps["plant"] == "Riverside").mean() == pytest.approx(12 / 14, abs=0.07)
