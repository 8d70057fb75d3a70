import numpy as np
import pytest
from scipy import stats

from estimators.monitoring import Look, monitor, spent_share


def look(counts, exposure):
    return Look(np.array([counts], dtype=float), np.array(exposure, dtype=float))


def test_one_age_gives_the_conditional_binomial_test():
    signals = monitor([look([[20], [15]], [[4000], [1000]])], 0.05, 1.0)
    assert signals.expected[0].tolist() == [0, 5]
    assert signals.p_value[0, 1] == pytest.approx(stats.binomtest(15, 35, 0.2, alternative="greater").pvalue)
    tolerant = monitor([look([[20], [15]], [[4000], [1000]])], 0.05, 2.0)
    assert tolerant.p_value[0, 1] == pytest.approx(stats.binom.sf(14, 35, 1 / 3))


def test_several_ages_bound_the_exact_tail():
    signals = monitor([look([[10, 30], [14, 6]], [[100, 900], [100, 100]])], 0.05, 1.0)
    exact = np.convolve(stats.binom.pmf(range(25), 24, 0.5), stats.binom.pmf(range(37), 36, 0.1))[20:].sum()
    assert exact <= signals.p_value[0, 1] < 2 * exact


def test_a_young_batch_is_compared_at_its_own_ages():
    signals = monitor([look([[500, 10], [500, 0]], [[1000, 9000], [1000, 0]])], 0.05, 1.0)
    assert signals.expected[0, 1] == 500
    assert not signals.active.any()


def test_a_signal_keeps_the_look_at_which_it_first_fired():
    counts = ([[5], [5]], [[10], [60]], [[500], [550]])
    signals = monitor([look(each, [[n], [n]]) for n, each in enumerate(counts, 1)], 0.05, 1.0)
    assert signals.first_look.tolist() == [[-1, 1]]
    assert not signals.active.any()


def test_the_shares_spent_never_pass_the_whole():
    assert 0.999 < spent_share(np.arange(1, 100_000), 24).sum() < 1
    assert spent_share(np.arange(1, 25), 24).sum() == pytest.approx(0.5)


def test_false_alarms_stay_within_the_rate():
    random, rate, runs = np.random.default_rng(3), 0.3, 150
    # At look l, batch b has just completed age l - b.
    added = 200.0 * (np.arange(10)[:, None, None] - np.arange(8)[:, None] == np.arange(10))
    fired = 0
    for _ in range(runs):
        counts = random.poisson(added[:, None] * np.linspace(1, 0.2, 10), (10, 3, 8, 10)).cumsum(axis=0)
        looks = map(Look, counts.astype(float), added.cumsum(axis=0))
        fired += (monitor(looks, rate, 1.0).first_look >= 0).any()
    assert 0 < fired <= rate * runs
