"""The log-likelihood of a life table. Covariates stretch time: log life moves by their weighted sum."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp

from estimators.arrays import Bools, Floats
from estimators.lifetime.family import Family, Theta
from estimators.lifetime.life_table import LifeTable

# Below this width in log time a difference of two cdfs is noisier than the midpoint rule is wrong.
NARROW = 1e-6
NODES, WEIGHTS = np.polynomial.legendre.leggauss(32)
# Candidates are evaluated together until their rows fill this many cells.
CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Term:
    """Rows that add the same function of their log times to the log-likelihood."""

    function: Callable[..., Floats]
    x: tuple[Floats, ...]
    count: Floats
    design: Floats


def _mean_survival(family: Family, low: Floats, high: Floats, theta: Theta) -> Floats:
    """Of a unit withdrawn at a uniformly distributed time between the two ends."""
    share = ((NODES + 1) / 2)[:, None, None]
    x = np.logaddexp(low + np.log1p(-share), high + np.log(share))
    return logsumexp(family.log_survival(x, theta) + np.log(WEIGHTS / 2)[:, None, None], axis=0)


class LifeTableLikelihood:
    """Called with one candidate per row: the family's `theta`, then an effect per standardised covariate."""

    def __init__(self, table: LifeTable, family: Family) -> None:
        self.table, self.family = table, family
        failed = table.select(table.failed)
        typical = np.log(
            np.where(failed.lower > 0, np.sqrt(failed.lower) * np.sqrt(failed.upper), failed.upper)
        )
        self.origin = float(np.average(typical, weights=failed.count))
        self.failure_spread = float(np.sqrt(np.average((typical - self.origin) ** 2, weights=failed.count)))
        self.centre = (
            np.average(failed.covariates, axis=0, weights=failed.count)
            if table.covariates.size
            else np.empty(0)
        )
        self.unit = np.ptp(table.covariates, axis=0)
        self.terms: list[Term] = []
        self.constant = 0.0
        self._add_lives(table.lower, table.upper, table.count, ~table.withdrawn)
        self._add_lives(table.truncated_below, table.truncated_above, -table.count, table.truncated)
        self._add(partial(_mean_survival, family), table.withdrawn, table.count, table.lower, table.upper)

    def _add_lives(self, lower: Floats, upper: Floats, count: Floats, rows: Bools) -> None:
        family, bounded = self.family, rows & (lower > 0) & np.isfinite(upper)
        narrow = bounded & (upper <= lower * (1 + NARROW))
        middle, width = (lower + upper) / 2, (upper - lower)[narrow]
        self.constant += float(count[narrow] @ np.log(np.where(width > 0, width, 1.0) / middle[narrow]))
        self._add(family.log_density, narrow, count, middle)
        self._add(family.log_probability, bounded & ~narrow, count, lower, upper)
        self._add(family.log_cdf, rows & (lower == 0), count, upper)
        self._add(family.log_survival, rows & np.isinf(upper), count, lower)

    def _add(self, function: Callable[..., Floats], rows: Bools, count: Floats, *times: Floats) -> None:
        if rows.any():
            with np.errstate(divide="ignore"):
                x = tuple(np.log(time[rows] / np.exp(self.origin)) for time in times)
            design = (self.table.covariates[rows] - self.centre) / self.unit
            self.terms.append(Term(function, x, count[rows], design))

    @np.errstate(all="ignore")
    def __call__(self, candidates: Floats) -> Floats:
        """Without `constant`, the only part that depends on the unit of time."""
        step = max(1, CELLS_AT_ONCE // len(self.table.count))
        return np.concatenate([self._sum(candidates[i : i + step]) for i in range(0, len(candidates), step)])

    def _sum(self, candidates: Floats) -> Floats:
        theta, effects = candidates.T[: self.family.size, :, None], candidates[:, self.family.size :]
        total = np.zeros(len(candidates))
        for term in self.terms:
            x = [x - effects @ term.design.T for x in term.x] if effects.size else term.x
            total += (term.function(*x, theta) * term.count).sum(axis=-1)
        return total
