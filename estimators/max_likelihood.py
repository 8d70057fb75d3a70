"""The nonparametric maximum-likelihood estimator of Hu, Lawless and Suzuki, equations (9) and (14).

The paper's iteration (10) is quick where few units claim, and diverges where many do. Newton's method on the
convex dual, which has one weight per stratum, takes those curves.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimators.arrays import Bools, Floats, Ints, blocks, ratio, running_products
from estimators.counts import Counts
from estimators.exposure import Exposure
from estimators.moment import Estimate, estimate_at
from estimators.places import Places

_MAX_STEPS, _MAX_ITERATIONS = 500, 25
_SETTLED = 1e-13
_ROWS_AT_ONCE = 48  # so few rows have claims at only some of the points, and the others are left out


def ml_estimate(
    counts: Floats, claimants: Floats, exposure: Exposure, ends: Ints, squares: Floats | None = None
) -> Estimate:
    """`counts` holds first claims as (rows, points), and `claimants` the same as (rows, strata)."""
    sparse = Counts.from_dense(counts, squares)
    found = ml_curves(sparse, claimants, exposure, ends)
    return replace(found, mass=sparse.places.dense(found.mass))


def ml_curves(counts: Counts, claimants: Floats, exposure: Exposure, ends: Ints) -> Estimate:
    """From first claims, and the same as (rows, strata)."""
    places, inverse = counts.places, exposure.inverse.take(counts.places.point)
    # The bound sum(mass) <= 1 acts as one more stratum: never censored, with no silent unit.
    survival = np.vstack([exposure.survival, np.ones(places.points)])
    silent = np.pad(exposure.units - claimants, ((0, 0), (0, 1)))
    silent[silent <= 1e-6] = 0
    claims, mass = counts.claims * (inverse > 0), np.empty(len(places))
    var_known = places.running_sums(np.maximum(counts.squares - counts.claims, 0) * inverse**2, ends)
    for rows in blocks(places.rows, _ROWS_AT_ONCE):
        block, own = places.of_rows(rows)
        points, point = np.unique(block.point, return_inverse=True)
        block = Places(block.row, point, block.rows, len(points))
        mass[own], variance = _maximum(
            block,
            claims[own],
            silent[rows],
            survival[:, points],
            exposure.units,
            np.searchsorted(points, ends),
        )
        var_known[rows] += variance
    return estimate_at(places, mass, var_known, exposure, ends)


def _maximum(
    places: Places, counts: Floats, silent: Floats, survival: Floats, units: Floats, ends: Ints
) -> tuple[Floats, Floats]:
    """The mass at each of the places, and its running variance (rows, ends) for a known censoring."""
    claims = places.dense(counts)
    weights, settled = _iterated_weights(claims, silent, survival)
    in_use = silent > 0
    for row in np.flatnonzero(~settled):
        points, strata = np.flatnonzero(claims[row]), np.flatnonzero(silent[row])
        found = _optimal_weights(
            claims[row, points], silent[row, strata], survival[:, points][strata], units[strata]
        )
        in_use[row, -1] = len(found) > len(strata)
        weights[row] = 0
        weights[row, in_use[row]] = found
    mass = ratio(counts, places.take(weights @ survival))

    # The information is diagonal plus one term per stratum, so only a strata x strata system is solved.
    diagonal = ratio(mass**2, counts)
    systems = np.empty((len(claims), len(survival), len(survival)))
    scaled = survival.T[places.point] * np.sqrt(diagonal)[:, None]
    for system, (start, end) in zip(systems, pairwise(places.starts.tolist()), strict=True):
        np.matmul(scaled[start:end].T, scaled[start:end], out=system)
    systems *= in_use[:, :, None] & in_use[:, None, :]
    np.einsum("rss->rs", systems)[...] += np.where(in_use, ratio(silent, weights**2), 1.0)
    cross = running_products(places.dense(diagonal), survival, ends) * in_use[:, :, None]
    return mass, places.running_sums(diagonal, ends) - (cross * np.linalg.solve(systems, cross)).sum(axis=1)


@np.errstate(all="ignore")
def _iterated_weights(claims: Floats, silent: Floats, survival: Floats) -> tuple[Floats, Bools]:
    """The paper's iteration for all rows at once, and in which of them it found the optimum."""
    weights, settled = silent.copy(), claims.sum(axis=1) == 0
    rows = np.flatnonzero(~settled)
    for _ in range(_MAX_ITERATIONS):
        own, before = claims[rows], weights[rows]
        mass = np.divide(own, before @ survival, out=own, where=own > 0)
        # In the last stratum this is the share that never fails, so the bound holds if it is positive.
        unclaimed = 1 - mass @ survival.T
        weights[rows] = after = silent[rows] / unclaimed
        possible = (unclaimed > 0).all(axis=1)
        settled[rows] = possible & (np.abs(after - before) <= _SETTLED * after).all(axis=1)
        if not len(rows := rows[possible & ~settled[rows]]):
            break
    return weights, settled


def _optimal_weights(claims: Floats, silent: Floats, survival: Floats, weights: Floats) -> Floats:
    """One for each stratum, and one more if the bound is needed."""
    if survival.any(axis=0).all():
        weights = _dual_weights(claims, silent, survival, weights)
        if (claims / (weights @ survival)).sum() <= 1 + 1e-12:
            return weights
    silent, survival = np.append(silent, 0.0), np.vstack([survival, np.ones(len(claims))])
    return _dual_weights(claims, silent, survival, np.append(weights, claims.sum()))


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
