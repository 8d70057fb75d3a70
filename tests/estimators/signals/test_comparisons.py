import numpy as np
import pytest
from scipy import stats

from estimators.signals.comparisons import Table, at_same_age, in_same_month, trend_in_same_month

BATCHES = 14
ORDER = np.arange(BATCHES)
# Batch b has the age m - b in month m.
EXPOSURE = 1.0 * (ORDER[None, :, None] - ORDER[:, None, None] == ORDER)


def single(counts, exposure):
    return at_same_age(np.array([counts], dtype=float), np.array(exposure, dtype=float))[0]


def table_of(counts, periods=None, exposure=EXPOSURE):
    periods = np.eye(exposure.shape[1]) if periods is None else periods
    return Table(exposure, 1.0 * counts.sum(axis=3), 1.0 * counts.sum(axis=2), periods)


def test_one_age_gives_the_conditional_binomial_test():
    split = single([[20], [15]], [[4000], [1000]])
    assert split.p_value()[0, 1] == pytest.approx(stats.binomtest(15, 35, 0.2, alternative="greater").pvalue)
    assert split.p_value(2.0)[0, 1] == pytest.approx(stats.binom.sf(14, 35, 1 / 3))


def test_several_ages_bound_the_exact_tail():
    p_value = single([[10, 30], [14, 6]], [[100, 900], [100, 100]]).p_value()[0, 1]
    exact = np.convolve(stats.binom.pmf(range(25), 24, 0.5), stats.binom.pmf(range(37), 36, 0.1))[20:].sum()
    assert exact <= p_value < 2 * exact


def test_a_young_batch_is_compared_at_its_own_ages():
    assert single([[500, 10], [500, 0]], [[1000, 9000], [1000, 0]]).p_value()[0, 1] == 1


def test_a_step_and_a_trend_are_the_tests_of_the_textbook():
    counts, exposure = np.array([10.0, 12, 25, 31]), np.array([1.0, 1, 2, 1])
    _, onward, trend = at_same_age(counts[None, :, None], exposure[:, None])
    assert onward.p_value()[0, 2] == pytest.approx(stats.binom.sf(55, 78, 0.6))
    order = stats.rv_discrete(values=(range(4), exposure / 5))
    assert trend[0] == pytest.approx((counts @ range(4) - 78 * order.mean()) / (order.std() * 78**0.5))


def test_the_same_month_gives_the_score_test_of_a_dense_poisson_regression():
    random = np.random.default_rng(1)
    counts = random.poisson(EXPOSURE * 20 * (1 + (ORDER == 9))[:, None, None])
    batch, month, age = np.nonzero(EXPOSURE[:10])
    design, seen = np.hstack([np.eye(BATCHES)[month], np.eye(BATCHES)[age][:, 1:]]), counts[batch, month, age]
    due = seen + 0.5
    for _ in range(20):
        weighted = design.T * due
        due = np.exp(design @ np.linalg.solve(weighted @ design, weighted @ (np.log(due) + seen / due - 1)))
    own = 1.0 * (batch == 9)
    variance = own @ due - weighted @ own @ np.linalg.solve(weighted @ design, weighted @ own)
    split = in_same_month(table_of(counts[None]), ORDER[None] == 9, ORDER[None] < 9)
    assert split.z[0] == pytest.approx(own @ (seen - due) / np.sqrt(variance), rel=0.01)


@pytest.mark.parametrize("fix", [1.0, 0.5])
def test_seasons_do_not_fool_the_same_month_even_after_a_fix(fix):
    rates = EXPOSURE * 60 * np.where(ORDER >= 10, 3, 1)[:, None] * np.where(ORDER >= 5, fix, 1)[:, None, None]
    counts = np.random.default_rng(2).poisson(rates, (300, *rates.shape))
    suspects, baseline = np.tile(ORDER == 10, (300, 1)), np.tile(ORDER < 10, (300, 1))
    assert (at_same_age(1.0 * counts.sum(axis=2), EXPOSURE.sum(axis=1))[0].p_value()[:, 10] < 0.05).all()
    assert 0.01 < (in_same_month(table_of(counts), suspects, baseline).p_value() < 0.05).mean() < 0.09


def test_a_trend_is_told_from_the_seasons_and_its_error_is_honest():
    months = np.arange(30)
    exposure = 1.0 * (months[None, :, None] - months[:, None, None] == months)
    rates = exposure * 5 * np.where(months % 12 < 3, 3, 1)[:, None] * np.exp(0.1 * months / 12)[:, None, None]
    counts = np.random.default_rng(3).poisson(rates, (100, *rates.shape))
    change, error = trend_in_same_month(table_of(counts, np.eye(12)[months % 12], exposure), months / 12)
    assert change.mean() == pytest.approx(0.1, abs=0.015)
    assert 0.7 < change.std() / error.mean() < 1.15
