"""Families built from another: a limited failure population, a mixture of two, and two competing risks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import log_expit, logit

from estimators.arrays import Floats
from estimators.lifetime.family import LOGIT, Family, Theta

# A component whose quartiles are closer than this share of the data's spread describes one time only.
SPIKE_WIDTH = 0.01


class Compound(Family):
    base: Family

    @property
    def simpler(self) -> Family:
        return self.base

    def _placed(self, failed: float, spread: float, centre: float) -> list[float]:
        """A start for one component, of which half the share `failed` has gone by x = `centre`."""
        theta = self.base.starts(failed, spread)[0]
        return self.base.unlinked(self.base.linked(theta, centre), 0.0)


class LimitedPopulation(Compound):
    """Only a fraction of the units can fail."""

    def __init__(self, base: Family) -> None:
        self.name, self.base, self.links = f"{base.name}-lfp", base, base.links | {"fraction": LOGIT}

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        return log_expit(theta[-1]) + self.base.log_cdf(x, theta)

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        return np.logaddexp(log_expit(-theta[-1]), log_expit(theta[-1]) + self.base.log_survival(x, theta))

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        return log_expit(theta[-1]) + self.base.log_density(x, theta)

    def log_probability(self, low: Floats, high: Floats, theta: Theta) -> Floats:
        return log_expit(theta[-1]) + self.base.log_probability(low, high, theta)

    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        return [*self.base.linked(theta, origin), theta[-1]]

    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        return [*self.base.unlinked(values, origin), values[-1]]

    def starts(self, failed: float, spread: float) -> list[list[float]]:
        return [
            [*self._placed(seen, spread, 0.0), logit(min(failed / seen, 0.95))] for seen in (0.95, 0.6, 0.2)
        ]


class Pair(Compound):
    """Two members of one family; `theta` holds the first, then the second."""

    def __init__(self, base: Family, kind: str) -> None:
        self.name, self.base = f"{base.name}-{kind}", base
        self.links = {f"{name}_{part}": link for part in (1, 2) for name, link in base.links.items()}

    def parts(self, theta: Any) -> tuple[Any, Any]:
        return theta[: self.base.size], theta[self.base.size : 2 * self.base.size]

    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        own = [value for part in self.parts(theta) for value in self.base.linked(part, origin)]
        return [*own, *theta[len(own) : self.size]]

    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        own = [value for part in self.parts(values) for value in self.base.unlinked(part, origin)]
        return [*own, *values[len(own) :]]

    def canonical(self, theta: Floats) -> Floats:
        """The component with the shorter median life comes first."""
        first, second = self.parts(theta)
        if self.base.log_quantile(0.5, first) <= self.base.log_quantile(0.5, second):
            return theta
        return np.r_[second, first, -theta[2 * self.base.size : self.size], theta[self.size :]]

    def is_spike(self, theta: Floats, spread: float) -> bool:
        quartiles = np.array([0.25, 0.75])
        widths = [np.ptp(self.base.log_quantile(quartiles, part)) for part in self.parts(theta)]
        return bool(min(widths) < SPIKE_WIDTH * spread)


class Mixture(Pair):
    """A unit belongs to the first population with chance `fraction`, and otherwise to the second."""

    def __init__(self, base: Family) -> None:
        super().__init__(base, "mixture")
        self.links["fraction"] = LOGIT

    def _mixed(self, function: Any, theta: Theta, *x: Floats) -> Floats:
        first, second = self.parts(theta)
        return np.logaddexp(
            log_expit(theta[-1]) + function(*x, first), log_expit(-theta[-1]) + function(*x, second)
        )

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        return self._mixed(self.base.log_cdf, theta, x)

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        return self._mixed(self.base.log_survival, theta, x)

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        return self._mixed(self.base.log_density, theta, x)

    def log_probability(self, low: Floats, high: Floats, theta: Theta) -> Floats:
        return self._mixed(self.base.log_probability, theta, low, high)

    def starts(self, failed: float, spread: float) -> list[list[float]]:
        return [
            [
                *self._placed(0.95, spread * width, -spread * gap * (1 - early)),
                *self._placed(failed * (1 - early), spread * (1.1 - width), spread * gap * early),
                logit(failed * early),
            ]
            for early in (0.15, 0.5, 0.85)
            for gap, width in ((1.6, 0.55), (1.6, 0.85), (0.0, 0.25))
        ]


class CompetingRisks(Pair):
    """A unit fails by the earlier of two independent causes, and the data do not say which."""

    def __init__(self, base: Family) -> None:
        super().__init__(base, "competing")

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        first, second = self.parts(theta)
        second_alone = self.base.log_survival(x, first) + self.base.log_cdf(x, second)
        return np.logaddexp(self.base.log_cdf(x, first), second_alone)

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        first, second = self.parts(theta)
        return self.base.log_survival(x, first) + self.base.log_survival(x, second)

    def log_density(self, x: Floats, theta: Theta) -> Floats:
        first, second = self.parts(theta)
        return np.logaddexp(
            self.base.log_density(x, first) + self.base.log_survival(x, second),
            self.base.log_density(x, second) + self.base.log_survival(x, first),
        )

    def starts(self, failed: float, spread: float) -> list[list[float]]:
        return [
            [
                *self._placed(failed * early, spread * 1.5, 0.0),
                *self._placed(failed * (1 - early), spread * width, spread * centre),
            ]
            for early in (0.2, 0.7)
            for width, centre in ((0.6, 0.0), (0.25, 0.5), (0.15, 1.0))
        ]
