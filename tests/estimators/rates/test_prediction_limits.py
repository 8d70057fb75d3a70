import numpy as np
import pytest
from scipy import stats

from estimators.rates.limits import Figures, prediction_limits, whole_claims


def limits(value, rate_variance, process_variance, one_more=0.0, confidence=0.95, common_error=0.0):
    value, zero = np.asarray(value, dtype=float), np.zeros(len(value))
    errors = (zero + each for each in (rate_variance, common_error, process_variance, one_more, one_more))
    return prediction_limits(Figures(value, abs(value), *errors), confidence)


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
    lower, upper = limits(size, 0, size, confidence=confidence)
    least, most = stats.gamma.interval(confidence, size)
    np.testing.assert_allclose(lower / size, np.minimum(least / size, 1), atol=1e-7)
    np.testing.assert_allclose(upper / size, np.maximum(most / size, 1), rtol=1e-5)


def test_over_products_a_common_error_adds_up_and_their_own_errors_add_in_squares():
    both = Figures.none(1)
    for _ in range(2):
        both.add(Figures(*np.array([100, 100, 30.0**2, 10, 1e-9, 0, 0])[:, None]), slice(None))
    error = np.sqrt(2 * 30**2 + (2 * 10) ** 2)
    found = np.concatenate(prediction_limits(both, 0.95))
    assert found == pytest.approx(stats.lognorm(error / 200, scale=200).interval(0.95))
