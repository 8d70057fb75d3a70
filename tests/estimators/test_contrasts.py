import numpy as np
import pytest
from scipy import stats

from estimators.contrasts import Binomial, Normal, Shares, discoveries, shrunk
from estimators.signals.comparisons import Split
from estimators.signals.scan import log_evidence


def test_the_sums_give_mantel_and_haenszels_ratio():
    # Doll and Hill's doctors: deaths and person-years of smokers and others, by age. Rothman gives 1.42.
    deaths = np.array([[32, 104, 206, 186, 102], [2, 12, 28, 28, 31]])
    years = np.array([[52407, 43248, 28612, 12663, 5317], [18790, 10673, 5710, 2585, 1462]])
    share, every = years[0] / years.sum(axis=0), deaths.sum(axis=0)
    sums = Shares(
        *np.array([[deaths[0] @ (1 - share)], [deaths[1] @ share], [every @ share], [every @ share**2]])
    )

    assert 630 / sums.expected(np.array([630.0])) == pytest.approx(1.42, abs=0.005)
    assert np.ravel(sums.binomial().exact_limits(0.95)) == pytest.approx([1.15, 1.76], abs=0.02)


def test_discoveries_are_those_of_scipy():
    p_values = np.random.default_rng(0).beta(0.2, 1, 200)

    assert (discoveries(p_values, 0.05, 200) == (stats.false_discovery_control(p_values) <= 0.05)).all()


@pytest.mark.parametrize("spread", [0.03, 0.2])
def test_shrunken_limits_cover_and_an_outlier_is_not_pulled_in(spread):
    random = np.random.default_rng(1)
    truth, due = (
        np.append(np.log(4), random.normal(0, spread, 999)),
        np.append(40, random.uniform(5, 200, 999)),
    )
    own, none = random.poisson(due * np.exp(truth)).astype(float), np.zeros(1000)
    found = shrunk(Binomial(own, due * 99, none + 0.01), none, none, 0.95)

    assert 0.92 < ((found.lower < truth) & (truth < found.upper)).mean() < 0.99
    assert np.abs(found.mean - truth).mean() < 0.9 * np.abs(np.log(own.clip(0.5) / due) - truth).mean()
    assert np.exp(found.mean[0]) == pytest.approx(own[0] / due[0], rel=0.03)
    assert discoveries(found.p_value, 0.05, 1000)[0]
    assert 0.025 < (found.p_value[1:] < 0.05).mean() < 0.07


def test_one_bad_plant_of_two_stands_out():
    found = shrunk(Normal(np.array([0.4, -0.4]), np.full(2, 1e3)), np.zeros(2), np.zeros(2), 0.95)

    assert discoveries(found.p_value, 0.01, 2).tolist() == [True, False]


@pytest.mark.parametrize(("trials", "share"), [(10, 0.05), (300, 0.2)])
def test_the_evidence_has_a_mean_of_at_most_one_at_the_tolerated_ratio(trials, share):
    counts = np.arange(trials + 1.0)
    evidence = np.exp(log_evidence(Split(counts, 0 * counts + trials, 0 * counts + trials * share), 1.1))

    assert 0.5 < stats.binom.pmf(counts, trials, 1.1 * share / (1 + 0.1 * share)) @ evidence <= 1
