import numpy as np
import pytest
from scipy import optimize, stats

from estimators.lifetime import quantities
from estimators.lifetime.bounds import cdf_bound, rate_bound, rate_limits
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.fitting import fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.likelihood_ratio import joint_region, likelihood_ratio_limits
from estimators.lifetime.wald import wald

TIME, COUNT = np.array([12.0, 31, 44, 70, 80]), np.array([1, 1, 2, 1, 300])
FAILED = TIME < 80
FIT = fit_life_table(LifeTable.from_events(TIME, FAILED, COUNT), FAMILIES["weibull"])


def deviance(scale, shape):
    terms = FAILED * (np.log(shape / TIME) + shape * np.log(TIME / scale)) - (TIME / scale) ** shape
    return 2 * (FIT.log_likelihood - COUNT @ terms)


@pytest.mark.parametrize(
    ("quantity", "scale_for"),
    [
        (quantities.parameter(FIT, "scale"), lambda scale, shape: scale),
        (quantities.quantile(FIT, 0.1), lambda life, shape: life / (-np.log(0.9)) ** (1 / shape)),
        (quantities.cdf(FIT, 200.0), lambda share, shape: 200 / (-np.log1p(-share)) ** (1 / shape)),
    ],
)
def test_likelihood_ratio_limits_lie_where_the_profile_crosses(quantity, scale_for):
    lower, upper = likelihood_ratio_limits(FIT, quantity, 0.95)
    assert lower < wald(FIT, quantity, 0.95).value < upper
    for limit in (lower, upper):
        profile = optimize.minimize_scalar(lambda k, at=limit: deviance(scale_for(at, k), k), bounds=(0.1, 8))
        assert profile.fun == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_the_joint_region_is_a_contour_around_the_estimate():
    outline = joint_region(FIT, 0.9)
    heights = [deviance(*point) for point in zip(outline["scale"], outline["shape"], strict=True)]
    np.testing.assert_allclose(heights, stats.chi2.ppf(0.9, 2), atol=1e-5)
    assert outline["shape"].min() < FIT.parameters["shape"] < outline["shape"].max()


def test_a_side_that_the_data_leave_open_has_no_limit():
    time = np.array([1.0, 2, 3, 4, 6, 7])
    fit = fit_life_table(LifeTable.from_intervals(time, time, truncated_above=10), FAMILIES["exponential"])
    lower, upper = likelihood_ratio_limits(fit, quantities.parameter(fit, "rate"), 0.95)
    assert lower == 0
    at_upper = stats.truncexpon(10 * upper, scale=1 / upper).logpdf(time).sum()
    assert 2 * (fit.log_likelihood - at_upper) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_wald_errors_of_a_complete_lognormal_sample_are_the_textbook_ones():
    logs = np.random.default_rng(0).normal(3, 0.5, 40)
    fit = fit_life_table(LifeTable.from_events(np.exp(logs)), FAMILIES["lognormal"])
    z, error = stats.norm.ppf(0.1), logs.std() / np.sqrt(40)
    assert wald(fit, quantities.parameter(fit, "mu"), 0.95).se == pytest.approx(error, rel=1e-5)
    life = wald(fit, quantities.quantile(fit, 0.1), 0.95)
    expected = logs.mean() + z * logs.std() + 1.959964 * error * np.sqrt(1 + z**2 / 2)
    assert np.log(life.upper) == pytest.approx(expected, rel=1e-6)


def test_bounds_without_a_failure():
    table = LifeTable.from_events([100.0], False, 59)
    assert rate_bound(table, 1, 0.95) == pytest.approx(-np.log(0.05) / 5900)
    assert rate_bound(table, 2, 0.95) == pytest.approx(np.sqrt(-np.log(0.05) / 59) / 100)
    assert cdf_bound(table, 100, 0.95) == pytest.approx(1 - 0.05 ** (1 / 59))
    assert cdf_bound(table, 101, 0.95) == 1


def test_rate_limits_are_called_exact_only_for_a_test_that_ended_on_a_failure():
    ended_on_failure = LifeTable.from_events([2, 5, 5], [True, True, False], [1, 1, 8])
    assert rate_limits(ended_on_failure, 1, 0.9).exact
    timed = rate_limits(LifeTable.from_events([2, 5, 6], [True, True, False], [1, 1, 8]), 1, 0.9)
    assert not timed.exact
    assert timed.upper == pytest.approx(stats.chi2.ppf(0.95, 6) / (2 * 55))
