"""How far months and batches vary beyond chance, from more evidence than one product's fit has by itself.

Too small a variance would narrow the limits, and would also make a run of odd months look like a change.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from estimators.arrays import Floats, ratio
from estimators.forecast.effects import KINDS
from estimators.forecast.evidence import GROUPS
from estimators.forecast.rates import SCATTERS, RateFit
from estimators.forecast.to_come import with_total

_PROOF = 2.5  # standard errors
_BETWEEN_PRODUCTS = 0.01  # how far their variances may differ
# Months may vary by as much as the claims cannot rule out: this many standard errors, up to this variance.
_UNSEEN_SCATTER, _MOST_UNSEEN_SCATTER = 0.3, 0.15**2


def report_scatter(observed: Floats, expected: Floats, clustering: float) -> tuple[float, float]:
    """The variance of a factor on each month's reports, and its standard error. The lag spreads such a
    factor over several months of failure, where it hardly shows."""
    observed, expected = observed / clustering, expected / clustering
    weights = 1 / (expected + expected.mean() + 1)
    # Neighbours' differences leave out whatever slow change the fit has missed.
    pair = expected[1:] + expected[:-1]
    share = ratio(expected[1:], pair)
    surplus = observed[1:] - share * (observed[1:] + observed[:-1])
    chance = pair * share * (1 - share)
    known = (weights[1:] * 2 * chance**2).sum()
    if known < 1:
        return 0.0, 1.0
    noise = 1.5 * (weights[1:] ** 2 * (2 * chance**2 + chance)).sum()
    return float(weights[1:] @ (surplus**2 - chance) / known), float(np.sqrt(noise) / known)


def least_scatters(fits: Sequence[RateFit], reports: Sequence[tuple[float, float]], common: float) -> Floats:
    """(products, 2): between batches and between months, as far as the products' `report_scatter`, their
    `common_scatter` or all their fits together prove it."""
    estimates = np.array([(fit.groups + fit.evidence.group_step)[0, SCATTERS] for fit in fits])
    errors = np.array([fit.evidence.group_error[0, SCATTERS] for fit in fits])
    own, own_errors = np.array(reports).T
    estimates, errors = np.column_stack([estimates, own]), np.column_stack([errors, own_errors])
    weights = 1 / (errors**2 + _BETWEEN_PRODUCTS**2)
    weighted = weights * np.minimum(estimates, 4 * errors + _BETWEEN_PRODUCTS)
    # One wild product says nothing about the others.
    proved = weighted.sum(axis=0) - weighted.max(axis=0) > _PROOF * np.sqrt(
        ((weights * errors) ** 2).sum(axis=0)
    )
    of_batches, *of_months = weighted.sum(axis=0) / weights.sum(axis=0) * proved
    months = np.maximum(
        own.clip(max=KINDS["shock"].most ** 2) * (own > _PROOF * own_errors), max(common, *of_months)
    )
    return np.column_stack([np.full(len(fits), of_batches), months])


def common_scatter(fits: Sequence[RateFit]) -> float:
    """The variance of a month's shock to all products at once, from the covariance of their surpluses."""
    months = max(fit.cells.past for fit in fits)
    surplus, expected = np.zeros((2, len(fits), months))
    for index, fit in enumerate(fits):
        due, seen = ((each * ~fit.bursts).sum(axis=0) for each in (fit.usual, fit.cells.by_month))
        due *= ratio(seen.sum(), due.sum())
        weights = 1 / np.sqrt(due + due.mean() + 1)
        surplus[index, -len(due) :], expected[index, -len(due) :] = (seen - due) * weights, due * weights

    def between(values: Floats) -> float:
        return float((values.sum(axis=0) ** 2).sum() - (values**2).sum())

    covariance, noise = between(surplus), 2 * between(np.minimum(surplus**2, 1))
    # Chance alone gives a positive covariance half the time, so it is shrunk to 0 within its standard error.
    return (
        max(covariance - noise / covariance, 0) / between(expected)
        if covariance > 0 and between(expected) > 0
        else 0.0
    )


def few_months_factor(months: int) -> float:
    """A variance that is estimated from few months calls for Student's wider limits, as measured at 95%."""
    return float(special.stdtrit(max(months - 1, 3), 0.975) / special.ndtri(0.975)) ** 2


def month_scatter(fit: RateFit) -> Floats:
    """(rows,): the variance of a future month's shock, of all modes at once and of each by itself."""
    shocks, group = fit.effects.columns["shock"], GROUPS.index("shock")
    weights = np.sqrt(with_total(fit.usual))
    outliers = np.expm1(fit.posterior.values[:, shocks] * fit.picked[:, shocks]) ** 2
    variance = np.expm1(fit.groups[:, group]) + ratio((outliers * weights).sum(axis=1), weights.sum(axis=1))
    variance *= few_months_factor(fit.cells.past)
    unseen = min(_UNSEEN_SCATTER * fit.evidence.group_error[0, group], _MOST_UNSEEN_SCATTER)
    variance[0] = max(variance[0], unseen)
    return variance
