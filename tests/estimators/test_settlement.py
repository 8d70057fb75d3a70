"""Denials, cuts and recoveries, against draws whose outcome is known."""

import numpy as np
import pytest

from estimators.settlement import overwritten_share, pending_denials, to_be_recovered, unpaid_after

CLAIMS, SEEDS = 20_000, range(100, 112)


def drawn(seed):
    """Each claim's days since its report, the days that it takes, and its size. Large ones are slower."""
    random = np.random.default_rng(seed)
    size = random.lognormal(0, 0.5, CLAIMS)
    return (
        random,
        random.integers(0, 730, CLAIMS),
        (random.gamma(2, 20, CLAIMS) * size**0.4).astype(int),
        size,
    )


@pytest.mark.parametrize(("slower", "days_ahead"), [(1, 0), (1.6, 0), (1, 31), (1, 1000)])
def test_the_denials_still_to_come_however_they_reach_the_file(slower, days_ahead):
    errors = []
    for random, waited, takes, _ in map(drawn, SEEDS):
        doomed = random.random(CLAIMS) < 0.2
        denied, paid = doomed & (takes * slower <= waited + days_ahead), ~doomed & (takes <= waited)
        unpaid = unpaid_after(takes[paid], waited[paid], np.ones(paid.sum()))
        errors.append(pending_denials(waited, denied, unpaid).value - doomed[~denied & ~paid].mean())

    assert np.mean(errors) == pytest.approx(0, abs=0.015)


@pytest.mark.parametrize(("cut", "price_step"), [(0.15, 1), (0, 1), (0, 1.25)])
def test_a_cut_that_no_row_shows_is_told_from_slow_large_claims_and_from_new_prices(cut, price_step):
    found = []
    for _, waited, takes, size in map(drawn, SEEDS):
        paid = takes <= waited
        amounts = size * (1 - cut * paid) * np.where(waited < 45, price_step, 1)
        found.append(overwritten_share(amounts / amounts.mean(), waited, np.where(paid, takes, -1)).value)

    assert np.mean(found) == pytest.approx(cut, abs=0.02)


def test_recoveries_are_set_against_the_claims_old_enough_to_have_them():
    # Two claims of 100, reported 3 days and 1 day ago. Both got 10 after a day, and the older 30 after three.
    curve = to_be_recovered(
        np.array([1, 1, 3]), np.array([10.0, 10, 30]), np.array([3, 1]), np.full(2, 100.0)
    )

    assert curve == pytest.approx([0.4, 0.4, 0.3, 0.3, 0])
