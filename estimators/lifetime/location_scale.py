"""Families whose log life is a shifted and stretched standard variable: z = theta[0] + exp(theta[1]) x."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from estimators.arrays import Floats
from estimators.lifetime.family import IDENTITY, LOG, Family, Theta, log_complement


@dataclass(frozen=True)
class Standard:
    """A standard distribution. `log_density_slope` is the derivative of `log_density`."""

    cdf: Callable[[Floats], Floats]
    log_cdf: Callable[[Floats], Floats]
    log_survival: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    log_density_slope: Callable[[Floats], Floats]
    quantile: Callable[[Any], Floats]


SMALLEST_EXTREME = Standard(
    cdf=lambda z: -np.expm1(-np.exp(z)),
    log_cdf=lambda z: np.where(z < -40, z, log_complement(-np.exp(z))),
    log_survival=lambda z: -np.exp(z),
    log_density=lambda z: z - np.exp(z),
    log_density_slope=lambda z: 1 - np.exp(z),
    quantile=lambda p: np.log(-np.log1p(-p)),
)
NORMAL = Standard(
    cdf=special.ndtr,
    log_cdf=special.log_ndtr,
    log_survival=lambda z: special.log_ndtr(-z),
    log_density=lambda z: -(z * z + np.log(2 * np.pi)) / 2,
    log_density_slope=np.negative,
    quantile=special.ndtri,
)
LOGISTIC = Standard(
    cdf=special.expit,
    log_cdf=special.log_expit,
    log_survival=lambda z: special.log_expit(-z),
    log_density=lambda z: 2 * special.log_expit(z) - z,
    log_density_slope=lambda z: -np.tanh(z / 2),
    quantile=special.logit,
)


class LocationScale(Family):
    def __init__(self, name: str, standard: Standard) -> None:
        self.name, self.standard = name, standard
        self.links = {"scale": LOG, "shape": LOG}

    def shape(self, theta: Theta) -> Any:
        return np.exp(theta[1])

    def standardised(self, x: Floats, theta: Theta) -> Floats:
        return theta[0] + self.shape(theta) * x

    def cdf(self, x: Floats, theta: Theta) -> Floats:
        return self.standard.cdf(self.standardised(x, theta))

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        return self.standard.log_cdf(self.standardised(x, theta))

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        return self.standard.log_survival(self.standardised(x, theta))

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        return self.standard.log_density(self.standardised(x, theta)) + np.log(self.shape(theta))

    def log_hazard(self, x: Floats, theta: Theta) -> Floats:
        if self.standard is SMALLEST_EXTREME:
            return self.standardised(x, theta) + np.log(self.shape(theta))
        return super().log_hazard(x, theta)

    def log_quantile(self, p: Any, theta: Theta) -> Floats:
        return (self.standard.quantile(p) - theta[0]) / self.shape(theta)

    def exact_moment(self, order: int, theta: Theta, origin: float) -> float | None:
        if self.standard is not SMALLEST_EXTREME:
            return None
        log_factor = special.gammaln(1 + order / self.shape(theta))
        return float(np.exp(order * self.log_scale(theta, origin) + log_factor))

    def log_scale(self, theta: Theta, origin: Any) -> Any:
        return origin - theta[0] / self.shape(theta)

    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        return [self.log_scale(theta, origin), theta[1]]

    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        return [(origin - values[0]) * np.exp(values[1]), values[1]]

    def starts(self, failed: float, spread: float) -> list[list[float]]:
        return [[float(self.standard.quantile(failed / 2)), -np.log(spread)][: self.size]]


class Lognormal(LocationScale):
    hazard_class = "hump"

    def __init__(self) -> None:
        super().__init__("lognormal", NORMAL)
        self.links = {"mu": IDENTITY, "sigma": LOG}

    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        return [self.log_scale(theta, origin), -theta[1]]

    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        return super().unlinked([values[0], -values[1]], origin)


class KnownShape(LocationScale):
    """A Weibull whose shape is given: S(t) = exp(-(rate t)^shape), where rate = 1 / scale."""

    def __init__(self, name: str, shape: float, parameter: str = "rate") -> None:
        super().__init__(name, SMALLEST_EXTREME)
        self.known_shape = shape
        self.sign = -1 if parameter == "rate" else 1
        self.links = {parameter: LOG}

    def shape(self, theta: Theta) -> Any:
        return self.known_shape

    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        return [self.sign * self.log_scale(theta, origin)]

    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        return [(origin - self.sign * values[0]) * self.known_shape]


def has_proportional_hazards(family: Family) -> bool:
    """Whether stretching time multiplies the hazard by a constant, which only a Weibull does."""
    return isinstance(family, LocationScale) and family.standard is SMALLEST_EXTREME


@np.errstate(divide="ignore")
def paper_height(family: Family, cdf: Floats) -> Floats:
    """The height on the family's probability paper, against log time. Weibull paper if it has none."""
    return (family.standard if isinstance(family, LocationScale) else SMALLEST_EXTREME).quantile(cdf)
