"""Limits that need no fitted optimum: exact ones for a known shape, and ones that assume no distribution."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv, gammaincinv, logsumexp

from estimators.lifetime.life_table import LifeTable


@dataclass(frozen=True)
class RateLimits:
    lower: float
    upper: float
    exact: bool
    """False where the limits are merely safe: their coverage is at least about the nominal one."""


def _rate(table: LifeTable, shape: float, events: float, level: float) -> float:
    """The rate at which `events` or more failures in the time on test have chance `level`."""
    longest = table.lower.max()
    on_test = (table.lower / longest) ** shape - (table.truncated_below / longest) ** shape
    log_total = logsumexp(np.log(table.count[on_test > 0] * on_test[on_test > 0]))
    return float(np.exp((np.log(gammaincinv(events, level)) - log_total) / shape) / longest)


def rate_limits(table: LifeTable, shape: float, confidence: float) -> RateLimits | None:
    """Chi-square limits for the rate of a Weibull with known shape (1: the exponential).

    They are exact when the test ran until a failure. Otherwise the upper limit allows for one failure more.
    """
    if not table.has_risk_sets or table.failures == 0:
        return None
    last_failure = table.lower[table.exact].max()
    exact = bool((table.lower[~table.exact] == last_failure).all() and not table.truncated.any())
    tail, failures = (1 - confidence) / 2, table.failures
    return RateLimits(
        _rate(table, shape, failures, tail), _rate(table, shape, failures + (not exact), 1 - tail), exact
    )


def rate_bound(table: LifeTable, shape: float, confidence: float) -> float | None:
    """A one-sided upper bound on that rate, which exists with no failure at all."""
    if np.isfinite(table.truncated_above).any() or not (table.lower > table.truncated_below).any():
        return None
    return _rate(table, shape, table.failures + 1, confidence)


def cdf_bound(table: LifeTable, t: float, confidence: float) -> float:
    """A one-sided binomial upper bound on F(t) that assumes no distribution.

    Units that left unfailed before `t` are ignored and every possible failure counts, which errs high.
    """
    failed = table.count[table.failed & ((table.lower < t) | (table.upper <= t))].sum()
    survived = table.count[(table.lower >= t) & (table.upper > t)].sum()
    if survived == 0 or table.truncated.any():
        return 1.0
    return float(betaincinv(failed + 1, survived, confidence))
