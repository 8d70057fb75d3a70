"""Sequential tests of each batch against earlier production at the same age.

As in Wu and Meeker's scheme, the chance of a false alarm is spent in shares over repeated looks. Here the
baseline is estimated too, so the test is conditional: of the claims at one age, a batch's share is binomial,
with the chance that its share of the exposure gives.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Bools, Floats, Ints, ratio

# Half of the chance of a false alarm goes to so many batches, and half of a batch's to so many looks.
_HALF_BATCHES, _HALF_LOOKS = 24, 12


@dataclass(frozen=True, eq=False)
class Look:
    """All that was on file at one time. Batches are in order of production."""

    counts: Floats  # (rows, batches, cells)
    exposure: Floats  # (batches, cells)


@dataclass(frozen=True, eq=False)
class Signals:
    """Arrays are (rows, batches). All but `first_look` describe the last look."""

    first_look: Ints  # -1: never fired
    active: Bools
    observed: Floats
    expected: Floats
    p_value: Floats


def monitor(looks: Iterable[Look], false_alarm_rate: float, tolerated_ratio: float) -> Signals | None:
    """Each look uses only what it holds, so later data never change when a signal first fired."""
    look, first_look, taken = None, np.array(-1), np.array(0)
    for index, look in enumerate(looks):
        earlier_exposure, earlier = _before(look.exposure), _before(look.counts)
        comparable = (look.exposure > 0) & (earlier_exposure > 0)
        watched = comparable.any(axis=1)
        taken = taken + watched
        rows = max(int(look.counts.any(axis=(1, 2)).sum()), 1)
        level = false_alarm_rate / rows * watched
        level = level * spent_share(watched.cumsum(), _HALF_BATCHES) * spent_share(taken, _HALF_LOOKS)

        tolerated = tolerated_ratio * look.exposure
        chance = ratio(tolerated, tolerated + earlier_exposure) * comparable
        observed, both = _sum(look.counts, comparable), look.counts + earlier
        p_value = _upper_tail(observed, _sum(both, comparable), _sum(both, chance))
        active = p_value < level
        first_look = np.where((first_look < 0) & active, index, first_look)
    if look is None:
        return None
    expected = _sum(earlier, ratio(look.exposure, earlier_exposure))
    return Signals(first_look, active, observed, expected, p_value)


def spent_share(number: Ints, half: int) -> Floats:
    """Shares for the numbers 1, 2, ... that sum to 1 however long the sequence runs."""
    return half / ((number + half - 1.0) * (number + half))


def _before(by_batch: Floats) -> Floats:
    sums = np.zeros(by_batch.shape)
    np.cumsum(by_batch[..., :-1, :], axis=-2, out=sums[..., 1:, :])
    return sums


def _sum(counts: Floats, weights: Floats | Bools) -> Floats:
    return np.einsum("rbc,bc->rb", counts, weights.astype(float))


def _upper_tail(observed: Floats, trials: Floats, mean: Floats) -> Floats:
    """From one above the mean, a binomial tail bounds that of trials with unequal chances (Hoeffding)."""
    tail, high = np.ones(observed.shape), observed >= mean + 1
    tail[high] = special.betainc(observed[high], (trials - observed)[high] + 1, mean[high] / trials[high])
    return tail
