"""The nonparametric maximum-likelihood estimator of Hu, Lawless and Suzuki, equations (9) and (14).

The paper's iteration (10) diverges when many units claim. Newton's method on the convex dual, which has
one weight per stratum, does not.
"""

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.exposure import Exposure, running_sums
from estimators.moment import Estimate, with_exposure_error

_MAX_STEPS = 500


def ml_estimate(
    counts: Floats, claimants: Floats, exposure: Exposure, ends: Ints, squares: Floats | None = None
) -> Estimate:
    """`counts` holds first claims as (rows, points), and `claimants` the same as (rows, strata)."""
    mass = np.zeros(counts.shape)
    var_known = np.zeros((len(counts), len(ends)))
    for row, claims in enumerate(counts):
        points = np.flatnonzero((claims > 0) & (exposure.total > 0))
        if len(points):
            silent = exposure.units - claimants[row]
            strata = np.flatnonzero(silent > 1e-6)
            mass[row, points], var_known[row] = _one_curve(
                claims[points],
                silent[strata],
                exposure.survival[:, points][strata],
                exposure.units[strata],
                np.searchsorted(points, ends),
            )
    if squares is not None:
        var_known += running_sums(np.maximum(squares - counts, 0) * exposure.inverse**2, ends)
    return with_exposure_error(mass, var_known, exposure, ends)


def _one_curve(
    claims: Floats, silent: Floats, survival: Floats, start: Floats, ends: Ints
) -> tuple[Floats, Floats]:
    weights, mass = start, None
    if survival.any(axis=0).all():
        weights = _dual_weights(claims, silent, survival, start)
        mass = claims / (weights @ survival)
    if mass is None or mass.sum() > 1 + 1e-12:
        # The bound sum(mass) <= 1 acts as one more stratum: never censored, with no silent unit.
        silent, survival = np.append(silent, 0.0), np.vstack([survival, np.ones(len(claims))])
        weights = _dual_weights(claims, silent, survival, np.append(weights, claims.sum()))
        mass = claims / (weights @ survival)

    # The information is diagonal plus one term per stratum, so only a strata x strata system is solved.
    diagonal = mass**2 / claims
    scaled = survival * diagonal
    system = scaled @ survival.T + np.diag(silent / np.where(silent > 0, weights, 1.0) ** 2)
    cross = running_sums(scaled, ends)
    return mass, running_sums(diagonal, ends) - (cross * np.linalg.solve(system, cross)).sum(axis=0)


def _dual_weights(claims: Floats, silent: Floats, survival: Floats, weights: Floats) -> Floats:
    """Minimises sum(w - silent * log w) - sum(claims * log(w @ survival))."""
    real = silent > 0
    for _ in range(_MAX_STEPS):
        exposed = weights @ survival
        positive = np.where(real, weights, 1.0)
        gradient = 1 - silent / positive - survival @ (claims / exposed)
        hessian = (survival * (claims / exposed**2)) @ survival.T + np.diag(silent / positive**2)
        step = -np.linalg.solve(hessian, gradient)
        decrement = -gradient @ step
        relative = np.concatenate([(step / positive)[real], step @ survival / exposed])
        if np.abs(relative).max() < 1e-6:
            return weights + step
        counts = np.concatenate([silent[real], claims])
        length = min(1.0, 0.9 / max(-relative.min(), 1e-300))
        # Written with log1p, so that the gain is not lost in rounding when the fleet is large.
        while counts @ (length * relative - np.log1p(length * relative)) > 0.9 * length * decrement > 1e-14:
            length /= 2
        weights = weights + length * step
    raise ArithmeticError("maximum likelihood did not converge")
