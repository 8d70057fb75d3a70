import itertools

import numpy as np
import pytest
from scipy import stats

from estimators.lifetime.systems import Block, Bounded, system_cdf

NESTED = Block(2, ("a", Block(1, ("b", "b")), Block(2, ("c", "d", "e"))))


def bounded(cdf, lower, upper, shared=0.0):
    return Bounded(np.array([cdf]), np.array([lower]), np.array([upper]), shared)


def test_nested_blocks_match_an_enumeration_of_states():
    chances = np.array([0.1, 0.3, 0.3, 0.2, 0.5, 0.05])
    expected = 0.0
    for state in itertools.product([0, 1], repeat=6):
        a, b1, b2, c, d, e = state
        if a + (b1 or b2) + (c + d + e >= 2) < 2:
            expected += np.where(state, 1 - chances, chances).prod()
    assert NESTED.cdf(dict(zip("abbcde", chances, strict=True))) == pytest.approx(expected)


def test_small_errors_add_in_squares_unless_they_are_shared():
    series = Block(2, ("a", "b"))
    for shared, margin in ((0.0, 5e-6), (1.0, 7e-6)):
        parts = {"a": bounded(1e-4, 0.97e-4, 1.03e-4, shared), "b": bounded(2e-4, 1.96e-4, 2.04e-4, shared)}
        result = system_cdf(series, parts)
        assert result.upper - result.cdf == pytest.approx(margin, rel=1e-3)
        assert result.cdf - result.lower == pytest.approx(margin, rel=1e-3)


def test_parts_that_never_failed_still_leave_an_upper_limit():
    result = system_cdf(Block(1, ("a", "b")), {"a": bounded(0, 0, 0.1), "b": bounded(0, 0, 0.2)})
    assert (result.cdf[0], result.upper[0]) == pytest.approx((0, 0.01))


def test_limits_cover_a_simulated_truth():
    truth = {"a": 0.1, "b": 0.3, "c": 0.2, "d": 0.5, "e": 0.05}
    rng, parts = np.random.default_rng(6), {}
    for name, chance in truth.items():
        failed = rng.binomial(200, chance, 2000)
        parts[name] = Bounded(failed / 200, *stats.beta(failed + 0.5, 200.5 - failed).interval(0.95))
    result, true = system_cdf(NESTED, parts), NESTED.cdf(truth)
    assert 0.93 <= np.mean((result.lower <= true) & (true <= result.upper)) <= 0.97
