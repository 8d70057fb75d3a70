"""One lifetime distribution, on the user's time scale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import comb
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from estimators.arrays import Floats
from estimators.lifetime import renewal
from estimators.lifetime.family import LOG_TIME_RANGE, Family, Theta

# Integrals are split where these shares of the surviving units are left, so no piece hides a sharp turn.
SHARES_LEFT = np.array([1 - 1e-9, 0.999, 0.9, 0.7, 0.5, 0.3, 0.1, 1e-2, 1e-4, 1e-8, 1e-16, 1e-40, 1e-200])
_FAR_ODDS = np.geomspace(24, 690, 14)
KNOT_ODDS = np.r_[-_FAR_ODDS[::-1], np.arange(-21, 22), _FAR_ODDS]
MOST_KNOTS = 1000
EARLIEST = 1e-300
NODES, WEIGHTS = np.polynomial.legendre.leggauss(4)
HAZARD_CLASSES = {"": "constant", "+": "rising", "-": "falling", "-+": "bathtub", "+-": "hump"}
MOST_POISSON_FAILURES = 10_000_000


@dataclass(frozen=True)
class Distribution:
    """A life, stated or fitted. Its functions take a number or an array, in the life's own unit of time."""

    family: Family
    theta: Floats
    origin: float

    @classmethod
    def of(cls, family: Family, **parameters: float) -> Self:
        values = [link.forth(parameters[name]) for name, link in family.links.items()]
        return cls(family, np.array(family.unlinked(values, 0.0)), 0.0)

    @property
    @np.errstate(over="ignore")
    def parameters(self) -> dict[str, float]:
        pairs = zip(self.family.links.items(), self.family.linked(self.theta, self.origin), strict=True)
        return {name: float(link.back(value)) for (name, link), value in pairs}

    def __repr__(self) -> str:
        stated = [f"{name}={value:.6g}" for name, value in self.parameters.items()]
        return f"{self.family.name}({', '.join(stated or map(repr, getattr(self.family, 'parts', ())))})"

    def _x(self, t: ArrayLike) -> Floats:
        return np.log(np.maximum(np.asarray(t, dtype=float), 0)) - self.origin

    def _per_time(self, log_function: Callable[[Floats, Theta], Floats], t: ArrayLike) -> Floats:
        """From a rate in log time to one in time. At time 0 it is that of the earliest time there is."""
        x = self._x(np.maximum(t, EARLIEST))
        return np.exp(log_function(x, self.theta) - x - self.origin) * (np.asarray(t) >= 0)

    @np.errstate(all="ignore")
    def cdf(self, t: ArrayLike) -> Floats:
        """The chance of failing by `t`."""
        return np.exp(self.family.log_cdf(self._x(t), self.theta))

    def survival(self, t: ArrayLike, given: ArrayLike = 0.0) -> Floats:
        """The chance of lasting to the age `t`, for a unit that has reached the age `given`."""
        spent = self.cumulative_hazard(checked_times("given", given))
        if np.isinf(spent).any():
            raise ValueError("no unit reaches the age `given`; give an earlier one")
        return np.exp(np.minimum(spent - self.cumulative_hazard(t), 0))

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: ArrayLike) -> Floats:
        """Also the mean number of failures by `t`, if each repair leaves the part as old as it was."""
        return -self.family.log_survival(self._x(t), self.theta)

    @np.errstate(all="ignore")
    def density(self, t: ArrayLike) -> Floats:
        return self._per_time(self.family.log_density, t)

    @np.errstate(all="ignore")
    def hazard(self, t: ArrayLike) -> Floats:
        """The rate of failure among the units that have reached `t`."""
        return self._per_time(self.family.log_hazard, t)

    @np.errstate(all="ignore")
    def quantile(self, p: ArrayLike) -> Floats:
        """The life by which the share `p` has failed."""
        shares = np.asarray(p, dtype=float)
        if ((shares < 0) | (shares > 1)).any():
            raise ValueError("a quantile needs a share from 0 to 1, such as 0.1 for the B10 life")
        return np.exp(self.family.log_quantile(shares, self.theta) + self.origin)

    def renewal_function(self, t: ArrayLike) -> Floats:
        """The mean number of failures by `t`, if each failed part is replaced by a new one."""
        return renewal.renewal_function(self, checked_times("t", t))[()]

    def failure_counts(self, t: float, process: str = "renewal") -> Floats:
        """The chances of 0, 1, 2, ... failures by `t`.

        In a "renewal" process each failed part is replaced by a new one. In a "poisson" process it is
        repaired, and left as old as it was.
        """
        t = checked_number("t", t, zero=True)
        if process == "renewal":
            return renewal.renewal_counts(self, t)
        if process != "poisson":
            raise ValueError(f'there is no process {process!r}; choose "renewal" or "poisson"')
        if (mean := float(self.cumulative_hazard(t))) > MOST_POISSON_FAILURES:
            raise ValueError(f"over {MOST_POISSON_FAILURES:,} failures are due by {t:g}; use a shorter time")
        counts = np.arange(int(mean + 7 * np.sqrt(mean)) + 8)
        return np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))

    @property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def sd(self) -> float:
        return self._central_moment(2) ** 0.5

    @property
    def skewness(self) -> float:
        return self._central_moment(3) / self.sd**3

    @property
    def kurtosis(self) -> float:
        """3 for a normal distribution. SciPy gives the excess over that."""
        return self._central_moment(4) / self.sd**4

    @cached_property
    @np.errstate(all="ignore")
    def hazard_class(self) -> str:
        """One of "constant", "rising", "falling", "bathtub", "hump", and "mixed" for more turns.

        It describes the ages at which units can fail, not a time free of failures before them.
        """
        if self.family.hazard_class:
            return self.family.hazard_class
        knots = self._x(self.knots)
        x = np.interp(np.arange(8 * len(knots)) / 8, np.arange(len(knots)), knots)
        spent = -self.family.log_survival(x, self.theta)
        x, spent = (each[(spent > 0) & (spent < np.inf)] for each in (x, spent))
        levels = np.fmax(self.family.log_hazard(x, self.theta) - x, -1e300)
        moves, low, high = "", levels[0], levels[0]
        for level, noise in zip(levels, self.family.precision * (1 + spent), strict=True):
            move = "+" if level > low + noise else "-" if level < high - noise else ""
            low, high = (level, level) if move else (min(low, level), max(high, level))
            moves = moves if moves.endswith(move) else moves + move
        return HAZARD_CLASSES.get(moves, "mixed")

    @np.errstate(all="ignore")
    def at_log_odds(self, log_odds: Floats) -> Floats:
        """The lives at which the odds of having failed are these."""
        return np.exp(self.family.at_log_odds(log_odds, self.theta) + self.origin)

    @cached_property
    @np.errstate(all="ignore")
    def knots(self) -> Floats:
        """Lives between which the distribution has no sharp turn. They follow the units that ever fail."""
        end = np.array(LOG_TIME_RANGE)
        ever, never = (
            self.family.log_cdf(end, self.theta),
            np.fmax(self.family.log_survival(end, self.theta), -1e300),
        )
        failed, left = ever + special.log_expit(KNOT_ODDS), ever + special.log_expit(-KNOT_ODDS)
        lives = self.at_log_odds(failed - np.logaddexp(never, left))
        knots = np.unique(np.clip(lives[lives < np.inf], EARLIEST, 1 / EARLIEST))
        while len(knots) < MOST_KNOTS:
            t, weights = quadrature(knots)
            missed = np.abs((self.density(t) * weights).sum(axis=0) - np.diff(self.cdf(knots)))
            rough = np.flatnonzero((missed > 1e-8) & (knots[1:] > knots[:-1] * (1 + 1e-9)))
            if not len(rough):
                break
            knots = np.union1d(knots, np.sqrt(knots[rough]) * np.sqrt(knots[rough + 1]))
        return knots

    @cached_property
    def spread(self) -> float:
        """The narrower of the two middle quarters of the lives that end."""
        return float(np.diff(self.quantile(self.cdf(self.knots[-1]) * np.array([0.25, 0.5, 0.75]))).min())

    def integrals(self, function: Callable[[Floats], Floats], edges: Floats) -> Floats:
        """Of a function that is smooth between the knots, over each span between ascending edges."""
        cuts = np.union1d(edges, self.knots[(self.knots > edges[0]) & (self.knots < edges[-1])])
        t, weights = quadrature(cuts)
        return np.add.reduceat((function(t) * weights).sum(axis=0), np.searchsorted(cuts, edges[:-1]))

    @np.errstate(all="ignore")
    def moment(self, order: int) -> float:
        """The mean of life to this power; infinite where the tail is too heavy or some units never fail."""
        if order not in self._moments:
            self._moments[order] = self.family.exact_moment(order, self.theta, self.origin) or float(
                order * np.exp(order * self.origin + self._log_tail_integral(-LOG_TIME_RANGE, order))
            )
        return self._moments[order]

    @cached_property
    def _moments(self) -> dict[int, float]:
        return {0: 1.0}

    def _central_moment(self, order: int) -> float:
        raw = [self.moment(k) for k in range(order + 1)]
        if np.isinf(raw[-1]):
            return np.inf
        if self.spread > self.mean / 50 or raw[2] > 1.01 * self.mean**2:
            return sum(comb(order, k) * raw[k] * (-self.mean) ** (order - k) for k in range(order + 1))
        # The raw moments of a narrow life cancel to rounding noise.
        return float(self.integrals(lambda t: (t - self.mean) ** order * self.density(t), self.knots).sum())

    @np.errstate(all="ignore")
    def mean_residual_life(self, t: float) -> float:
        """The mean life left to a unit that has reached `t`."""
        start = max(float(self._x(t)), -LOG_TIME_RANGE)
        return float(np.exp(self.origin + self._log_tail_integral(start, 1)))

    def _log_tail_integral(self, start: float, order: int) -> float:
        """The log of the integral of exp(order x) S(x) / S(start) from `start` on."""
        from scipy.integrate import tanhsinh  # slow to import, and most runs have no use for it

        def log_survival(x: Floats) -> Floats:
            return np.fmax(self.family.log_survival(x, self.theta), -1e300)

        at_start = log_survival(np.array([start]))[0]

        def log_integrand(x: Floats) -> Floats:
            return order * x + log_survival(x) - at_start

        far = log_integrand(np.array([LOG_TIME_RANGE - 1, LOG_TIME_RANGE]))
        if far[1] > -1e290 and far[1] >= far[0] - 1e-9:
            return np.inf
        low, high = np.full(SHARES_LEFT.shape, start), np.full(SHARES_LEFT.shape, LOG_TIME_RANGE)
        for _ in range(60):
            middle = (low + high) / 2
            early = log_survival(middle) - at_start > np.log(SHARES_LEFT)
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        cuts = np.unique(np.r_[start, high, LOG_TIME_RANGE])
        pieces = tanhsinh(log_integrand, cuts[:-1], cuts[1:], log=True, maxlevel=7).integral.real
        # A tail that falls like a power of t still holds mass beyond the largest float.
        beyond = far[1] - np.log(far[0] - far[1]) if far[1] > -1e290 else -np.inf
        return float(np.logaddexp.reduce(np.r_[pieces[~np.isnan(pieces)], beyond]))


def quadrature(cuts: Floats) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights for the spans along the last axis, in log time, which suits power laws."""
    low, high = np.maximum(cuts[..., :-1], 1e-20 * cuts[..., 1:]), cuts[..., 1:]
    column = (-1,) + (1,) * cuts.ndim
    with np.errstate(invalid="ignore"):
        growth = np.fmax(high / low, 1) ** ((NODES.reshape(column) + 1) / 2)
    weights = WEIGHTS.reshape(column) * growth
    return low * growth, weights * (np.diff(cuts) / weights.sum(axis=0))


def checked_life(name: str, life: Any) -> Distribution:
    if not isinstance(life, Distribution):
        raise ValueError(
            f"{name} is a {type(life).__name__}; give a stated distribution, or a fit's `distribution`"
        )
    return life


def checked_number(name: str, value: Any, zero: bool = False) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not 0 <= float(value) < np.inf
        or not (value or zero)
    ):
        raise ValueError(f"{name} cannot be {value!r}; give a number {'from 0 up' if zero else 'above 0'}")
    return float(value)


def checked_times(name: str, t: Any, endless: bool = False) -> Floats:
    times = np.asarray(t, dtype=float)
    if (wrong := ~(times >= 0) | (np.isinf(times) & (not endless))).any():
        raise ValueError(f"{name} cannot be {times[wrong][0]:g}; give times from 0 up")
    return times
