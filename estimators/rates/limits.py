"""Prediction limits from two skewed errors: that of the rates, and chance in what then happens."""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from scipy import special

from estimators.arrays import Floats, Ints, ratio
from estimators.intervals import z_score

_MAX_LOG_FACTOR = 7.0
_LARGE_SHAPE = 15
_LOG_SHAPES = np.linspace(-16, 2.75, 3000)


@dataclass(frozen=True, eq=False)
class Figures:
    """Expected sums of claims or of cost, with what their limits need. All arrays have one shape."""

    value: Floats
    size: Floats  # the expected sum of the absolute amounts
    own_variance: Floats  # from the errors of the rates that no other product has
    common_error: Floats  # the standard error that all products have together
    chance_variance: Floats  # of the outcome, were the rates known
    one_more: Floats  # what one more claim on file would add to the size
    one_more_variance: Floats  # and to the chance variance

    @classmethod
    def none(cls, *shape: int) -> "Figures":
        return cls(*np.zeros((len(fields(cls)), *shape)))

    def add(self, other: "Figures", rows: Ints | slice) -> None:
        """Adds another product's figures to those rows."""
        for name in (each.name for each in fields(self)):
            own, new = getattr(self, name), getattr(other, name)
            own[rows] = np.maximum(own[rows], new) if name.startswith("one_more") else own[rows] + new

    def at(self, rows: Ints | slice) -> "Figures":
        return Figures(*(getattr(self, each.name)[rows] for each in fields(self)))


def prediction_limits(figures: Figures, confidence: float) -> tuple[Floats, Floats]:
    """The half-widths of the two errors add in squares, each side by itself.

    The rates' error is lognormal, and upwards at least the exact Poisson bound for no claims.
    """
    size, value, tail = figures.size, figures.value, (1 - confidence) / 2
    error = ratio(np.sqrt(figures.own_variance + figures.common_error**2), size)
    log_factor = np.minimum(z_score(confidence) * error, _MAX_LOG_FACTOR)
    down = -size * np.expm1(-log_factor)
    up = np.maximum(size * np.expm1(log_factor), -np.log(tail) * figures.one_more)
    fewest = _gamma_quantile(size, figures.chance_variance, tail)
    by_chance = figures.chance_variance + figures.one_more_variance
    luckless = _gamma_quantile(size + figures.one_more * (by_chance > 0), by_chance, 1 - tail)
    down = np.minimum(np.hypot(down, np.maximum(size - fewest, 0)), size)
    up = np.hypot(up, np.maximum(luckless - size, 0))
    # Credits skew the other way, by their share of the size.
    credits = np.clip(ratio(size - value, 2 * size), 0, 1)
    return value - down - credits * (up - down), value + up - credits * (up - down)


def whole_claims(value: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Limits of a count are whole numbers, and enclose its mean."""
    return np.floor(np.maximum(lower, 0)), np.maximum(np.rint(upper), np.ceil(value))


def _gamma_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    shape = np.maximum(np.where(variance > 0, ratio(mean**2, variance), 1e30), 1e-12)
    # Wilson and Hilferty's cube is many times quicker, and all but exact for a large shape.
    relative = (1 - 1 / (9 * shape) + special.ndtri(level) / (3 * np.sqrt(shape))) ** 3
    small = (shape < _LARGE_SHAPE) & (mean > 0)
    relative[small] = _small_quantiles(shape[small], level) / shape[small]
    return mean * relative


def _small_quantiles(shape: Floats, level: float) -> Floats:
    """SciPy's inverse is slow, so these are read from a table, by cubics that are right to eight digits."""
    place = (np.log(shape) - _LOG_SHAPES[0]) / (_LOG_SHAPES[1] - _LOG_SHAPES[0])
    at = place.astype(np.int64).clip(1, len(_LOG_SHAPES) - 3)
    x, (a, b, c, d) = (place - at).clip(-1), (_tabulated(level).take(at + step) for step in (-1, 0, 1, 2))
    scaled = (x * (x - 1) * (d * (x + 1) - a * (x - 2)) + 3 * (x + 1) * (x - 2) * (b * (x - 1) - c * x)) / 6
    return np.exp(scaled / shape)


@lru_cache(maxsize=8)
def _tabulated(level: float) -> Floats:
    """The shape times the log quantile, which is smooth, and known where the quantile underflows."""
    shape = np.exp(_LOG_SHAPES)
    quantile = special.gammaincinv(shape, level)
    limit = np.log(level) + special.gammaln(1 + shape)
    return np.where(quantile > 1e-100, shape * np.log(np.maximum(quantile, 1e-100)), limit)
