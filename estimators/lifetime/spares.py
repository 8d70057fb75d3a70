"""A fleet's demand for parts that are replaced when they fail, and the stock that meets it."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import pdtr, softmax

from estimators.arrays import Floats, totals
from estimators.intervals import z_score
from estimators.lifetime.distribution import Distribution
from estimators.usage import UsageRates

GRID_POINTS, RATE_GROUPS = 2000, 200


@dataclass(frozen=True, eq=False)
class Demand:
    """Expected failures inside and outside the warranty, as weighted sums of the renewal function."""

    lives: Floats
    weights: Floats  # (2, lives)

    @classmethod
    def of(
        cls,
        ends: Floats,
        in_service: Floats,
        in_cover: Sequence[tuple[Floats, float | None]],
        usage: UsageRates | None,
        by_usage: bool,
    ) -> Self:
        """Age cell i ends at `ends[i]`, and `in_service[i]` units pass through it during the lead time.

        `in_cover` has those that are inside their age limit, for each usage limit.
        """
        rates, shares = _grouped(usage) if usage else (np.ones(1), np.ones(1))
        speed = rates[:, None] if by_usage else np.ones((len(rates), 1))
        # Closer together near 0, where a falling hazard bends the renewal function most.
        lives = np.linspace(0, 1, GRID_POINTS) ** 2 * ends[-1] * speed.max()

        def weights(units: Floats, usage_limit: float | None) -> Floats:
            with np.errstate(divide="ignore"):
                reached = speed * np.minimum(ends, (usage_limit or np.inf) / rates[:, None])
            point, part = np.divmod(np.interp(reached, lives, np.arange(GRID_POINTS)).ravel(), 1)
            point, leaving = point.astype(np.int64), np.outer(shares, -np.diff(units, append=0)).ravel()
            below, above = (totals(point, leaving * share, GRID_POINTS) for share in (1 - part, part))
            return below + np.r_[0, above[:-1]]

        inside = np.sum([weights(*each) for each in in_cover], axis=0)
        return cls(lives, np.array([inside, weights(in_service, None) - inside]))

    def expected(self, life: Distribution, until: float = np.inf) -> Floats:
        """Inside, outside and in all; of the failures at lives up to `until`."""
        parts = self.weights @ life.renewal_function(np.minimum(self.lives, until))
        parts = np.where(parts > 1e-9 * parts.sum(), parts, 0.0)
        return np.r_[parts, parts.sum()]


def _grouped(usage: UsageRates) -> tuple[Floats, Floats]:
    starts = np.unique(np.arange(RATE_GROUPS) * len(usage.rates) // RATE_GROUPS)
    shares = np.add.reduceat(usage.shares, starts)
    return np.add.reduceat(usage.rates * usage.shares, starts) / shares, shares


def repeat_factor(life: Distribution, edges: Floats, exposed: Floats, first: float, repeats: float) -> float:
    """How many times as many claims there are as renewals explain; 1 unless the excess is beyond chance.

    A poor repair, or a unit that is hard on the part, brings it back sooner than a new life would.
    """
    firsts, renewals = (exposed @ np.diff(f(edges), prepend=0) for f in (life.cdf, life.renewal_function))
    due = first * max(float(renewals / firsts) - 1, 0)
    return (first + repeats) / (first + due) if repeats > 0 and pdtr(repeats - 1, due) > 0.999 else 1.0


def stock(demand: float, lower: float, upper: float, confidence: float, service_level: float) -> int:
    """The least that suffices with this chance. Failures are Poisson about a mean that has these limits."""
    if demand == 0:
        return 0
    z = np.linspace(-6, 6, 1201)
    reach = np.where(z < 0, demand / max(lower, 1e-9 * demand), upper / demand)
    means, weights = np.minimum(demand * reach ** (z / z_score(confidence)), 1e15), softmax(-z * z / 2)

    def suffices(held: int) -> bool:
        return pdtr(held, means) @ weights >= service_level

    too_few, enough = -1, int(min(demand, 1e15)) + 1
    while enough < 2**52 and not suffices(enough):
        too_few, enough = enough, min(2 * enough, 2**52)
    return bisect_left(range(enough), True, too_few + 1, key=suffices)
