"""The distribution of usage rates, from a survey or as stated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy import special

from estimators.arrays import Floats

EXACT_SURVEY_SIZE = 2000
RATE_GROUPS = 1000
EVERYONE = (0.0, np.inf)


@dataclass(frozen=True, eq=False)
class UsageRates:
    source: str
    rates: Floats  # ascending, usage per tick
    shares: Floats
    respondents: int | None  # None: a stated distribution, which has no sampling error

    @classmethod
    def surveyed(cls, source: str, rates: Floats) -> Self:
        rates = np.sort(rates)
        size = len(rates)
        if size <= EXACT_SURVEY_SIZE:
            return cls(source, rates, np.full(size, 1 / size), size)
        # Neighbouring rates act alike, so a large survey costs no more than a small one.
        starts = np.arange(RATE_GROUPS) * size // RATE_GROUPS
        counts = np.diff(starts, append=size)
        return cls(source, np.add.reduceat(rates, starts) / counts, counts / size, size)

    @classmethod
    def stated(cls, family: Literal["lognormal", "weibull", "gamma"], mean: float, sd: float) -> Self:
        levels = (np.arange(RATE_GROUPS) + 0.5) / RATE_GROUPS
        spread = (sd / mean) ** 2
        if family == "lognormal":
            variance = np.log1p(spread)
            rates = mean * np.exp(np.sqrt(variance) * special.ndtri(levels) - variance / 2)
        elif family == "gamma":
            rates = mean * spread * special.gammaincinv(1 / spread, levels)
        else:
            from scipy.optimize import brentq  # slow to import, and seldom needed

            power = brentq(
                lambda p: special.gammaln(1 + 2 * p) - 2 * special.gammaln(1 + p) - np.log1p(spread), 1e-4, 10
            )
            rates = mean / special.gamma(1 + power) * (-np.log1p(-levels)) ** power
        return cls("stated", rates, np.full(RATE_GROUPS, 1 / RATE_GROUPS), None)

    def scaled(self, factor: float) -> Self:
        return replace(self, rates=self.rates * factor)

    def quantile(self, levels: Floats | float) -> Floats:
        return np.asarray(np.interp(levels, np.cumsum(self.shares) - self.shares / 2, self.rates))

    def log_mean(self, bounds: tuple[float, float]) -> float:
        """The logarithm of a class's mean rate. Idle units count as a hundredth of the overall mean."""
        rates = self.rates[self.between(bounds)]
        floor = max(self.rates.mean(), 1e-300) / 100
        return float(np.log(max(rates.mean() if len(rates) else bounds[0], floor)))

    def between(self, bounds: tuple[float, float]) -> slice:
        """The respondents whose rate is at least the first bound and below the second."""
        return slice(*np.searchsorted(self.rates, bounds))


def class_share(
    parts: Sequence[tuple[UsageRates, tuple[float, float]]], weights: Floats
) -> tuple[float, float]:
    """The share of units in a usage class, over products, and its standard error.

    Each product gives its rates and the bounds of the class. Those that share a survey share its error.
    """
    total, errors = 0.0, dict[str, float]()
    for (usage, bounds), weight in zip(parts, weights, strict=True):
        share = min(float(usage.shares[usage.between(bounds)].sum()), 1.0)
        total += weight * share
        if usage.respondents:
            error = weight * np.sqrt(share * (1 - share) / (usage.respondents - 1))
            errors[usage.source] = errors.get(usage.source, 0.0) + error
    return float(total), float(np.linalg.norm(list(errors.values())))
