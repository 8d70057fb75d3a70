import numpy as np
import pytest
from scipy import integrate, optimize, stats

from estimators.lifetime.catalogue import FAMILIES, find_family, stated_life
from estimators.lifetime.combined import competing_risks, mixture, standby
from estimators.lifetime.fitting import fit_life_table
from estimators.lifetime.life_table import LifeTable


def life(name, **parameters):
    return stated_life(find_family(name, fitted=False), parameters)


def weibull(scale, shape):
    return life("weibull", scale=scale, shape=shape)


def label(value):
    return value.family.name if hasattr(value, "family") else ""


PEERS = [
    (life("gompertz", scale=30, shape=0.02), stats.gompertz(0.02, scale=30)),
    (life("inverse-gaussian", mean=5e6, shape=2e6), stats.invgauss(2.5, scale=2e6)),
    (life("Inverse Gaussian", mean=1, shape=400), stats.invgauss(1 / 400, scale=400)),
    (life("exponential-power", scale=1e-4, shape=0.6), stats.exponpow(0.6, scale=1e-4)),
    (life("pareto", scale=3, shape=5.5), stats.pareto(5.5, scale=3)),
    (life("generalized_pareto", scale=3, shape=0.2), stats.genpareto(0.2, scale=3)),
    (life("generalised-pareto", scale=3, shape=0), stats.expon(scale=3)),
    (life("generalised-pareto", scale=3, shape=-0.4), stats.genpareto(-0.4, scale=3)),
    (life("uniform", lower=2, upper=7), stats.uniform(2, 5)),
    (life("uniform", lower=0, upper=7), stats.uniform(0, 7)),
    (life("gamma", scale=1, shape=1e6), stats.gamma(1e6)),
    (standby([life("gamma", scale=2, shape=shape) for shape in (0.4, 3)]), stats.gamma(3.4, scale=2)),
    (standby([life("uniform", lower=1, upper=2)] * 2), stats.triang(0.5, 2, 2)),
]
HAZARDS = [
    (life("makeham", scale=30, shape=0.02, rate=0.01), lambda t: 0.01 + 0.02 / 30 * np.exp(t / 30)),
    (life("muth", scale=4, shape=0.7), lambda t: (np.exp(0.7 * t / 4) - 0.7) / 4),
    (life("muth", scale=4, shape=1), lambda t: np.expm1(t / 4) / 4),
    (life("idb", slope=0.01, rate=0.3, decay=2), lambda t: 0.01 * t + 0.3 / (1 + 2 * t)),
    (life("idb", slope=0.01, rate=0.3, decay=0), lambda t: 0.01 * t + 0.3),
    (competing_risks([weibull(1, 2), life("uniform", lower=0, upper=2)]), lambda t: 2 * t + 1 / (2 - t)),
]
SHARES = np.array([1e-4, 0.1, 0.5, 0.9, 0.9999])


@pytest.mark.parametrize(("ours", "peer"), PEERS, ids=label)
def test_functions_and_moments_match_scipy(ours, peer):
    t, tolerance = peer.ppf(SHARES), 1e-3 if ours.family.name == "standby" else 1e-6
    np.testing.assert_allclose(ours.quantile(SHARES), t, rtol=1e-6)
    np.testing.assert_allclose(ours.cdf(t), SHARES, rtol=2e-6)
    np.testing.assert_allclose(ours.density(t), peer.pdf(t), rtol=tolerance)
    np.testing.assert_allclose(ours.hazard(t), peer.pdf(t) / peer.sf(t), rtol=tolerance)
    np.testing.assert_allclose(ours.survival(t, given=t[2]), np.minimum((1 - SHARES) / 0.5, 1), rtol=1e-5)
    mean, variance, skewness, excess = peer.stats("mvsk")
    assert [ours.mean, ours.sd] == pytest.approx([mean, variance**0.5], rel=1e-5)
    assert [ours.skewness, ours.kurtosis] == pytest.approx([skewness, excess + 3], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(("ours", "hazard"), HAZARDS, ids=label)
def test_the_others_match_their_integrated_hazard(ours, hazard):
    t = ours.quantile(SHARES)
    survival = np.exp([-integrate.quad(hazard, 0, each)[0] for each in t])
    np.testing.assert_allclose(survival, 1 - SHARES, rtol=1e-7)
    np.testing.assert_allclose(ours.hazard(t), hazard(t), rtol=1e-8)
    np.testing.assert_allclose(ours.density(t), hazard(t) * survival, rtol=1e-7)


@pytest.mark.parametrize(
    ("ours", "expected"),
    [
        (life("exponential", rate=3e-7), "constant"),
        (life("gamma", scale=9, shape=1), "constant"),
        (life("muth", scale=1, shape=0.01), "rising"),
        (life("muth", scale=1, shape=1), "rising"),
        (weibull(1e9, 1.001), "rising"),
        (weibull(1e-9, 0.2), "falling"),
        (life("gamma", scale=9, shape=700), "rising"),
        (life("gamma", scale=9, shape=0.99), "falling"),
        (life("uniform", lower=1, upper=2), "rising"),
        (life("lognormal", mu=0, sigma=0.01), "hump"),
        (life("loglogistic", scale=1, shape=1), "falling"),
        (life("loglogistic", scale=1, shape=1.01), "hump"),
        (life("inverse-gaussian", mean=1, shape=3), "hump"),
        (life("exponential-power", scale=1, shape=1), "rising"),
        (life("exponential-power", scale=1, shape=0.99), "bathtub"),
        (life("pareto", scale=5, shape=2), "falling"),
        (life("gompertz", scale=1, shape=50), "rising"),
        (life("makeham", scale=1, shape=1e-4, rate=1), "rising"),
        (life("idb", slope=2, rate=1, decay=2), "rising"),
        (life("idb", slope=0, rate=1, decay=2), "falling"),
        (life("idb", slope=1.9, rate=1, decay=2), "bathtub"),
        (life("generalised-pareto", scale=1, shape=-0.3), "rising"),
        (life("generalised-pareto", scale=1, shape=0.3), "falling"),
        (life("weibull-lfp", scale=1, shape=3, fraction=0.01), "hump"),
        (competing_risks([weibull(50, 0.5), weibull(10, 4)]), "bathtub"),
        (mixture([life("exponential", rate=rate) for rate in (1, 5)], [0.5, 0.5]), "falling"),
        (mixture([weibull(1, 4), weibull(10, 4)], [0.3, 0.7]), "mixed"),
        (standby([life("exponential", rate=rate) for rate in (1, 2, 5)]), "rising"),
    ],
    ids=label,
)
def test_hazard_classes_are_those_of_leemiss_table(ours, expected):
    assert ours.hazard_class == expected


def test_a_mixture_weighs_its_populations():
    ours = mixture([life("uniform", lower=1, upper=2), life("gamma", scale=3, shape=2)], [0.2, 0.8])
    t, first, second = np.array([0.5, 1.5, 9]), stats.uniform(1, 1), stats.gamma(2, scale=3)
    assert ours.cdf(t) == pytest.approx(0.2 * first.cdf(t) + 0.8 * second.cdf(t))
    assert ours.density(t) == pytest.approx(0.2 * first.pdf(t) + 0.8 * second.pdf(t))
    assert ours.mean == pytest.approx(0.2 * 1.5 + 0.8 * 6, rel=1e-5)


def test_standby_of_unlike_lives_is_their_convolution():
    first, second = mixture([weibull(1, 12), weibull(30, 12)], [0.5, 0.5]), weibull(2, 0.5)
    ours, t = standby([first, second]), [0.9, 1.1, 5, 28, 33, 200]
    exact = [
        integrate.quad(
            lambda s, end=end: first.density(s) * second.cdf(end - s), 0, end, points=[1, 2, 30, 40]
        )[0]
        for end in t
    ]
    assert ours.cdf(t) == pytest.approx(exact, rel=1e-5)


def test_the_ends_of_time():
    ours = life("exponential", rate=2)
    assert ours.cdf([-1, 0, np.inf]).tolist() == [0, 0, 1]
    assert ours.hazard([-1, 0, 1e20]) == pytest.approx([0, 2, 2])
    assert ours.mean_residual_life(0) == pytest.approx(0.5)
    assert life("pareto", scale=1e-9, shape=1.5).sd == np.inf


@pytest.mark.parametrize(
    "truth",
    [
        life("gompertz", scale=3e4, shape=0.02),
        life("makeham", scale=10, shape=0.001, rate=0.005),
        life("inverse-gaussian", mean=50, shape=120),
        life("exponential-power", scale=1e-3, shape=0.6),
        life("generalised-pareto", scale=3, shape=-0.2),
        life("muth", scale=400, shape=0.6),
        life("idb", slope=0.01, rate=0.3, decay=2),
    ],
    ids=label,
)
def test_censored_fits_reach_the_maximum_near_the_truth(truth):
    lives, end = truth.quantile(np.random.default_rng(3).uniform(size=1000)), truth.quantile(0.8)
    time, failed, family = np.minimum(lives, end), lives < end, truth.family
    fit = fit_life_table(LifeTable.from_events(time, failed), family)

    def loss(theta):
        other = type(truth)(family, theta, 0.0)
        return other.cumulative_hazard(time).sum() - np.log(other.hazard(time[failed])).sum()

    peer = optimize.minimize(loss, truth.theta, method="Nelder-Mead")
    assert fit.log_likelihood == pytest.approx(-peer.fun, abs=1e-4)
    assert fit.distribution.cdf(truth.quantile([0.1, 0.5])) == pytest.approx([0.1, 0.5], abs=0.04)


def test_a_generalised_pareto_that_ends_abruptly_has_no_fit():
    table = LifeTable.from_events(np.arange(1.0, 50))
    assert fit_life_table(table, FAMILIES["generalised-pareto"]).code == "no_optimum"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: life("normal"), "no distribution 'normal'; choose from"),
        (lambda: find_family("uniform"), "cannot be fitted"),
        (lambda: life("weibull", scale=1), "takes the parameters scale, shape"),
        (lambda: weibull(-1, 2), "scale cannot be -1"),
        (lambda: weibull(1, np.nan), "shape cannot be nan"),
        (lambda: weibull("1", 2), "scale cannot be '1'"),
        (lambda: life("muth", scale=1, shape=1.5), "between 0 and 1"),
        (lambda: life("uniform", lower=2, upper=2), "lower must be below upper"),
        (lambda: life("idb", slope=0, rate=0, decay=1), "no unit ever fails"),
        (lambda: weibull(1, 2).quantile(10), "share from 0 to 1"),
        (lambda: life("uniform", lower=0, upper=1).survival(3, given=2), "no unit reaches"),
        (lambda: mixture([weibull(1, 2)] * 2, [0.5, 0.6]), "sum to 1"),
        (lambda: mixture([weibull(1, 2)] * 2, [-0.5, 1.5]), "a share cannot be -0.5"),
        (lambda: standby([]), "one or more"),
        (lambda: competing_risks([weibull(1, 2), 0.9]), "life 2 is a float"),
    ],
)
def test_what_makes_no_sense_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
