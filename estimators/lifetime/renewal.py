"""Sums of lives: the renewal function, the number of renewals, and an item that fails and is repaired.

Each life is moved onto a lattice in a way that keeps its mean, so sums become products of Fourier
transforms. The error falls with the square of the step, which is halved, with Richardson's extrapolation,
until the result settles.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from estimators.arrays import Floats, Ints

FEWEST_CELLS, MOST_CELLS = 2**8, 2**17
# One lattice serves times down to this share of its length.
REACH = 1 / 8
# Sums that pass the end of the padded lattice wrap round to its start, damped by exp(-DAMPING).
PADDING, DAMPING = 4, 24.0
RELATIVE_ERROR, ABSOLUTE_ERROR, WORST_ERROR = 1e-7, 1e-10, 1e-4
MOST_RENEWALS = 10_000


class Life(Protocol):
    """What these sums need of a `Distribution`, whose own methods call them."""

    @property
    def spread(self) -> float: ...

    def cdf(self, t: ArrayLike) -> Floats: ...

    def survival(self, t: ArrayLike) -> Floats: ...

    def integrals(self, function: Callable[[Floats], Floats], edges: Floats) -> Floats: ...


class Lattice:
    """A function is held as its means over the cells; a transform is of such means, or of masses."""

    def __init__(self, t: Floats, cells: int) -> None:
        self.t, self.cells, self.size = t, cells, PADDING * cells
        self.step = t.max() / (cells - 3)
        self.damping = np.exp(-DAMPING * np.arange(cells) / self.size)
        self.difference = -np.expm1(-(DAMPING + 2j * np.pi * np.arange(self.size // 2 + 1)) / self.size)

    def masses(self, life: Life) -> Any:
        means = life.integrals(life.cdf, self.step * np.arange(self.cells + 1)) / self.step
        return fft.rfft(np.diff(means, prepend=0) * self.damping, self.size)

    def _neighbours(self) -> tuple[Ints, Floats]:
        """The four cells around each time, and their weights in a cubic."""
        cell, s = np.divmod(self.t / self.step - 0.5, 1)
        before, after, last = s + 1, s - 1, s - 2
        weights = [
            -s * after * last / 6,
            before * after * last / 2,
            -before * s * last / 2,
            before * s * after / 6,
        ]
        cells = cell.astype(np.int64) + np.arange(-1, 3)[:, None]
        return cells, np.array(weights) / self.damping[cells]

    def cumulative(self, masses: Any) -> Floats:
        """The mass up to each time."""
        cells, weights = self._neighbours()
        return (fft.irfft(masses / self.difference, self.size)[cells] * weights).sum(axis=0)

    def reader(self) -> Any:
        """For a single time, `cumulative` is the real part of the dot product with this."""
        cells, weights = self._neighbours()
        reader = fft.rfft(np.bincount(cells[:, 0], weights[:, 0]), self.size).conj() / self.difference
        reader[1:-1] *= 2
        return reader / self.size


def _settled(solve: Callable[[Lattice], Floats], t: Floats, lives: Sequence[Life]) -> Floats:
    # Steps wider than the lives' spread smooth the waves of renewal away, and would seem to have settled.
    spread = max(life.spread for life in lives)
    cells = 2 ** int(np.log2(np.clip(t.max() / spread, FEWEST_CELLS, MOST_CELLS / 4)))
    last, estimate = solve(Lattice(t, cells)), None
    while True:
        cells *= 2
        finer = solve(Lattice(t, cells))
        former, estimate = estimate, finer + (finer - last) / ((cells - 3) ** 2 / (cells / 2 - 3) ** 2 - 1)
        last = finer
        if former is None:
            continue
        change = np.abs(estimate - former)
        if (change <= RELATIVE_ERROR * estimate + ABSOLUTE_ERROR).all():
            return estimate
        if cells == MOST_CELLS:
            if (change <= WORST_ERROR * np.maximum(estimate, 1)).all():
                return estimate
            raise ValueError(
                f"lives vary too little to be followed as far as {t.max():g}; use a shorter time"
            )


def _at_times(solve: Callable[[Lattice], Floats], t: Floats, lives: Sequence[Life]) -> Floats:
    """0 at time 0. Each range of times has its own lattice, so that short ones are as exact as long ones."""
    values, left = np.zeros(t.shape), t > 1e-300
    while left.any():
        these = left & (t > REACH * t[left].max())
        values[these], left = _settled(solve, t[these], lives), left & ~these
    return values


def renewal_function(life: Life, t: Floats) -> Floats:
    def solve(lattice: Lattice) -> Floats:
        masses, first = lattice.masses(life), life.cdf(lattice.t)
        later = lattice.cumulative(masses * masses / (1 - masses))
        return first + np.clip(later, 0, first * first / np.maximum(life.survival(lattice.t), 1e-300))

    # A second failure has at most the square of the chance of a first.
    first = life.cdf(t)
    early = first**2 < ABSOLUTE_ERROR
    return np.where(early, first, _at_times(solve, np.where(early, 0, t), [life]))


def renewal_counts(life: Life, t: float) -> Floats:
    """The chance of 0, 1, 2, ... renewals by `t`. More than those listed have a chance under 1e-9."""
    if t > MOST_RENEWALS * life.integrals(life.survival, np.array([0, t or 1]))[0]:
        raise ValueError(f"some {MOST_RENEWALS:,} failures or more are due by {t:g}; use a shorter time")
    at_least: list[float] = []

    def solve(lattice: Lattice) -> Floats:
        masses, chances = lattice.masses(life), [float(life.cdf(t))]
        terms = lattice.reader() * masses
        # The first lattice is the coarsest, so its count has the longest tail. It sets the length for all.
        while len(chances) < len(at_least) if at_least else chances[-1] > 1e-9:
            terms = terms * masses
            chances.append(terms.sum().real)
            alive = np.abs(terms) > 1e-20
            terms, masses = terms[alive], masses[alive]
        at_least[:] = chances
        return np.array(chances)

    chances = _settled(solve, np.array([t]), [life]) if life.cdf(t) > 0 else np.empty(0)
    return np.abs(np.diff(np.minimum.accumulate(np.clip(np.r_[1.0, chances, 0.0], 0, 1))))


def sum_cdf(lives: Sequence[Life], t: Floats) -> Floats:
    """The chance that lives lived one after another have all ended by `t`."""

    def solve(lattice: Lattice) -> Floats:
        return lattice.cumulative(np.prod([lattice.masses(life) for life in lives], axis=0))

    return np.clip(_at_times(solve, t, lives), 0, np.prod([life.cdf(t) for life in lives], axis=0))


def chance_down(life: Life, repair: Life, t: Floats) -> Floats:
    """Of an item that is new at time 0, and as good as new after each repair."""

    def chance_up(lattice: Lattice) -> Floats:
        failures, repairs = lattice.masses(life), lattice.masses(repair)
        return 1 - lattice.cumulative(failures * (1 - repairs) / (1 - failures * repairs))

    return np.clip(1 - _at_times(chance_up, t, [life, repair]), 0, life.cdf(t))
