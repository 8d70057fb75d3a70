"""What a family of lifetime distributions must provide.

Families work on `x = log(t) - origin`, with the origin near the failures, and on an unconstrained vector
`theta`. No fit then depends on the unit of time. The entries of `theta` broadcast against `x`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy import special

from estimators.arrays import Floats

Theta = Sequence[Any] | Floats

# The log of the largest and smallest times that a float can hold.
LOG_TIME_RANGE = 700.0


@dataclass(frozen=True)
class Link:
    """Carries a quantity to the whole real line and back. `slope` is the derivative of `back`."""

    forth: Callable[..., Any]
    back: Callable[..., Any]
    slope: Callable[..., Any]


IDENTITY = Link(np.positive, np.positive, np.ones_like)
LOG = Link(np.log, np.exp, np.exp)
LOGIT = Link(special.logit, special.expit, lambda value: special.expit(value) * special.expit(-value))


def log_complement(log_p: Floats) -> Floats:
    """log(1 - p) from log(p), accurate at both ends."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(log_p > -0.7, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


class Family(ABC):
    name: str
    links: dict[str, Link]
    """The parameters as users know them."""
    ends: Mapping[str, float] = MappingProxyType({})
    """The ends of their ranges that stated parameters may take."""
    hazard_class: str | None = None
    """Given where it is always the same, but can show only beyond the lives that floats can hold."""
    precision = 1e-9
    """Of the log of the hazard."""

    @abstractmethod
    def log_cdf(self, x: Floats, theta: Theta) -> Floats: ...

    @abstractmethod
    def log_survival(self, x: Floats, theta: Theta) -> Floats: ...

    @abstractmethod
    def log_density(self, x: Floats, theta: Theta) -> Floats:
        """Of log life, not of life."""

    @abstractmethod
    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        """The parameters in the order of `links`, each on its link's scale."""

    @abstractmethod
    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        """The inverse of `linked`."""

    @abstractmethod
    def starts(self, failed: float, spread: float) -> list[list[float]]:
        """Where to search from, given the share of units that failed and the spread of log times."""

    @property
    def size(self) -> int:
        return len(self.links)

    @property
    def simpler(self) -> "Family | None":
        """The family that this one becomes at the edge of its parameter space."""
        return None

    def cdf(self, x: Floats, theta: Theta) -> Floats:
        return np.exp(self.log_cdf(x, theta))

    def log_hazard(self, x: Floats, theta: Theta) -> Floats:
        """Of log life, as the density is."""
        return self.log_density(x, theta) - self.log_survival(x, theta)

    def exact_moment(self, order: int, theta: Theta, origin: float) -> float | None:
        """Where there is a formula, which saves integrating the survival function."""
        return None

    def canonical(self, theta: Floats) -> Floats:
        """One labelling of components that can be swapped."""
        return theta

    def is_spike(self, theta: Floats, spread: float) -> bool:
        """Whether a component has collapsed onto a few times, where the likelihood has no bound."""
        return False

    def log_quantile(self, p: Any, theta: Theta) -> Floats:
        """The `x` by which a share `p` has failed; infinite if that share never fails."""
        return self.at_log_odds(special.logit(p), theta)

    def at_log_odds(self, target: Any, theta: Theta) -> Floats:
        """The same by the log odds of having failed, which reach further into the late tail."""
        shape = np.broadcast(target, *theta).shape
        low, high = np.full(shape, -LOG_TIME_RANGE), np.full(shape, LOG_TIME_RANGE)
        with np.errstate(all="ignore"):
            for _ in range(64):
                middle = (low + high) / 2
                early = self.log_cdf(middle, theta) - self.log_survival(middle, theta) < target
                low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.where(high == LOG_TIME_RANGE, np.inf, high)

    def log_probability(self, low: Floats, high: Floats, theta: Theta) -> Floats:
        """log Pr(low < x <= high) for finite ends, taken from the tail in which nothing cancels."""
        cdf, survival = self.log_cdf(high, theta), self.log_survival(low, theta)
        early = cdf < survival
        whole = np.where(early, cdf, survival)
        beyond = np.where(early, self.log_cdf(low, theta), self.log_survival(high, theta))
        return np.where(whole == -np.inf, -np.inf, whole + log_complement(np.minimum(beyond - whole, 0)))
