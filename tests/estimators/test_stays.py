"""Exposure with units' own ends, against a count unit by unit; and stops in claims, against smooth rates."""

import numpy as np
import pytest

from estimators.claims_stop import abrupt_stops
from estimators.removals import removal_hazard
from estimators.stays import Leaving, Stays


@pytest.mark.parametrize("seed", range(4))
def test_exposure_equals_a_count_unit_by_unit(seed):
    random, ages, rows = np.random.default_rng(seed), 300, 40
    age, last = random.integers(0, 400, rows), random.integers(0, 350, rows)
    removed, units = (random.random(rows) < 0.5) & (last <= age), random.random(rows)
    leaving = Leaving(0.001, random.random(100) / 100)
    stays, edges = Stays(age, last, removed, units, leaving), np.array([0, 1, 7, 100, ages])
    recorded, group = random.random(400), np.arange(400) // 30

    by_time, on_file = np.zeros((251, 4)), np.zeros((14, ages))
    for now, end, gone, present in zip(age, last, removed, units, strict=True):
        for t in range(min(end + 1, ages)):
            if -50 <= t - now <= 200:
                by_time[t - now + 50, np.searchsorted(edges, t, "right") - 1] += present
            if t <= now:
                on_file[group[now], t] += present * recorded[now - t]
            if not gone:
                present *= np.exp(-0.001 - (t > now) * leaving.recorded[min(t, 99)])

    np.testing.assert_allclose(stays.by_time(edges, -50, 200), by_time)
    np.testing.assert_allclose(stays.on_file(recorded, group, 14, ages), on_file)


def test_the_rate_of_removal_follows_age_and_allows_for_young_units():
    random, size = np.random.default_rng(0), 200_000
    removal = np.where(
        (first := random.geometric(0.002, size) - 1) < 12, first, 11 + random.geometric(0.02, size)
    )
    seen = np.minimum(removal, now := random.integers(0, 36, size))
    hazard = removal_hazard(np.bincount(seen) * 1.0, np.bincount(seen, removal <= now), 3)
    np.testing.assert_allclose(hazard[[1, 10, 13, 25]], [0.002, 0.002, 0.02, 0.02], rtol=0.12)
    assert hazard[-1] == pytest.approx(0.02, rel=0.2)


AGES = np.arange(1096) + 0.5
EXPOSURE = 1 - AGES / 1800
SMOOTH = {
    "constant": np.ones(1096),
    "early failures": AGES**-0.7,
    "early failures that pass": np.exp(-AGES / 60),
    "a weak minority wears out": AGES**2 * np.exp(-((AGES / 300) ** 3)),
    "the same beside a trickle": AGES**2 * np.exp(-((AGES / 300) ** 3)) + 500,
}


def drawn(rate, claims, rows=200):
    mean = rate * EXPOSURE
    return np.random.default_rng(claims).poisson(claims * mean / mean.sum(), (rows, 1096)).astype(float)


@pytest.mark.parametrize("claims", [30, 300, 30_000])
@pytest.mark.parametrize("name", SMOOTH)
def test_claims_that_taper_are_no_stop(name, claims):
    assert len(abrupt_stops(drawn(SMOOTH[name], claims, 60), EXPOSURE, 55)) == 0


@pytest.mark.parametrize(("claims", "goodwill"), [(150, 0), (500, 0.05), (30_000, 0.1)])
@pytest.mark.parametrize("power", [-0.3, 0, 1.5])
def test_a_stop_is_found_where_it_is(power, claims, goodwill):
    found = abrupt_stops(drawn(AGES**power * np.where(AGES < 731, 1, goodwill), claims, 40), EXPOSURE, 55)
    assert sum(drop.earliest <= 730 <= drop.latest < drop.earliest + 150 for drop in found.values()) >= 34


def test_records_kept_by_the_quarter_are_no_stop():
    counts = np.zeros((1, 15))
    counts[0, 3::3] = 5000
    assert not abrupt_stops(counts, np.ones(15), 2)


@pytest.mark.parametrize("spikes", [[600], [300, 301], [500, 520, 540]])
def test_many_claims_at_one_point_neither_make_a_stop_nor_hide_one(spikes):
    going_on, stopping = drawn(np.ones(1096), 300, 20), drawn(1.0 * (AGES < 731), 1000, 20)
    going_on[:, spikes] = stopping[:, spikes] = 3000
    assert not abrupt_stops(going_on, EXPOSURE, 55)
    found = abrupt_stops(stopping, EXPOSURE, 55)
    assert sum(drop.earliest <= 730 <= drop.latest for drop in found.values()) >= 17


def test_among_thousands_of_rare_modes_only_a_real_stop_counts():
    counts = np.vstack([drawn(1.0 * (AGES < 731), 400, 1), drawn(AGES**0.2, 30, 4000)])
    assert len(abrupt_stops(counts, EXPOSURE, 55)) > 1
    assert list(abrupt_stops(counts, EXPOSURE, 55, searched=len(counts))) == [0]
