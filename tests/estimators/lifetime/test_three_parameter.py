"""The Weibull with a location, against SciPy."""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import warranty_curves as wc
from estimators.lifetime.fitting import fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.three_parameter import WEIBULL_3P


def lives(shape, location, size=100, seed=0):
    return location + 50 * np.random.default_rng(seed).weibull(shape, size)


def test_a_stated_life_is_scipys():
    life, peer = (
        wc.distribution("Weibull_3P", scale=50, shape=1.5, location=20),
        stats.weibull_min(1.5, 20, 50),
    )
    t = np.array([5, 20.5, 60, 300])
    np.testing.assert_allclose([life.cdf(t), life.density(t)], [peer.cdf(t), peer.pdf(t)])
    np.testing.assert_allclose(
        [life.mean, life.sd, life.quantile(0.1)], [peer.mean(), peer.std(), peer.ppf(0.1)]
    )


@pytest.mark.parametrize("kind", ["complete", "censored", "intervals"])
def test_the_fit_is_scipys(kind):
    t = lives(2.5, 100)
    lower, upper = {
        "complete": (t, t),
        "censored": (np.minimum(t, 150), np.where(t < 150, t, np.inf)),
        "intervals": (t // 5 * 5, t // 5 * 5 + 5),
    }[kind]
    data = stats.CensoredData.interval_censored(lower, upper)
    shape, location, scale = stats.weibull_min.fit(data, 2.5, loc=95, scale=50)
    fit = fit_life_table(LifeTable.from_intervals(lower, upper), WEIBULL_3P)
    assert fit.parameters == pytest.approx({"scale": scale, "shape": shape, "location": location}, rel=1e-4)


def test_the_locations_limits_follow_its_profile_and_end_at_the_first_failure():
    t = lives(1.6, 100, 60)
    result = wc.fit(pl.DataFrame({"time": t}), "weibull-3p", quantiles=()).to_dict()

    def above_limit(location):
        best = stats.weibull_min.logpdf(t, *stats.weibull_min.fit(t, 2, floc=location, scale=50)).sum()
        return best - result["log_likelihood"] + stats.chi2.ppf(0.95, 1) / 2

    lower = optimize.brentq(above_limit, 0, result["parameters"]["location"], xtol=1e-3)
    assert result["intervals"]["location"]["likelihood_ratio"] == pytest.approx([lower, t.min()], rel=1e-4)
    assert "Take the limits as rough" in result["notes"][-1]


@pytest.mark.parametrize(
    ("t", "code"), [(lives(0.7, 100), "unbounded_likelihood"), (200 - lives(1.5, 0), "no_location")]
)
def test_a_likelihood_without_a_maximum_gives_a_reason_and_no_numbers(t, code):
    result = wc.fit(pl.DataFrame({"time": t}), "weibull-3p").to_dict()
    assert (result["converged"], result["parameters"], result["code"]) == (False, None, code)
    assert "Fit the plain weibull" in result["reason"]
