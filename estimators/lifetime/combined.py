"""Lives made of other lives, whose parameters are all stated."""

from collections.abc import Sequence
from functools import reduce
from math import comb
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.lifetime.distribution import Distribution, checked_life, checked_number, quadrature
from estimators.lifetime.family import Family, Theta, log_complement

MOST_TABLE_POINTS = 4000


class Combined(Family):
    """A family of one member, so `theta` is empty and `x` is log time itself."""

    def __init__(self, name: str, parts: Sequence[Distribution]) -> None:
        self.name, self.links, self.parts = name, {}, tuple(parts)
        self.precision = max(part.family.precision for part in parts)

    @property
    def life(self) -> Distribution:
        return Distribution(self, np.empty(0), 0.0)

    def each(self, function: str, x: Floats) -> list[Floats]:
        return [_of(part, function, x) for part in self.parts]

    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        return []

    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        return []

    def starts(self, failed: float, spread: float) -> list[list[float]]:
        return []


class Earliest(Combined):
    """Competing risks: the first of several independent lives to end."""

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        return log_complement(self.log_survival(x, theta))

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        return np.sum(self.each("log_survival", x), axis=0)

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        survivals, densities = self.each("log_survival", x), self.each("log_density", x)
        alone = [density + sum(survivals[:i] + survivals[i + 1 :]) for i, density in enumerate(densities)]
        return np.logaddexp.reduce(alone)


class Blend(Combined):
    """A mixture: each unit comes from one of several populations."""

    def __init__(self, parts: Sequence[Distribution], shares: Floats) -> None:
        super().__init__("mixture", parts)
        self.log_shares = np.log(shares)

    def _mixed(self, function: str, x: Floats) -> Floats:
        return np.logaddexp.reduce(
            [a + b for a, b in zip(self.log_shares, self.each(function, x), strict=True)]
        )

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        return np.minimum(self._mixed("log_cdf", x), 0)

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        log_cdf = self.log_cdf(x, theta)
        return np.where(log_cdf < -0.7, log_complement(log_cdf), self._mixed("log_survival", x))

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        return self._mixed("log_density", x)


class Standby(Combined):
    """The sum of two lives, tabulated on Weibull paper and continued straight beyond the table."""

    @np.errstate(all="ignore")
    def __init__(self, first: Distribution, second: Distribution) -> None:
        from scipy.interpolate import CubicHermiteSpline  # slow to import

        super().__init__("standby", (first, second))
        self.precision = 1e-3
        odds = np.sinh(np.linspace(-6, 6, 49))
        starts = np.r_[
            first.at_log_odds(odds) + second.at_log_odds(odds), first.knots[::4], second.knots[::4]
        ]
        table = self._on_paper(np.log(starts[(starts > 1e-280) & (starts < 1e280)]))
        table = table[:, np.unique(table[0].round(8), return_index=True)[1]]
        wide = np.arange(table.shape[1] - 1)
        while len(wide) and table.shape[1] < MOST_TABLE_POINTS:
            middles = self._on_paper((table[0, wide] + table[0, wide + 1]) / 2)
            error = np.abs(CubicHermiteSpline(*table)(middles[0]) - middles[1])
            # The tails are not followed to digits that the integrals there lack.
            allowed = np.where((middles[1] > -20) & (middles[1] < 3), 1e-6, 1e-3)
            table = np.hstack([table, middles])
            table = table[:, table[0].argsort()]
            wrong = np.searchsorted(table[0], middles[0, error > allowed])
            wide = np.r_[wrong - 1, wrong]
            wide = wide[table[0, wide + 1] - table[0, wide] > 1e-8]
        self._spline = CubicHermiteSpline(*table)

    def _on_paper(self, x: Floats) -> Floats:
        """Rows of x, the log of the cumulative hazard, and its slope; for the x where those are finite.

        One of the two lives is under half their sum, which splits each integral in two smooth ones.
        """
        t, halves = np.exp(x)[:, None], []
        for short, long in (self.parts, self.parts[::-1]):
            knots = np.broadcast_to(short.knots, (len(x), len(short.knots)))
            cuts = np.hstack([t * np.linspace(0, 0.5, 9), knots, t - long.knots])
            s, weights = quadrature(np.sort(np.clip(cuts, 0, t / 2)))
            used = weights > 0
            row, log_s, rest = np.nonzero(used)[1], np.log(s[used]), np.log((t - s)[used])
            mass = np.log(weights[used]) + _of(short, "log_density", log_s) - log_s
            terms = (
                _of(long, "log_cdf", rest),
                _of(long, "log_survival", rest),
                _of(long, "log_density", rest) - rest,
            )
            halves.append([np.bincount(row, np.nan_to_num(np.exp(mass + term)), len(x)) for term in terms])
        cdf, survival, density = np.sum(halves, axis=0)
        cdf -= np.exp(sum(self.each("log_cdf", x - np.log(2))))
        survival += np.exp(sum(self.each("log_survival", x - np.log(2))))
        spent = np.where(cdf < survival, np.log1p(cdf / survival), np.log(cdf + survival) - np.log(survival))
        table = np.array([x, np.log(spent), density * t[:, 0] / (survival * spent)])
        return table[:, np.isfinite(table).all(axis=0) & (np.minimum(cdf, survival) > 1e-200)]

    def _height(self, x: Floats) -> tuple[Floats, Floats]:
        inside = np.clip(x, *self._spline.x[[0, -1]])
        slope = np.maximum(self._spline(inside, 1), 1e-300)
        return self._spline(inside) + slope * (x - inside), slope

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        return log_complement(self.log_survival(x, theta))

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        return -np.exp(self._height(x)[0])

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        height, slope = self._height(x)
        return np.log(slope) + height - np.exp(height)

    def exact_moment(self, order: int, theta: Theta, origin: float) -> float:
        first, second = self.parts
        return sum(comb(order, k) * first.moment(k) * second.moment(order - k) for k in range(order + 1))


def _of(life: Distribution, function: str, log_time: Floats) -> Floats:
    return getattr(life.family, function)(log_time - life.origin, life.theta)


def _lives(lives: Any) -> list[Distribution]:
    if not isinstance(lives, Sequence) or not lives:
        raise ValueError("give the lives as a list of one or more distributions")
    return [checked_life(f"life {number}", life) for number, life in enumerate(lives, 1)]


def competing_risks(lives: Sequence[Distribution]) -> Distribution:
    return Earliest("competing_risks", _lives(lives)).life


def mixture(lives: Sequence[Distribution], shares: Sequence[float]) -> Distribution:
    parts, weights = (
        _lives(lives),
        np.array([checked_number("a share", each) for each in np.ravel(shares).tolist()]),
    )
    if len(weights) != len(parts) or abs(weights.sum() - 1) > 1e-6:
        raise ValueError(f"give a share for each of the {len(parts)} lives, so that the shares sum to 1")
    return Blend(parts, weights / weights.sum()).life


def standby(lives: Sequence[Distribution]) -> Distribution:
    return reduce(lambda first, second: Standby(first, second).life, _lives(lives))
