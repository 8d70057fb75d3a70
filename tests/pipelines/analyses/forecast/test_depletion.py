"""A mode that strikes a unit once uses units up. Each case has a constant hazard, and is worked by hand."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import warranty_curves as wc
from tests.plain_fleet import total

AS_OF, YEAR, UNITS = date(2024, 12, 31), 365, 4000


def cohort(name, years_ago, units=UNITS):
    ids = [f"{name}{number}" for number in range(units)]
    return pl.DataFrame(
        {"unit_id": ids, "sale_date": np.full(units, np.datetime64(AS_OF) - years_ago * YEAR)}
    )


def claims_at(sales, unit, years, mode):
    failed = sales["sale_date"].to_numpy()[unit] + np.rint(years * YEAR).astype(int)
    claims = pl.DataFrame({"unit_id": sales["unit_id"].gather(unit), "failure_date": failed, "mode": mode})
    return claims.filter(years <= 2, pl.col("failure_date") <= AS_OF)


def once(sales):
    """Each year, half of the survivors fail. The lives are the exact quantiles."""
    unit = np.arange(len(sales))
    return claims_at(sales, unit, -np.log2((unit + 0.5) / len(sales)), "Seal")


def again(sales):
    """Each year has a claim for every second unit. It falls on any unit, whether or not that has had one."""
    unit = np.random.default_rng(0).integers(0, len(sales), len(sales))
    return claims_at(sales, unit, 2 * (np.arange(len(sales)) + 0.5) / len(sales), "Fuse")


def estimated(sales, claims):
    claims = claims.with_row_index("claim_id")
    return wc.estimate(sales, claims, as_of=AS_OF, warranty={"age_limit_days": 2 * YEAR})


@pytest.fixture(scope="module")
def one_year_old():
    sales = cohort("A", 1)
    return estimated(sales, pl.concat([once(sales), again(sales)]))


def test_when_half_have_failed_the_second_year_takes_half_of_the_rest(one_year_old):
    assert total(one_year_old.reserves, mode="Seal")["claims"] == pytest.approx(UNITS / 4, rel=0.04)


def test_a_mode_that_may_repeat_claims_as_much_in_the_second_year_as_in_the_first(one_year_old):
    assert total(one_year_old.reserves, mode="Fuse")["claims"] == pytest.approx(UNITS / 2, rel=0.04)


def test_the_claims_of_each_month_fall_with_the_survivors(one_year_old):
    months = one_year_old.forecasts.filter(product="(all)", mode="Seal").head(12)
    days = np.cumsum([0, *months["month"].dt.month_end().dt.day()])
    survivors = UNITS / 2 * 0.5 ** (days / YEAR)
    assert months["claims"].to_list() == pytest.approx(-np.diff(survivors), rel=0.06)


@pytest.mark.parametrize(("mode", "claims"), [("Seal", 1 - 0.5**2), ("Fuse", 2 * 0.5)])
def test_the_next_unit_starts_with_nothing_used_up(one_year_old, mode, claims):
    accrual = total(one_year_old.accruals, mode=mode, next_unit=True)
    assert accrual["claims_per_unit"] == pytest.approx(claims, rel=0.04)


def test_young_units_follow_old_ones_that_have_been_through_their_cover():
    old, young = cohort("A", 2), cohort("B", 1, 2 * UNITS)
    results = estimated(pl.concat([old, young]), pl.concat([once(old), once(young)]))
    assert total(results.reserves)["claims"] == pytest.approx(2 * UNITS / 4, rel=0.03)
    # In the end, three in four of either age have failed.
    accruals = results.accruals.filter(product="(all)", mode="(all)")
    assert accruals["claims_per_unit"].to_list() == pytest.approx([0.75] * 3, rel=0.02)
