"""Fleets small enough to work out by hand, and the degenerate ones."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from pipelines.analyses.blocking_checks import invalid_curves
from tests.hand_made import pooled, results, write_project

SURVEY = "usage,age_days\n100,10\n300,10\n0,10"
CLAIM_HEADER = "unit_id,failure_date,report_date,usage,mode,cost\n"


def units(count, sold="2024-01-01"):
    return "unit_id,sale_date\n" + "".join(f"U{n},{sold}\n" for n in range(count))


def claims_of(count, step):
    days = (date(2024, 1, 1) + timedelta(step * n) for n in range(count))
    return "".join(f"U{n},{day},{day},{10 * step * n},Gear,5\n" for n, day in enumerate(days))


@pytest.mark.parametrize(
    ("sales", "claims", "as_of"),
    [
        (units(50), "", "2024-06-30"),
        (units(50), "U1,2024-02-01,2024-02-09,300,Gear,5", "2024-06-30"),
        (units(1), "", "2024-06-30"),
        (units(1), "U0,2024-02-01,2024-02-01,300,Gear,0", "2024-06-30"),
        (units(5), claims_of(5, 0), "2024-06-30"),
        (units(5), claims_of(2, 0), "2024-01-01"),
        (units(60), claims_of(59, 1), "2024-06-30"),
        (units(60), claims_of(60, 1), "2024-06-30"),
        (units(9), "U1,2024-02-01,,,,", "2024-06-30"),
    ],
    ids=["none", "one claim", "one unit", "its claim", "day 0", "first day", "nearly all", "all", "bare"],
)
@pytest.mark.parametrize(
    "limits", ["", "[warranty]\nage_limit_days = 120\nusage_limit = 1000"], ids=["", "limits"]
)
def test_degenerate_fleets_give_sensible_rows(tmp_path, sales, claims, as_of, limits):
    tables = results(
        write_project(tmp_path, limits, sales=sales, claims=CLAIM_HEADER + claims, survey=SURVEY), as_of
    )
    assert invalid_curves(tables["curves"]) is None
    assert (tables["curves"]["upper"] > 0).all()
    assert pooled(tables["curves"], scale="age")["claims"].max() == len(claims.split())
    for name, frame in tables.items():
        if isinstance(frame, pl.DataFrame):
            assert all(column.is_finite().all() for column in frame.select(pl.col(pl.Float64))), name


def test_age_curve_hazard_and_censoring_by_hand(tmp_path):
    sales = "unit_id,sale_date\nA,2024-01-01\nB,2024-01-01\nC,2024-02-20\nD,2024-02-20\nE,2024-02-29"
    claims = "unit_id,failure_date\nE,2024-02-29\nC,2024-02-29\nA,2024-01-31\nA,2024-02-10"
    config = write_project(tmp_path, "[analysis]\nage_grid = [0, 9, 59]", sales=sales, claims=claims)
    tables = results(config, "2024-02-29", "curves", "censoring")
    curve = pooled(tables["curves"], estimator="moment")
    assert curve["t", "claims", "exposure"].rows() == [(0, 1, 5), (9, 2, 4), (59, 3, 2)]
    np.testing.assert_allclose(curve["cdf"], [1 / 5, 1 / 5 + 1 / 4, 1 / 5 + 1 / 4 + 1 / 2])
    assert curve["hazard"][2] == pytest.approx(np.log(0.55 / 0.05) / 50)
    assert not curve["reliable"].any()
    np.testing.assert_allclose(pooled(tables["censoring"], stratum="2024-02")["survival"], [1, 2 / 3, 0])


def test_the_usage_limit_censors_the_age_scale_and_the_age_limit_the_usage_scale(tmp_path):
    settings = "warranty = { age_limit_days = 60, usage_limit = 900 }\n"
    settings += "analysis = { age_grid = [30, 60], usage_grid = [900] }"
    claims = "unit_id,failure_date,usage\nU1,2024-01-31,300\nU2,2024-02-01,800"
    config = write_project(tmp_path, settings, sales=units(30), claims=claims, survey=SURVEY)
    curves = pooled(results(config, "2024-06-30", "curves")["curves"], estimator="moment")
    # At 30 miles a day a unit is inside the limit up to day 30; at 10 a day it never gets past 600 miles.
    np.testing.assert_allclose(curves.filter(scale="age")["cdf"], [1 / 30, 1 / 30 + 1 / 20])
    np.testing.assert_allclose(curves.filter(scale="usage")["cdf"], [1 / 20 + 1 / 10])


REPEATS = """
    unit_id,failure_date,mode,cost
    U0,2024-01-05,Gear,100
    U0,2024-01-09,Belt,50
    U0,2024-01-20,Gear,-30
    U1,2024-01-07,Belt,80
    U2,2024-01-08,Belt,10
    U2,2024-01-08,Gear,20
"""


@pytest.fixture(scope="module")
def repeats(tmp_path_factory):
    folder = tmp_path_factory.mktemp("repeats")
    return results(
        write_project(folder, "[analysis]\nage_grid = [7, 30]", sales=units(10), claims=REPEATS), "2024-01-31"
    )


def test_claim_rates_are_means_over_units_with_their_variance(repeats):
    row = pooled(repeats["claim_rates"], basis="covered", t=30).row(0, named=True)
    for name, per_unit in (("claims_per_unit", [2, 1, 2]), ("cost_per_unit", [120, 80, 30])):
        every = np.pad(per_unit, (0, 7))
        assert (row[name], row[f"{name}_se"]) == pytest.approx((every.mean(), every.std() / np.sqrt(10)))
        assert row[f"{name}_lower"] < row[name] < row[f"{name}_upper"]


def test_a_modes_curve_counts_each_units_first_claim_of_that_mode(repeats):
    curves = repeats["curves"].filter(estimator="moment", t=30)
    assert dict(curves["mode", "cdf"].rows()) == pytest.approx({"(all)": 0.3, "Gear": 0.2, "Belt": 0.3})


def test_competing_modes_share_the_first_failures(repeats):
    rows = repeats["cumulative_incidence"].filter(t=30)
    assert dict(rows["mode", "cdf"].rows()) == pytest.approx({"(all)": 0.3, "Gear": 0.15, "Belt": 0.15})


def test_a_pair_of_modes(repeats):
    rows = repeats["mode_pairs"].filter(mode_a="Belt", mode_b="Gear").sort("t_a", "t_b")
    np.testing.assert_allclose(rows["cdf"], [0.1, 0.1, 0.2, 0.2])
    assert rows["cdf_if_independent"][-1] == pytest.approx(0.06)


def test_a_segment_has_the_curve_of_its_own_units(tmp_path):
    sales = "unit_id,sale_date,region\n" + "".join(f"U{n},2024-01-01,{'NS'[n > 3]}\n" for n in range(10))
    config = write_project(
        tmp_path,
        '[analysis]\nsegments = ["region"]',
        sales=sales,
        claims="unit_id,failure_date\nU0,2024-01-05",
    )
    curves = results(config, "2024-01-31", "curves")["curves"].filter(estimator="ml", t=30)
    assert dict(curves["segment", "cdf"].rows()) == pytest.approx(
        {"(all)": 0.1, "region=N": 0.25, "region=S": 0}
    )
