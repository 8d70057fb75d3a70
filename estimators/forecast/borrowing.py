"""Products learn each mode's level and age curve from one another, as far as they have proved alike.

A product's curve is the fleet's plus a difference of its own. Its prior comes from the other products alone,
so that no claim counts twice.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from estimators.arrays import Floats, Ints, ratio, totals
from estimators.forecast.posterior import CurvePrior
from estimators.forecast.rates import RateFit, curve_variances

# Before the claims are seen: the likeliest standard deviations between products, of the level and the slope.
_USUAL_DIFFERENCES = (0.6, 0.3)
_MULTIPLES = np.linspace(-2, 1.6, 19)  # on the log scale
_OWN_SHAPE = 0.5  # the share of the variance of bends and early failures that is a product's own
_SHARED_BY_MODES = 0.7  # a product that is worse in one mode tends to be so in others
_LEAST_CLAIMS = 3


def borrow(fits: Sequence[RateFit], modes: Sequence[Ints]) -> list[RateFit]:
    """The settled fits. `modes` numbers each product's modes alike. All products have the same age cells."""
    mode = np.concatenate(modes)
    claims = np.concatenate(
        [fit.posterior.problem.observed[:, fit.cells.axes[0]].sum(axis=1) for fit in fits]
    )
    lends = (totals(mode, claims, mode.max() + 1)[mode] - claims > 0.5)[:, None]
    if not lends.any():
        return [fit.settled() for fit in fits]
    information, pull = (np.concatenate(each) for each in zip(*map(_likelihood, fits), strict=True))
    mean = np.concatenate([fit.posterior.problem.prior.mean for fit in fits])
    usual = np.concatenate([curve_variances(fit.effects, fit.cells) for fit in fits])
    identity = np.eye(mean.shape[1])
    # A bend that one product has proved may be lent.
    proved = np.zeros((mode.max() + 1, len(identity)))
    np.maximum.at(
        proved, mode, np.concatenate([fit.posterior.problem.variance[1:, : len(identity)] for fit in fits])
    )
    precision = 1 / (usual + proved[mode] * lends)

    alone = np.linalg.inv(information + identity * precision[:, None])
    estimates, known = np.matvec(alone, pull + precision * mean), claims >= _LEAST_CLAIMS
    differences = [
        _between(estimates[known, index], alone[known, index, index], mode[known], centre)
        for index, centre in enumerate(_USUAL_DIFFERENCES)
    ]
    own = usual * _OWN_SHAPE
    own[:, :2] = differences
    lent = np.linalg.solve(identity + information * own[:, None], np.dstack([information, pull]))
    of_mode = np.zeros((mode.max() + 1, *lent.shape[1:]))
    np.add.at(of_mode, mode, lent)
    others = (of_mode[mode] - lent) * lends[..., None]
    fleet = np.linalg.inv(others[..., :-1] + identity * precision[:, None])
    mean = np.matvec(fleet, others[..., -1] + precision * mean)
    covariance, fleet = fleet + identity * (own * lends)[:, None], fleet * lends[..., None]

    shared = _SHARED_BY_MODES * np.sqrt(differences)
    rows = np.split(np.arange(len(mode)), np.cumsum([len(each) for each in modes])[:-1])
    return [
        fit.settled(CurvePrior(mean[at], covariance[at], fleet[at]), shared)
        if lends[at].any()
        else fit.settled()
        for fit, at in zip(fits, rows, strict=True)
    ]


def _likelihood(fit: RateFit) -> tuple[Floats, Floats]:
    """Of each mode's curve, as a normal: its information, and that times its estimate."""
    posterior, ages, curve = fit.posterior, fit.cells.axes[0], fit.effects.curve
    design = fit.effects.raw[ages, :curve]
    information = design.T * posterior.expected[:, None, ages] @ design
    values = (posterior.values[1:] + posterior.values[0])[:, :curve]
    return information, np.matvec(information, values) + posterior.score[:, ages] @ design


def _between(estimates: Floats, variances: Floats, mode: Ints, centre: float) -> float:
    """The posterior mean of the variance between products, by restricted likelihood."""
    candidates, fits = (centre * np.exp(_MULTIPLES)) ** 2, []
    count = mode.max(initial=0) + 1
    for candidate in candidates:
        weights = 1 / (variances + candidate)
        total = totals(mode, weights, count)
        away = estimates - ratio(totals(mode, weights * estimates, count), total)[mode]
        fits.append((np.log(weights).sum() - np.log(total[total > 0]).sum() - weights @ away**2) / 2)
    return float(special.softmax(np.array(fits) - _MULTIPLES**2) @ candidates)
