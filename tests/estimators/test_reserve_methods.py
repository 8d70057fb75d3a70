"""The textbook reserves, by hand and against chainladder-python."""

from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest

from estimators.reserve_methods import METHODS, reserves
from tests.plain_fleet import AS_OF, plain_fleet


def by_method(paid, units):
    return dict(zip(METHODS, reserves(np.array(paid, float), np.array(units, float)), strict=True))


PAID = [[100, 60, 20], [260, 90, 0], [240, 0, 0]]


def test_three_cohorts_worked_by_hand():
    found = by_method(PAID, [10, 20, 30])
    # A unit costs 600 / 60 in its first month, 150 / 30 in its second and 20 / 10 in its third.
    assert found["age_table"] == pytest.approx(20 * 2 + 30 * (5 + 2))
    second, third = 510 / 360, 180 / 160
    assert found["chain_ladder"] == pytest.approx(350 * (third - 1) + 240 * (second * third - 1))
    used = 10 + 20 / third + 30 / second / third
    assert found["cape_cod"] == pytest.approx(770 / used * (60 - used))
    assert found["bornhuetter_ferguson"] == pytest.approx((10 + 5 + 2) * (60 - used))


def test_units_with_no_development_yet_add_a_whole_cover_except_to_the_chain_ladder():
    before, after = by_method(PAID, [10, 20, 30]), by_method(PAID, [10, 20, 30, 5])
    cape_cod = 770 / (10 + 20 * 160 / 180 + 30 * 160 / 180 * 360 / 510)
    added = {"age_table": 5 * 17, "chain_ladder": 0, "cape_cod": 5 * cape_cod, "bornhuetter_ferguson": 5 * 17}
    assert {name: after[name] - before[name] for name in METHODS} == pytest.approx(added)


def test_with_nothing_paid_nothing_is_reserved():
    assert by_method(np.zeros((3, 3)), [10, 20, 30]) == dict.fromkeys(METHODS, 0)


def by_peer(paid, units):
    """The months are the last ones up to December 2024."""
    import chainladder as cl

    size = len(units)
    months = pd.date_range(end="2024-12-01", periods=size, freq="MS")
    rows = [(months[a], months[a + b], paid[a, : b + 1].sum()) for a in range(size) for b in range(size - a)]
    frame = pd.DataFrame(rows, columns=["sold", "reported", "cost"])
    triangle = cl.Triangle(frame, origin="sold", development="reported", columns="cost", cumulative=True)
    exposure = triangle.latest_diagonal.copy()
    exposure.values = units.astype(float).reshape(exposure.shape)
    per_unit = [paid[: size - age, age].sum() / units[: size - age].sum() for age in range(size)]
    peers = {
        "chain_ladder": cl.Chainladder(),
        "cape_cod": cl.CapeCod(trend=0, decay=1),
        "bornhuetter_ferguson": cl.BornhuetterFerguson(apriori=sum(per_unit)),
    }
    found = {
        name: np.nansum(x.fit(triangle, sample_weight=exposure).ibnr_.values) for name, x in peers.items()
    }
    return found | {"age_table": sum(units[a] * sum(per_unit[size - a :]) for a in range(size))}


@pytest.mark.system
@pytest.mark.parametrize("seed", range(3))
def test_random_triangles_have_the_reserves_of_chainladder_python(seed):
    random, size = np.random.default_rng(seed), 6 + 4 * seed
    units = random.integers(50, 500, size)
    paid = random.gamma(3, units[:, None] * 0.8 ** np.arange(size))
    # Some months are net credits.
    paid[:, 2:] *= np.where(random.random((size, size - 2)) < 0.1, -0.2, 1)
    paid *= np.add.outer(np.arange(size), np.arange(size)) < size
    assert by_method(paid, units) == pytest.approx(by_peer(paid, units), rel=1e-9)


@pytest.mark.system
def test_the_published_table_has_the_reserves_of_chainladder_python():
    # Sales begin on the first of July 2023. Each month has claims in its first, which the peer needs.
    fleet = plain_fleet(40, 30_000, (AS_OF - date(2023, 6, 30)).days, mean_lag=4)
    claims = fleet.claims.filter(pl.col("report_date") <= AS_OF).join(fleet.sales, "unit_id")

    def months(days):
        return (days.to_numpy().astype("datetime64[M]") - np.datetime64("2023-07")).astype(int)

    sold, paid = months(claims["sale_date"]), np.zeros((18, 18))
    np.add.at(paid, (sold, months(claims["report_date"]) - sold), claims["cost"].to_numpy())
    assert paid[:, 0].all()
    table = fleet.estimate().reserve_methods.filter(pl.col("method") != "model", product="(all)")
    wanted = by_peer(paid, np.bincount(months(fleet.sales["sale_date"])))
    assert dict(table["method", "cost"].rows()) == pytest.approx(wanted, rel=1e-9)
