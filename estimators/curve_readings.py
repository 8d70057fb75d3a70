"""What is read off a first-failure curve: hazards, and the lives at which given shares have failed."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.counts import Counts
from estimators.exposure import Exposure
from estimators.intervals import probability_limits
from estimators.moment import moment_curves
from estimators.places import Places


@dataclass(frozen=True, eq=False)
class Lives:
    """Positions on the axis, one entry per life that a curve reaches. -1: beyond the data."""

    row: Ints
    fraction: Floats
    point: Ints
    lower: Ints
    upper: Ints


def cumulative_hazard(places: Places, mass: Floats, ends: Ints) -> Floats:
    """(rows, ends): -log(survival). The step on which the last survivors fail adds 1, as in Nelson-Aalen."""
    survival = 1 - places.so_far(mass)
    last_alive = np.ones(places.rows)
    np.minimum.at(last_alive, places.row, np.where(survival > 1e-9, survival, 1.0))
    passed = places.running_sums(np.ones(len(places)), ends).astype(np.int64)
    at_ends = np.append(survival, 1.0)[np.where(passed > 0, places.starts[:-1, None] + passed - 1, -1)]
    alive = at_ends > 1e-9
    return np.abs(np.log(np.where(alive, at_ends, last_alive[:, None]))) + ~alive


def hazards(t: Floats, accumulated: Floats) -> Floats:
    """(rows, points): the mean hazard up to each value of `t` from the one before."""
    # Age 0 is itself a tick, so a curve that is read there has run for one.
    return np.diff(accumulated, axis=1, prepend=0.0) / np.diff(t, prepend=0.0 if t[0] else -1.0)


def lives(counts: Counts, exposure: Exposure, fractions: Floats, confidence: float) -> Lives:
    """Woodruff's interval: the limits of the failed share at that life, read back through the curve."""
    places, mass = counts.places, counts.claims * exposure.inverse.take(counts.places.point)
    # Among thousands of modes, few come near any of the shares.
    near = np.flatnonzero(places.sums(mass) >= 0.99 * fractions.min())
    own = counts.select(near)
    cdf = np.cumsum(own.places.dense(own.claims) * exposure.inverse, axis=1) * (1 + 1e-12)
    at, level = np.nonzero(cdf[:, -1:] >= fractions)
    row, cdf, fraction = near[at], cdf[at], fractions[level]

    def first_reaching(shares: Floats) -> Ints:
        return np.where(cdf[:, -1] >= shares, (cdf >= shares[:, None]).argmax(axis=1), -1)

    point = first_reaching(fraction)
    own = counts.select(row)
    so_far = own.places.point <= point[own.places.row]
    own = replace(own, claims=own.claims * so_far, squares=own.squares * so_far)
    there = moment_curves(own, exposure, np.array([places.points]))
    low, high = probability_limits(fraction, there.se[:, 0], exposure.total[point], confidence)
    return Lives(row, fraction, point, first_reaching(np.maximum(low, 1e-300)), first_reaching(high))
