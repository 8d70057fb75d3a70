"""Changes in the records are allowed for, listed as such, and never blamed on production."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest

from tests.plain_fleet import AS_OF, COVER, plain_fleet, total

pytestmark = pytest.mark.system

FLEET = plain_fleet(10, 20_000)
FAILED, REPORTED = pl.col("failure_date"), pl.col("report_date")
ON_FILE = FLEET.claims.filter(REPORTED <= AS_OF)
END, MIGRATION, LOCKDOWN = date(2024, 9, 30), date(2023, 7, 1), date(2024, 10, 1)


def cut_short():
    return ON_FILE.filter(REPORTED <= END)


def renamed():
    old = (pl.col("mode") == "Pump") & (date(2024, 6, 1) > REPORTED)
    return ON_FILE.with_columns(mode=pl.when(old).then(pl.lit("PMP")).otherwise("mode"))


def migrated_by_report():
    return ON_FILE.filter(REPORTED >= MIGRATION)


def migrated_by_failure():
    return ON_FILE.filter(FAILED >= MIGRATION)


def locked_down(first, last):
    """Four in five repairs of those days are put off until the two months after, if cover lasts so long."""
    random, days = np.random.default_rng(0), (last - first).days + 1
    put_off = FAILED.is_between(first, last) & pl.Series(random.random(len(FLEET.claims)) < 0.8)
    wait = (last + timedelta(1) - FAILED) + pl.duration(days=(FAILED - first).dt.total_days() * 60 // days)
    wait = pl.when(put_off).then(wait).otherwise(timedelta(0))
    claims = FLEET.claims.with_columns(failure_date=FAILED + wait, report_date=REPORTED + wait)
    covered = claims.join(FLEET.sales, "unit_id").filter(FAILED - pl.col("sale_date") <= timedelta(COVER))
    return covered.select(claims.columns)


def past_lockdown():
    return locked_down(date(2024, 3, 1), date(2024, 5, 31)).filter(REPORTED <= AS_OF)


def present_lockdown():
    return locked_down(LOCKDOWN, AS_OF).filter(REPORTED <= AS_OF)


@pytest.fixture(scope="module")
def sound():
    return FLEET.estimate()


def reserve(results, **conditions):
    return total(results.reserves, **conditions)["cost"]


def cost_since(day):
    return ON_FILE.filter(day < REPORTED)["cost"].sum()


def test_a_sound_fleet_has_no_change_in_its_records(sound):
    assert "records" not in sound.signals["kind"]
    row, later = total(sound.reserves), FLEET.claims.filter(REPORTED > AS_OF)
    assert row["cost_lower"] < later["cost"].sum() < row["cost_upper"]


def test_with_a_stated_end_the_reserve_holds_all_that_is_not_on_file(sound):
    results = FLEET.estimate(cut_short(), {"end_date": END})
    assert reserve(results) == pytest.approx(reserve(sound) + cost_since(END), rel=0.1)
    # For the 92 days that are missing, 8,000 units were in cover, each with a fifth of a claim a year.
    claims = total(results.reserves)["claims"] - total(sound.reserves)["claims"]
    assert claims == pytest.approx(92 / 365 * 0.2 * 8000, rel=0.2)
    assert results.signals.filter(pl.col("level") == "alert").is_empty()
    assert "records" not in results.signals["kind"]


def test_with_its_old_code_stated_a_renamed_mode_has_the_reserve_that_it_had(sound):
    results = FLEET.estimate(renamed(), {"renamed_modes": {"pmp": "Pump"}})
    found, wanted = (
        dict(each.reserves.filter(product="Car")["mode", "cost"].rows()) for each in (results, sound)
    )
    assert found == pytest.approx(wanted)
    assert "records" not in results.signals["kind"]


@pytest.fixture(
    scope="module",
    params=[cut_short, renamed, migrated_by_report, migrated_by_failure, past_lockdown, present_lockdown],
)
def unstated(request):
    return request.param, FLEET.estimate(request.param())


def test_an_unstated_change_leaves_the_reserve_near_that_of_the_sound_file(sound, unstated):
    change, results = unstated
    # Claims that the file lacks at its end, or that are still put off, are owed as well.
    to_come = [x.filter(REPORTED > AS_OF)["cost"].sum() for x in (locked_down(LOCKDOWN, AS_OF), FLEET.claims)]
    owed = {cut_short: cost_since(END), present_lockdown: to_come[0] - to_come[1]}.get(change, 0.0)
    assert reserve(results) == pytest.approx(reserve(sound) + owed, rel=0.1)


def test_an_unstated_change_is_listed_and_not_blamed_on_production(unstated):
    kinds = set(unstated[1].signals["kind"])
    assert "records" in kinds
    assert not kinds & {"batch", "step", "drift"}
