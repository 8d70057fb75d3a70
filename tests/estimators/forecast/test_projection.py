from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from estimators.age_cells import cell_edges, cell_of, middles
from estimators.forecast.projection import Experience, observed_cells, project
from estimators.forecast.usage_limit import Readings, share_inside
from estimators.usage import UsageRates

EDGES = cell_edges(731, 1 / 16, 9)
AGES, WIDTHS = middles(EDGES), np.diff(EDGES).astype(float)


def young_fleet(rate, units=1e6, once=False):
    """Steady sales for 300 days, with exactly the expected claims. Returns the exposure to come too."""
    exposure = units * np.clip(1 - AGES / 300, 0, 1) * WIDTHS
    past = Experience(AGES, WIDTHS, exposure, (rate * exposure)[None], np.array([once]), np.array([False]))
    return past, (units * WIDTHS - exposure)[None]


def projected(past, to_come):
    result = project(past, to_come, observed_cells(past.exposure, to_come[0]), None)
    return (result.own_rate * result.observed + result.modelled_rate)[0] @ to_come[0], result


@pytest.mark.parametrize("shape", [0.6, 1.0, 2.5])
def test_a_power_of_age_is_continued(shape):
    rate = 1e-4 * (AGES / 300) ** (shape - 1)
    past, to_come = young_fleet(rate)
    assert projected(past, to_come)[0] == pytest.approx(rate @ to_come[0], rel=0.01)


def test_a_mode_that_strikes_once_uses_up_the_fleet():
    density = stats.weibull_min(2, scale=500).pdf(AGES)
    past, to_come = young_fleet(density, once=True)
    assert projected(past, to_come)[0] == pytest.approx(density @ to_come[0], rel=0.01)


def test_a_bent_curve_is_continued_along_its_latest_slope():
    rate = 1e-4 * np.maximum((AGES / 80) ** -0.5, AGES / 80)
    past, to_come = young_fleet(rate)
    assert projected(past, to_come)[0] == pytest.approx(rate @ to_come[0], rel=0.05)


def test_observed_ages_keep_their_own_rates():
    rate = np.where((AGES > 100) & (AGES < 130), 5e-4, 1e-4)
    result = projected(*young_fleet(rate))[1]
    assert result.observed.tolist() == (AGES <= 285).tolist()
    assert result.own_rate[0, result.observed] == pytest.approx(rate[result.observed])
    assert not result.modelled_rate[0, result.observed].any()


@pytest.mark.parametrize("age", [20, 150, 250, 295])
def test_the_influence_of_a_claim_is_the_derivative_of_the_forecast(age):
    past, to_come = young_fleet(1e-4 * (AGES / 300) ** 0.5, units=2e4)
    value, result = projected(past, to_come)
    cell = cell_of(np.array([age]), EDGES)[0]
    counts = past.counts.copy()
    counts[0, cell] += 0.01
    slope = (projected(replace(past, counts=counts), to_come)[0] - value) / 0.01
    assert result.direct[cell, 0] + result.through_model[0, cell, 0] == pytest.approx(slope, rel=0.02)


@pytest.mark.parametrize("power", [0, 2])
@pytest.mark.parametrize("surveyed", [True, False])
def test_the_share_within_the_usage_limit_matches_the_lognormal_formula(power, surveyed):
    random, sigma, limit = np.random.default_rng(1), 0.5, 400.0
    # Weighting a lognormal by a power moves its mean.
    claimants = stats.lognorm(sigma, scale=np.exp(power * sigma**2))
    rate, cell = claimants.rvs(20_000, random), cell_of(random.integers(14, 300, 20_000), EDGES)
    seen = rate * AGES[cell] <= limit
    readings = Readings(np.zeros(seen.sum(), dtype=int), cell[seen], rate[seen], np.ones(seen.sum()))
    survey = UsageRates.surveyed("survey", random.lognormal(0, sigma, 20_000)) if surveyed else None
    inside = share_inside(readings, survey, limit, AGES, 1)
    assert inside.share[0] == pytest.approx(claimants.cdf(limit / AGES), abs=0.025)


def test_a_few_readings_do_not_stand_in_for_a_survey():
    readings = Readings(np.zeros(5, dtype=int), np.full(5, 40), np.arange(1.0, 6), np.ones(5))
    assert share_inside(readings, None, 400.0, AGES, 1) is None
