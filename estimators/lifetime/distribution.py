"""One lifetime distribution, on the user's time scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Floats
from estimators.lifetime.family import LOG_TIME_RANGE, Family

# Integrals are split where these shares of the surviving units are left, so no piece hides a sharp turn.
SHARES_LEFT = np.array([1 - 1e-9, 0.999, 0.9, 0.7, 0.5, 0.3, 0.1, 1e-2, 1e-4, 1e-8, 1e-16, 1e-40, 1e-200])


@dataclass(frozen=True)
class Distribution:
    """Times passed to its functions are positive."""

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
        return np.log(np.asarray(t, dtype=float)) - self.origin

    @np.errstate(all="ignore")
    def cdf(self, t: ArrayLike) -> Floats:
        return np.exp(self.family.log_cdf(self._x(t), self.theta))

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: ArrayLike) -> Floats:
        return -self.family.log_survival(self._x(t), self.theta)

    @np.errstate(all="ignore")
    def density(self, t: ArrayLike) -> Floats:
        return np.exp(self.family.log_density(self._x(t), self.theta)) / np.asarray(t)

    @np.errstate(all="ignore")
    def hazard(self, t: ArrayLike) -> Floats:
        return np.exp(
            self.family.log_density(self._x(t), self.theta) + self.cumulative_hazard(t)
        ) / np.asarray(t)

    @np.errstate(all="ignore")
    def quantile(self, p: ArrayLike) -> Floats:
        return np.exp(self.family.log_quantile(np.asarray(p, dtype=float), self.theta) + self.origin)

    @np.errstate(all="ignore")
    def moment(self, order: int) -> float:
        """The mean of life to this power; infinite where the tail is too heavy or some units never fail."""
        return float(order * np.exp(order * self.origin + self._log_tail_integral(-LOG_TIME_RANGE, order)))

    @np.errstate(all="ignore")
    def mean_residual_life(self, t: float) -> float:
        return float(np.exp(self.origin + self._log_tail_integral(float(self._x(t)), 1)))

    def _log_tail_integral(self, start: float, order: int) -> float:
        """The log of the integral of exp(order x) S(x) / S(start) from `start` on."""
        from scipy.integrate import tanhsinh  # slow to import, and the pipeline has no use for it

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
