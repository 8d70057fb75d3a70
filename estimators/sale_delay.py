"""Units with no sale date: the delay from production to sale, and the ages in service that it implies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, ratio
from estimators.in_service import convolve, correlate
from estimators.right_truncation import Delay

_MAX_CYCLES = 400
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class PartlyDated:
    """Histograms of equal length, in ticks."""

    undated: Floats  # units with no claim and no sale date, by time since production
    dated: Floats  # all other units, by time since sale
    delays: Floats  # delays from production to sale, of the dated units
    first_claims: Floats  # by age at failure
    recorded: Floats  # chance that a failure so long ago is on file


@dataclass(frozen=True, eq=False)
class SaleDelay:
    probabilities: Floats
    dated_share: float  # of the sold units that have no claim
    unseen: Floats  # chance that a unit at each age shows neither a claim nor a sale date
    converged: bool

    def in_service(self, undated: Floats) -> Floats:
        """The expected number of the undated units at each age in service. The rest are in stock."""
        weight = ratio(undated, _undated_chance(self.probabilities, self.unseen))
        return self.unseen * np.correlate(
            np.pad(weight, (0, len(self.probabilities) - 1)), self.probabilities
        )


def estimate_sale_delay(data: PartlyDated, borrowed: Floats | None = None) -> SaleDelay:
    """EM for the delay, the share of dated units and the claim probabilities. `borrowed` fixes the delay."""
    known = np.trim_zeros(data.delays, "b")
    start = known / known.sum() if borrowed is None else borrowed[: len(data.undated)]
    span = len(start)
    dated_unclaimed = max(data.dated.sum() - data.first_claims.sum(), 0.0)

    def unseen_from(state: Floats) -> Floats:
        claimed = np.clip(convolve(state[span + 1 :], data.recorded), 0, 1 - 1e-9)
        return (1 - min(state[span], 1 - 1e-9)) * (1 - claimed)

    def step(state: Floats) -> Floats:
        delay, unseen = state[:span], unseen_from(state)
        weight = ratio(data.undated, _undated_chance(delay, unseen))
        sold = unseen * np.maximum(correlate(weight, delay), 0)
        if borrowed is None:
            in_stock = np.append(0.0, np.cumsum(weight[: span - 1]))
            delay = known + delay * (np.maximum(correlate(weight, unseen)[:span], 0) + in_stock)
            delay = delay / delay.sum()
        exposed = correlate(data.dated + sold, data.recorded)
        mass = data.first_claims / np.maximum(exposed, np.maximum(data.first_claims, 1e-9))
        return np.concatenate([delay, [dated_unclaimed / max(dated_unclaimed + sold.sum(), 1e-9)], mass])

    share = dated_unclaimed / max(dated_unclaimed + data.undated.sum(), 1e-9)
    state, converged = _fixed_point(step, np.concatenate([start, [share], np.zeros(len(data.dated))]))
    return SaleDelay(state[:span], float(state[span]), unseen_from(state), converged)


def _undated_chance(delay: Floats, unseen: Floats) -> Floats:
    """By time since production: sold and unseen, or still in stock."""
    chance = np.maximum(convolve(unseen, delay), 0)
    chance[: len(delay)] += np.maximum(1 - np.cumsum(delay), 0)
    return chance


def _fixed_point(step: Callable[[Floats], Floats], state: Floats) -> tuple[Floats, bool]:
    """Varadhan and Roland's squared extrapolation, held to non-negative states."""
    longest = 1.0
    for _ in range(_MAX_CYCLES):
        first = step(state)
        second = step(first)
        change, bend = first - state, second - 2 * first + state
        if np.abs(second - first).sum() < _TOLERANCE:
            return second, True
        length = np.clip(np.linalg.norm(change) / max(float(np.linalg.norm(bend)), 1e-300), 1, longest)
        longest *= 4 if length == longest else 1
        while length > 1.01 and (state + 2 * length * change + length**2 * bend).min() < 0:
            length = (length + 1) / 2
        state = step(state + 2 * length * change + length**2 * bend) if length > 1.01 else second
    return state, False


def exposure_shifts(fit: SaleDelay, errors: Delay, undated: Floats, recorded: Floats) -> Floats:
    """How each independent error of the delay's distribution moves the exposure, as (errors, ages)."""
    length = len(recorded)
    cdf = np.cumsum(np.pad(fit.probabilities, (0, length - len(fit.probabilities))))
    log_shifts = errors.log_shifts[:, :length]
    moved = np.diff(log_shifts * cdf[: log_shifts.shape[1]], axis=1, prepend=0)
    # The undated units' own delays scatter around the estimate too, which the square root adds.
    return correlate(correlate(undated, moved), recorded) / np.sqrt(max(1 - fit.dated_share, 1e-9))
