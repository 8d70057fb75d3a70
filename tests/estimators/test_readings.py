"""Limits, hazards and lives that are read off a curve."""

import numpy as np
import pytest
from scipy import stats

from estimators.counts import Counts
from estimators.curve_readings import cumulative_hazard, lives
from estimators.exposure import Exposure
from estimators.intervals import no_event_bound, probability_limits
from estimators.missing_readings import stand_ins
from estimators.places import Places


def test_limits_at_zero_and_one_are_those_of_clopper_and_pearson():
    lower, upper = probability_limits(np.array([0.0, 1.0]), np.zeros(2), np.full(2, 50.0), 0.95)
    for failed, found in ((0, (lower[0], upper[0])), (50, (lower[1], upper[1]))):
        assert found == pytest.approx(tuple(stats.binomtest(failed, 50).proportion_ci(0.95)))


def test_logit_limits_by_hand():
    # 20 of 100: the log odds are -1.3863, with standard error 0.25.
    found = probability_limits(np.array([0.2]), np.array([0.04]), np.array([100.0]), 0.95)
    np.testing.assert_allclose(np.ravel(found), [0.13282, 0.28981], atol=1e-5)


def test_bound_on_a_rate_with_no_events():
    assert no_event_bound(np.array([200.0]), 0.95)[0] == pytest.approx(stats.chi2.ppf(0.975, 2) / 2 / 200)


def test_cumulative_hazard_stays_finite_when_all_fail():
    found = cumulative_hazard(Places.where(np.ones((1, 3))), np.array([0.5, 0.25, 0.25]), np.array([1, 2, 3]))
    np.testing.assert_allclose(found[0], [np.log(2), np.log(4), np.log(4) + 1])


def test_lives_cover_the_true_quantile_and_stop_where_the_curve_does():
    random, size = np.random.default_rng(0), 3000
    times = np.ceil(random.exponential(5000, (600, size))).astype(int)
    counts = np.array([np.bincount(row[row < 400], minlength=400) for row in times], dtype=float)
    exposure = Exposure(np.array([size * 1.0]), np.full((1, 400), size * 1.0))
    found = lives(Counts.from_dense(counts), exposure, np.array([0.05, 0.2]), 0.95)
    true = -5000 * np.log(0.95)
    assert set(found.fraction) == {0.05}
    np.testing.assert_array_equal(found.point, np.sort(times)[:, 149])
    assert ((found.lower <= true) & (true <= found.upper)).mean() == pytest.approx(0.95, abs=0.025)


def test_claims_with_a_reading_stand_in_for_those_of_similar_age():
    age, quantity = np.array([0, 1, 2, 1, 3]), np.array([5.0, 5, 5, 5, 3])
    weights, _ = stand_ins(0 * age, age, quantity, np.array([True, True, True, False, False]), 1)
    np.testing.assert_allclose(weights, [1, 2, 8 / 5, 0, 0])
