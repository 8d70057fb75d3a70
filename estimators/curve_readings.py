"""What is read off a first-failure curve: hazards, and the lives at which given shares have failed."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.exposure import Exposure
from estimators.intervals import probability_limits
from estimators.moment import moment_estimate


@dataclass(frozen=True, eq=False)
class Lives:
    """Positions on the axis, one entry per life that a curve reaches. -1: beyond the data."""

    row: Ints
    fraction: Floats
    point: Ints
    lower: Ints
    upper: Ints


def cumulative_hazard(mass: Floats, ends: Ints) -> Floats:
    """-log(survival). The step on which the last survivors fail adds 1, as in Nelson-Aalen, not infinity."""
    survival = 1 - np.cumsum(mass, axis=1)
    alive = survival > 1e-9
    last_alive = np.where(alive, survival, 1.0).min(axis=1, keepdims=True)
    alive = alive[:, ends - 1]
    return np.abs(np.log(np.where(alive, survival[:, ends - 1], last_alive))) + ~alive


def lives(counts: Floats, squares: Floats, exposure: Exposure, fractions: Floats, confidence: float) -> Lives:
    """Woodruff's interval: the limits of the failed share at that life, read back through the curve."""
    # Among thousands of modes, few come near any of the shares.
    near = np.flatnonzero(counts @ exposure.inverse >= 0.99 * fractions.min())
    cdf = np.cumsum(counts[near] * exposure.inverse, axis=1) * (1 + 1e-12)
    at, level = np.nonzero(cdf[:, -1:] >= fractions)
    row, cdf, fraction, points = near[at], cdf[at], fractions[level], counts.shape[1]

    def first_reaching(shares: Floats) -> Ints:
        return np.where(cdf[:, -1] >= shares, (cdf >= shares[:, None]).argmax(axis=1), -1)

    point = first_reaching(fraction)
    so_far = np.arange(points) <= point[:, None]
    there = moment_estimate(counts[row] * so_far, exposure, np.array([points]), squares[row] * so_far)
    low, high = probability_limits(fraction, there.se[:, 0], exposure.total[point], confidence)
    return Lives(row, fraction, point, first_reaching(np.maximum(low, 1e-300)), first_reaching(high))
