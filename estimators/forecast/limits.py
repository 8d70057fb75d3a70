"""Prediction limits from two skewed errors: that of the rates, and chance in what then happens."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from estimators.arrays import Floats, ratio
from estimators.intervals import z_score

_MAX_LOG_FACTOR = 7.0
_LARGE_SHAPE = 15
_LOG_SHAPES = np.linspace(-16, 2.75, 3000)


@dataclass(frozen=True, eq=False)
class Spread:
    size: Floats  # the expected sum of absolute amounts
    rate_variance: Floats
    process_variance: Floats
    one_more: Floats  # (2, ...): the size and the process variance that one more claim on file would add
    headroom: Floats | float = np.inf  # how far the rates could raise the size, at the very most


def _rate_half_widths(
    size: Floats, variance: Floats, one_more: Floats, confidence: float
) -> tuple[Floats, Floats]:
    """On the log scale, and upwards at least the exact Poisson bound for no claims."""
    log_factor = np.minimum(z_score(confidence) * ratio(np.sqrt(variance), size), _MAX_LOG_FACTOR)
    unseen = -np.log((1 - confidence) / 2) * one_more
    return -size * np.expm1(-log_factor), np.maximum(size * np.expm1(log_factor), unseen)


def prediction_limits(value: Floats, spread: Spread, confidence: float) -> tuple[Floats, Floats]:
    """The half-widths of the two errors add in squares, each side by itself."""
    size, tail = spread.size, (1 - confidence) / 2
    down, up = _rate_half_widths(size, spread.rate_variance, spread.one_more[0], confidence)
    least = _gamma_quantile(size, spread.process_variance, tail)
    most = _gamma_quantile(size + spread.one_more[0], spread.process_variance + spread.one_more[1], 1 - tail)
    down = np.minimum(np.hypot(down, np.maximum(size - least, 0)), size)
    up = np.hypot(np.minimum(up, spread.headroom), np.maximum(most - size, 0))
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
    """SciPy's inverse is slow, so many are read from a table, by cubics that are right to eight digits."""
    if len(shape) < len(_LOG_SHAPES):
        return special.gammaincinv(shape, level)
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
