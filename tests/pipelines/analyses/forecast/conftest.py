from datetime import date

import polars as pl
import pytest

import warranty_curves as wc
from pipelines.simulation.design import BadBatch, FleetDesign, Mode, Product
from pipelines.simulation.fleet import simulate

_MODES = (
    Mode("Wear", "usage", 2.0, 70_000, cost=600),
    Mode("Pump", "age", 1.0, 9_000, cost=200),
    Mode("Screen", "age", 0.8, 20_000, cost=300, repeats=True),
)
_DESIGN = FleetDesign(
    (
        Product(
            "Car", 24_000, _MODES, 365, 12_000, survey=300, bad_batch=BadBatch(date(2024, 3, 1), "Pump", 5)
        ),
        Product("Van", 12_000, _MODES[:2], 365, 12_000, survey=300),
    ),
    start=date(2023, 1, 1),
    production_days=731,
    end=date(2024, 12, 31),
    mean_sale_delay=20,
    mean_lag=20,
)


@pytest.fixture(scope="session")
def drawn():
    """Two products over 2023 and 2024. The pumps of the cars made in March 2024 are bad."""
    return simulate(_DESIGN, 0)


@pytest.fixture(scope="session")
def fleet_from():
    def build(sales, claims, as_of, survey=None, **settings):
        claims = {"path": claims, **settings.pop("reading", {})}
        return wc.estimate(sales, claims, survey, as_of=as_of, **settings)

    return build


@pytest.fixture(scope="session")
def drawn_fleet(drawn, fleet_from):
    """The simulated fleet as known on a day, with any input or setting replaced."""

    def build(as_of=_DESIGN.end, **changes):
        usual = {
            **{"sales": drawn.sales, "claims": drawn.claims, "survey": drawn.survey},
            "warranty": {"age_limit_days": 365, "usage_limit": 12_000},
            "analysis": {"undated_units": "unsold"},
        }
        return fleet_from(as_of=as_of, **usual | changes)

    return build


@pytest.fixture(scope="session")
def chart(fleet_from):
    """100 units in each of three months. 10% claim at age 0, 5% at age 1 and 2% at age 2, for 10 each.

    With `times` as many of both, the claims outweigh the model's smoothing.
    """

    def build(as_of=date(2024, 3, 31), rows=6, cost=10.0, times=1, **settings):
        sales = pl.DataFrame(
            {"sale_date": [date(2024, month, 1) for month in (1, 2, 3)], "quantity": 100 * times}
        )
        cells = [(1, 1, 10), (1, 2, 5), (1, 3, 2), (2, 2, 10), (2, 3, 5), (3, 3, 10)]
        claims = pl.DataFrame(
            [
                (date(2024, sold, 1), date(2024, failed, 1), count * times, cost and cost * count * times)
                for sold, failed, count in cells
            ],
            ["sale_date", "failure_date", "quantity", "cost"],
            orient="row",
        )
        usual = {"warranty": {"age_limit_months": 2}, "analysis": {"time_step": "month"}}
        return fleet_from(sales, claims.head(rows), as_of, **usual | settings)

    return build
