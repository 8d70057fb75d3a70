import numpy as np
import pytest
from scipy import stats

from estimators.forecast.limits import Spread, prediction_limits, whole_claims


def limits(value, rate_variance, process_variance, one_more=0.0, confidence=0.95):
    value, zero = np.asarray(value, dtype=float), np.zeros(len(value))
    spread = Spread(
        abs(value), zero + rate_variance, zero + process_variance, np.array([zero + one_more] * 2)
    )
    return prediction_limits(value, spread, confidence)


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.999])
def test_with_known_rates_the_limits_are_poissons(confidence):
    mean = np.geomspace(0.01, 1e5, 300)
    lower, upper = whole_claims(mean, *limits(mean, 0, mean, confidence=confidence))
    held = stats.poisson.cdf(upper, mean) - stats.poisson.cdf(lower - 1, mean)
    assert held.min() > confidence - 0.2 * (1 - confidence) - 0.002
    assert held[mean > 10_000] == pytest.approx(confidence, abs=0.01)


def test_with_no_chance_left_the_limits_are_lognormal():
    lower, upper = limits([100], 50.0**2, 1e-9)
    assert [lower[0], upper[0]] == pytest.approx(stats.lognorm(0.5, scale=100).interval(0.95))


def test_credits_mirror_charges():
    lower, upper = limits([100, -100], 400, 900, one_more=2)
    assert (lower[1], upper[1]) == pytest.approx((-upper[0], -lower[0]))


def test_no_claim_yet_still_has_the_exact_upper_bound():
    lower, upper = limits([0], 0, 0, one_more=1000)
    assert lower[0] == 0
    assert upper[0] == pytest.approx(1000 * stats.gamma(1).ppf(0.975), rel=0.05)


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.9999])
def test_many_limits_at_once_are_those_of_the_gamma_distribution(confidence):
    size = np.exp(np.random.default_rng(0).uniform(-22, 2.6, 5000))
    lower, upper = prediction_limits(size, Spread(size, 0 * size, size, np.zeros((2, 5000))), confidence)
    least, most = stats.gamma.interval(confidence, size)
    np.testing.assert_allclose(lower / size, np.minimum(least / size, 1), atol=1e-7)
    np.testing.assert_allclose(upper / size, np.maximum(most / size, 1), rtol=1e-5)
