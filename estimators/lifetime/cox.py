"""Cox's proportional hazards, with Efron's handling of ties and with late entry."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from estimators.arrays import Floats
from estimators.lifetime.fitting import COLLINEAR, NO_FAILURES, NO_OPTIMUM, NoFit, collinear
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.optimise import climb, confirm

# Efron's sum over more ties than this has a closed form that is quicker, and as accurate.
MANY_TIES = 1000


@dataclass(frozen=True)
class CoxFit:
    coefficients: Floats
    """Log hazard ratios."""
    covariance: Floats
    log_likelihood: float


def fit_cox(table: LifeTable) -> CoxFit | NoFit:
    """The table must have risk sets and whole counts."""
    if table.failures == 0:
        return NO_FAILURES
    if collinear(table.covariates):
        return COLLINEAR
    unit, failed = np.ptp(table.covariates, axis=0), table.exact
    design = (table.covariates - table.covariates.mean(axis=0)) / unit
    times, position = np.unique(table.lower[failed], return_inverse=True)
    ties = np.bincount(position, table.count[failed]).astype(float)
    many = ties > MANY_TIES
    repeats = np.where(many, 0, ties).astype(int)
    tie_time = np.repeat(np.arange(len(times)), repeats)
    tie_share = (np.arange(len(tie_time)) - (np.cumsum(repeats) - repeats)[tie_time]) / ties[tie_time]

    def partial_likelihood(effects: Floats) -> float:
        score = design @ effects
        risk = table.count * np.exp(score)
        at_risk, failing = table.at_risk(times, risk), np.bincount(position, risk[failed])
        total = (
            table.count[failed] @ score[failed]
            - np.log(at_risk[tie_time] - tie_share * failing[tie_time]).sum()
        )
        each = failing[many] / ties[many]
        steps = at_risk[many] / each
        return total - (ties[many] * np.log(each) + _log_falling_factorial(steps, ties[many])).sum()

    def objective(candidates: Floats) -> Floats:
        return np.array([partial_likelihood(effects) for effects in candidates])

    found = confirm(objective, climb(objective, np.zeros(len(unit))))
    if found.covariance is None:
        return NO_OPTIMUM
    return CoxFit(found.theta / unit, found.covariance / np.outer(unit, unit), found.value)


def _log_falling_factorial(top: Floats, terms: Floats) -> Floats:
    """log(top (top - 1) ... (top - terms + 1)), by Stirling's series where two log-gammas would cancel."""
    high, low = top + 1, top - terms + 1
    series = terms * (np.log(high) - 1) + (low - 0.5) * np.log1p(terms / low) + (1 / high - 1 / low) / 12
    return np.where(low > 1e4, series, gammaln(high) - gammaln(low))
