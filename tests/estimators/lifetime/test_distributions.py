import numpy as np
import pytest
from scipy import integrate, special, stats

from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.distribution import Distribution

PEERS = [
    ("exponential", {"rate": 0.02}, stats.expon(scale=50)),
    ("rayleigh", {"rate": 0.02}, stats.rayleigh(scale=50 / np.sqrt(2))),
    ("weibull", {"scale": 3e7, "shape": 0.4}, stats.weibull_min(0.4, scale=3e7)),
    ("weibull", {"scale": 2e-5, "shape": 40}, stats.weibull_min(40, scale=2e-5)),
    ("lognormal", {"mu": 2, "sigma": 1.5}, stats.lognorm(1.5, scale=np.exp(2))),
    ("loglogistic", {"scale": 9, "shape": 3.5}, stats.fisk(3.5, scale=9)),
    ("gamma", {"scale": 7, "shape": 0.3}, stats.gamma(0.3, scale=7)),
    ("gamma", {"scale": 7, "shape": 500}, stats.gamma(500, scale=7)),
]
SHARES = np.array([1e-9, 0.01, 0.5, 0.999])
TWO = {"scale_1": 5, "shape_1": 0.8, "scale_2": 40, "shape_2": 4}
EARLY, LATE = stats.weibull_min(0.8, scale=5), stats.weibull_min(4, scale=40)


@pytest.mark.parametrize(("name", "parameters", "peer"), PEERS)
def test_functions_match_scipy(name, parameters, peer):
    ours, t = Distribution.of(FAMILIES[name], **parameters), peer.ppf(SHARES)
    np.testing.assert_allclose(ours.quantile(SHARES), t, rtol=1e-6)
    np.testing.assert_allclose(ours.cdf(t), peer.cdf(t), rtol=1e-8)
    np.testing.assert_allclose(ours.density(t), peer.pdf(t), rtol=1e-8)
    np.testing.assert_allclose(ours.hazard(t), peer.pdf(t) / peer.sf(t), rtol=1e-8)
    np.testing.assert_allclose(ours.cumulative_hazard(t), -peer.logsf(t), rtol=1e-6)
    np.testing.assert_allclose([ours.moment(1), ours.moment(2)], [peer.moment(1), peer.moment(2)], rtol=1e-7)
    beyond_median = integrate.quad(peer.isf, 0, 0.5, epsabs=0)[0] / 0.5 - t[2]
    np.testing.assert_allclose(ours.mean_residual_life(t[2]), beyond_median, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "parameters", "survival"),
    [
        ("weibull-lfp", {"scale": 5, "shape": 0.8, "fraction": 0.6}, lambda t: 1 - 0.6 * EARLY.cdf(t)),
        ("weibull-mixture", TWO | {"fraction": 0.2}, lambda t: 0.2 * EARLY.sf(t) + 0.8 * LATE.sf(t)),
        ("weibull-competing", TWO, lambda t: EARLY.sf(t) * LATE.sf(t)),
    ],
)
def test_compounds_match_their_definitions(name, parameters, survival):
    ours, t = Distribution.of(FAMILIES[name], **parameters), np.array([0.1, 3, 20, 35])
    np.testing.assert_allclose(ours.cdf(t), 1 - survival(t), rtol=1e-10)
    np.testing.assert_allclose(ours.cumulative_hazard(t), -np.log(survival(t)), rtol=1e-10)
    np.testing.assert_allclose(ours.density(t), (survival(t - 1e-5) - survival(t + 1e-5)) / 2e-5, rtol=1e-5)
    np.testing.assert_allclose(ours.quantile(1 - survival(t)), t, rtol=1e-8)
    if name != "weibull-lfp":
        assert ours.moment(1) == pytest.approx(integrate.quad(survival, 0, 500, points=[5, 40])[0], rel=1e-6)


def test_what_does_not_exist_is_infinite():
    limited = Distribution.of(FAMILIES["weibull-lfp"], scale=5, shape=2, fraction=0.1)
    assert limited.quantile(0.2) == limited.moment(1) == limited.mean_residual_life(3) == np.inf
    heavy = Distribution.of(FAMILIES["loglogistic"], scale=1, shape=1.005)
    assert heavy.moment(2) == np.inf
    assert heavy.moment(1) == pytest.approx(np.pi / 1.005 / np.sin(np.pi / 1.005), rel=1e-6)


def test_gamma_tails_do_not_underflow():
    ours = Distribution.of(FAMILIES["gamma"], scale=1, shape=3)
    assert ours.cumulative_hazard(2000.0) == pytest.approx(2000 - np.log(1 + 2000 + 2000**2 / 2), rel=1e-13)
    with np.errstate(all="ignore"):
        assert ours.family.log_cdf(np.array(-400.0), ours.theta) == pytest.approx(-1200 - special.gammaln(4))
