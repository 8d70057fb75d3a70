import numpy as np
import pytest
from scipy import integrate, optimize, stats

from benchmarks.hard_fits import SCIPY, hard_case, verdicts
from estimators.lifetime import quantities
from estimators.lifetime.catalogue import FAMILIES, SIMPLE
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.fitting import NoFit, fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.wald import wald

WEIBULL = FAMILIES["weibull"]
INF = np.inf


@pytest.mark.parametrize("number", range(10))
def test_no_peer_finds_a_higher_likelihood(number):
    found = verdicts(hard_case(number))
    assert not [verdict for verdict in found if verdict.startswith("MISS")]
    assert found[0] != "fitted" or any(verdict.endswith(("equal", "lower")) for verdict in found)


@pytest.mark.parametrize("number", range(35))
def test_the_time_unit_changes_only_the_scale(number):
    case = hard_case(number)
    table, family, factor = case.table, FAMILIES[case.name], 3.6e6 ** (-1) ** number
    fit = fit_life_table(table, family)
    other = fit_life_table(
        LifeTable.from_intervals(table.lower * factor, table.upper * factor, table.count), family
    )
    if isinstance(fit, NoFit):
        assert other == fit
        return
    shares = [0.001, 0.5]
    np.testing.assert_allclose(
        other.distribution.quantile(shares), fit.distribution.quantile(shares) * factor, rtol=1e-5
    )
    jacobian = table.count[table.exact].sum() * np.log(factor)
    assert other.log_likelihood + jacobian == pytest.approx(fit.log_likelihood, abs=1e-6)


def test_counts_equal_repeated_rows():
    time, failed, count = np.array([3.0, 5, 8, 9]), np.array([1, 0, 1, 0]) > 0, np.array([4, 7, 2, 11])
    fit = fit_life_table(LifeTable.from_events(time, failed, count), WEIBULL)
    time, failed = np.repeat(time, count), np.repeat(failed, count)
    assert fit_life_table(LifeTable.from_events(time, failed), WEIBULL).parameters == fit.parameters
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(time, ~failed), floc=0)
    assert fit.parameters == pytest.approx({"scale": scale, "shape": shape}, rel=1e-4)


@pytest.mark.parametrize("family", SIMPLE, ids=lambda family: family.name)
def test_every_kind_of_row_against_a_plain_likelihood(family):
    table = LifeTable.from_intervals(
        lower=[4, 0, 3, 9, 2, 6, 5, 7],
        upper=[4, 2, 6, INF, 8, 6, 5, INF],
        count=[2, 1, 3, 4, 2, 1, 1, 2],
        withdrawn=np.arange(8) == 4,
        truncated_below=[0, 0, 0, 0, 0, 3, 0, 1],
        truncated_above=[INF, INF, INF, INF, INF, INF, 7, 12],
    )

    def plain(parameters):
        law = SCIPY[family.name](*parameters)
        cdf = law.cdf
        chances = [
            law.pdf(4),
            cdf(2),
            cdf(6) - cdf(3),
            law.sf(9),
            integrate.fixed_quad(law.sf, 2, 8, n=20)[0] / 6,
        ]
        chances += [law.pdf(6) / law.sf(3), law.pdf(5) / cdf(7), (cdf(12) - cdf(7)) / (cdf(12) - cdf(1))]
        return np.log(chances) @ [2, 1, 3, 4, 2, 1, 1, 2]

    fit = fit_life_table(table, family)
    best = np.array(list(fit.parameters.values()))
    assert fit.log_likelihood == pytest.approx(plain(best), abs=1e-9)
    np.testing.assert_allclose(optimize.approx_fprime(np.log(best), lambda p: plain(np.exp(p))), 0, atol=1e-4)


@pytest.mark.parametrize(
    ("table", "name", "code"),
    [
        (LifeTable.from_events([5, 9], False), "exponential", "no_failures"),
        (LifeTable.from_events([5, 9], [False, True]), "weibull", "single_failure_time"),
        (LifeTable.from_events([7, 7, 7]), "gamma", "single_failure_time"),
        (LifeTable.from_intervals([0, 5], [5, INF], [30, 70]), "lognormal", "single_failure_time"),
        (LifeTable.from_intervals([0, 0], [5, 8]), "exponential", "no_optimum"),
        # Fewer have failed at the later inspection: the shape goes to zero.
        (LifeTable.from_intervals([0, 1, 0, 9], [1, INF, 9, INF], [5, 5, 3, 7]), "weibull", "no_optimum"),
        # Claims alone that still come ever faster: the scale goes to infinity.
        (
            LifeTable.from_intervals([2, 8, 9, 9.5], [2, 8, 9, 9.5], truncated_above=10),
            "exponential",
            "no_optimum",
        ),
        # Every unit failed, so the fraction that can fail goes to one.
        (LifeTable.from_events([2, 3, 5, 8, 9]), "weibull-lfp", "no_optimum"),
        # Two inspections cannot fix three parameters: a ridge, at any count.
        (LifeTable.from_intervals([0, 1, 2], [1, 2, INF], [30, 10, 60]), "weibull-lfp", "no_optimum"),
        (LifeTable.from_intervals([0, 1, 2], [1, 2, INF], [3e7, 1e7, 6e7]), "weibull-lfp", "no_optimum"),
        (
            LifeTable.from_intervals([0, 1, 2, 3], [1, 2, 3, INF], [300, 10, 200, 60]),
            "weibull-mixture",
            "no_optimum",
        ),
        # One group has no failure: its life ratio goes to infinity.
        (
            LifeTable.from_intervals([2, 3, 5, 9], [2, 3, 5, INF], covariates=[0, 0, 0, 1]),
            "weibull",
            "no_optimum",
        ),
        (LifeTable.from_intervals([2, 3, 5], [2, 3, 5], covariates=[1, 1, 1]), "weibull", "collinear"),
    ],
)
def test_no_false_optimum(table, name, code):
    assert fit_life_table(table, FAMILIES[name]).code == code


def test_one_failure_before_survivors_has_an_optimum():
    fit = fit_life_table(LifeTable.from_events([10, 100], [True, False], [1, 50]), WEIBULL)
    shape = optimize.brentq(lambda k: 1 / k - 50 * 10**k * np.log(10) / (1 + 50 * 10**k), 0.01, 10)
    assert fit.parameters["shape"] == pytest.approx(shape, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("lognormal-lfp", {"mu": 2, "sigma": 0.7, "fraction": 0.15}),
        ("weibull-mixture", {"scale_1": 5, "shape_1": 1.2, "scale_2": 40, "shape_2": 4, "fraction": 0.25}),
        ("weibull-competing", {"scale_1": 40, "shape_1": 5, "scale_2": 150, "shape_2": 0.7}),
    ],
)
def test_compounds_recover_a_simulated_truth(name, truth):
    life = Distribution.of(FAMILIES[name], **truth).quantile(np.random.default_rng(1).uniform(size=600))
    fit = fit_life_table(LifeTable.from_events(np.minimum(life, 50), life < 50), FAMILIES[name])
    for parameter, value in truth.items():
        estimate = wald(fit, quantities.parameter(fit, parameter), 0.999)
        assert value / 4 < estimate.lower < value < estimate.upper < value * 4


def test_claims_alone_recover_a_simulated_truth():
    rng = np.random.default_rng(2)
    life, watched = 100 * rng.weibull(2, 4000), rng.uniform(20, 200, 4000)
    seen = life <= watched
    fit = fit_life_table(
        LifeTable.from_intervals(life[seen], life[seen], truncated_above=watched[seen]), WEIBULL
    )
    assert fit.parameters == pytest.approx({"scale": 100, "shape": 2}, rel=0.06)


@pytest.mark.parametrize("row", [(-1, 2, 1), (3, 2, 1), (0, 0, 1), (1, 2, -1), (np.nan, 2, 1), (INF, INF, 1)])
def test_impossible_rows_are_refused(row):
    with pytest.raises(ValueError, match="row 0"):
        LifeTable.from_intervals(*([value] for value in row))
