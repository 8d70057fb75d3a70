"""Lives made of other lives, whose parameters are all stated."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.family import Family, Theta, log_complement


class Combined(Family):
    """A family of one member, so `theta` is empty and `x` is log time itself."""

    def __init__(self, name: str, parts: Sequence[Distribution]) -> None:
        self.name, self.links, self.parts = name, {}, tuple(parts)

    @property
    def life(self) -> Distribution:
        return Distribution(self, np.empty(0), 0.0)

    def each(self, function: str, x: Floats) -> list[Floats]:
        return [getattr(part.family, function)(x - part.origin, part.theta) for part in self.parts]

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


def competing_risks(lives: Sequence[Distribution]) -> Distribution:
    return Earliest("competing risks", lives).life
