"""The gamma family. theta holds minus the log of the mean, and the log of the shape."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from estimators.arrays import Floats
from estimators.lifetime.family import LOG, Family, Theta

# Below this SciPy's incomplete gamma functions are about to underflow, and their logs come from series.
TINY = 1e-280


class Gamma(Family):
    def __init__(self) -> None:
        self.name, self.links = "gamma", {"scale": LOG, "shape": LOG}

    def _arguments(self, x: Floats, theta: Theta) -> tuple[Floats, ...]:
        """The shape, and log(t / scale)."""
        return tuple(np.broadcast_arrays(np.exp(theta[1]), x + theta[0] + theta[1]))

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        shape, log_u = self._arguments(x, theta)
        u = np.exp(log_u)
        cdf = special.gammainc(shape, u)
        result, far = np.array(np.log(cdf)), (cdf < TINY) | (u < TINY)
        series = special.hyp1f1(1, shape[far] + 1, u[far])
        result[far] = shape[far] * log_u[far] - u[far] - special.gammaln(shape[far] + 1) + np.log(series)
        return result

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        shape, log_u = self._arguments(x, theta)
        log_cdf = self.log_cdf(x, theta)
        result, late = np.array(np.log1p(-np.exp(log_cdf))), log_cdf > -0.7
        shape, log_u = shape[late], log_u[late]
        u = np.exp(log_u)
        survival = np.where(u < TINY, -np.expm1(log_cdf[late]), special.gammaincc(shape, u))
        fraction = u + 9 - shape
        for term in (4, 3, 2, 1):  # Legendre's continued fraction
            fraction = u + 2 * term - 1 - shape - term * (term - shape) / fraction
        far = shape * log_u - u - special.gammaln(shape) - np.log(fraction)
        result[late] = np.where(survival < TINY, far, np.log(survival))
        return result

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        shape, z = np.exp(theta[1]), x + theta[0]
        # Stirling's series: for a large shape the three terms of the constant cancel to rounding noise.
        stirling = np.log(shape / (2 * np.pi)) / 2 - 1 / (12 * shape) + 1 / (360 * shape**3)
        constant = np.where(shape > 300, stirling, shape * (theta[1] - 1) - special.gammaln(shape))
        return shape * (z - np.expm1(z)) + constant

    def log_quantile(self, p: Any, theta: Theta) -> Floats:
        shape = np.exp(theta[1])
        near_zero = (np.log(p) + special.gammaln(shape + 1)) / shape
        log_u = np.where(near_zero < -40, near_zero, np.log(special.gammaincinv(shape, p)))
        return log_u - theta[0] - theta[1]

    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        return [origin - theta[0] - theta[1], theta[1]]

    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        return [origin - values[0] - values[1], values[1]]

    def starts(self, failed: float, spread: float) -> list[list[float]]:
        log_shape = -np.log(spread)
        return [[float(self.log_quantile(failed / 2, [0.0, log_shape])), log_shape]]
