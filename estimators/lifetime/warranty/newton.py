"""Fits a location-scale family to all modes at once, by Newton's method with exact derivatives.

Several parts, such as the segments of a product, each get an intercept and share the slope:
z = intercept + slope * (log life - origin). In those terms the likelihood is nearly concave.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.counts import Counts
from estimators.lifetime.location_scale import LocationScale, Standard
from estimators.lifetime.warranty.counts import ClaimCounts

ITERATIONS = 60
# On an endless climb the gain vanishes but the step does not, so the step decides. It is still taken, and
# leaves an error of about its square.
ARRIVED = 1e-4


@dataclass(frozen=True, eq=False)
class Optima:
    theta: Floats
    """(rows, entries): an intercept per part, then the log of the slope unless the family fixes it."""
    origin: float
    covariance: Floats
    log_likelihood: Floats
    found: Bools


def _derivatives(
    data: ClaimCounts, rows: Ints, standard: Standard, origin: float, intercept: Floats, slope: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log-likelihood, its gradient (rows, 2) and minus its Hessian (rows, 2, 2)."""
    terms = _of_claims(data.sparse.select(rows), standard, data.cells.log_edges - origin, intercept, slope)
    silent = data.silent[rows]

    def z_at(log_lives: Floats, own: Ints) -> Floats:
        return np.minimum(intercept[own, None] + slope[own, None] * (log_lives - origin), 300)

    for grid, own, cdf in data.cells.evaluated(lambda *at: standard.cdf(z_at(*at)), silent):
        z, x = z_at(grid.log_lives, own), grid.log_lives - origin
        terms[:, own] += _of_silence(silent[own], grid.censoring, standard, x, z, cdf)
    return terms[0], terms[1:3].T, terms[[[3, 4], [4, 5]]].transpose(2, 0, 1)


def _of_claims(counts: Counts, standard: Standard, x: Floats, intercept: Floats, slope: Floats) -> Floats:
    """(6, rows): the claims' part of the log-likelihood, of its two slopes, and of the three distinct entries
    of minus its Hessian. Each row must have a claim."""
    row, cell = counts.places.row, counts.places.point
    ends = x[np.array([cell, cell - 1])]
    z = np.minimum(intercept[row] + slope[row] * ends, 300)
    density = np.exp(standard.log_density(z))
    bend = density * standard.log_density_slope(z)
    at_ends = np.array([standard.cdf(z), density, density * ends, bend, bend * ends, bend * ends**2])
    at_ends[:, 1, np.flatnonzero(cell == 0)] = 0  # the first cell starts at a life of 0
    terms = at_ends[:, 0] - at_ends[:, 1]
    terms[1:] /= terms[0]
    terms[0] = np.log(terms[0])
    terms[3:] = terms[[1, 1, 2]] * terms[[1, 2, 2]] - terms[3:]
    return np.add.reduceat(terms * counts.claims, counts.places.starts[:-1], axis=1)


def _of_silence(
    silent: Floats, censoring: Floats, standard: Standard, x: Floats, z: Floats, cdf: Floats
) -> Floats:
    """The same for the units with no claim. `z` and `cdf` are (rows, points of a grid)."""
    density, powers = np.exp(standard.log_density(z)), np.vander(x, 3, increasing=True)
    claimed = np.where(silent > 0, cdf @ censoring, 0.0)
    per_silence = silent / (1 - claimed)
    # Minus the derivative of the log-likelihood with respect to z at each point.
    pull = (per_silence @ censoring.T) * density
    of_strata = np.array([density, density * x]) @ censoring * (np.sqrt(silent) / (1 - claimed))
    outer = np.vecdot(of_strata[[0, 0, 1]], of_strata[[0, 1, 1]])
    value, bend = np.vecdot(silent, np.log1p(-claimed)), (pull * standard.log_density_slope(z)) @ powers
    return np.vstack([value, -(pull @ powers[:, :2]).T, outer + bend.T])


def _start(parts: Sequence[ClaimCounts], family: LocationScale, origin: float) -> Floats:
    """A line through two points of each part's moment curve, on the family's probability paper."""
    heights, places, rows = [], [], np.arange(len(parts[0].counts))
    for part in parts:
        own, claims = part.sparse.places, part.sparse.claims
        so_far, curve = own.so_far(claims), own.so_far(ratio(claims, part.cells.exposed[own.point]))
        total = so_far[own.starts[own.row + 1] - 1]
        # The first claims by which these shares have come. A row with none takes the 0 that is appended.
        before = np.array(
            [own.sums(np.where(so_far < share * total, 1.0, 0.0)) for share in (0.25, 0.9)], dtype=np.int64
        )
        at = np.where(part.claims > 0, own.starts[:-1] + before, -1)
        heights.append(family.standard.quantile(np.clip(np.append(curve, 0.0)[at], 1e-12, 0.9)))
        places.append(part.cells.log_edges[np.append(own.point, 0)[at]] - origin)
    height, place, weight = np.array(heights), np.array(places), np.array([part.claims for part in parts])
    rise, run = ((weight * (each[:, 1] - each[:, 0])).sum(axis=0) for each in (height, place))
    slope = np.clip(ratio(rise, run), 0.1, 10) if family.size > 1 else np.full(len(rows), family.shape(()))
    return np.column_stack([*(height[:, 1] - slope * place[:, 1]), slope])


@np.errstate(all="ignore")
def maximise(parts: Sequence[ClaimCounts], family: LocationScale) -> Optima:
    """A part with no claims in a row takes no part in that row's fit, and its intercept means nothing."""
    origin, last = float(max(part.cells.log_edges[-1] for part in parts)), len(parts)
    size = last + family.size - 1

    def evaluate(rows: Ints, at: Floats) -> tuple[Floats, Floats, Floats]:
        value, gradient = np.zeros(len(rows)), np.zeros((len(rows), last + 1))
        information = np.zeros((len(rows), last + 1, last + 1))
        for index, part in enumerate(parts):
            has_claims = part.claims[rows] > 0
            information[~has_claims, index, index] = 1
            if len(own := np.flatnonzero(has_claims)):
                entries = np.array([index, last])
                terms = _derivatives(part, rows[own], family.standard, origin, at[own, index], at[own, last])
                value[own] += terms[0]
                gradient[np.ix_(own, entries)] += terms[1]
                information[np.ix_(own, entries, entries)] += terms[2]
        return value, gradient[:, :size], information[:, :size, :size]

    point = _start(parts, family, origin)
    step, best = np.zeros_like(point), np.full(len(point), -np.inf)
    covariance, found = np.zeros((len(point), size, size)), np.zeros(len(point), dtype=bool)
    active, gain = np.arange(len(point)), np.zeros(len(point))
    for _ in range(ITERATIONS):
        value, gradient, information = evaluate(active, point[active] + step[active])
        higher = np.isfinite(value + information.sum(axis=(1, 2))) & (value >= best[active] * (1 + 1e-11))
        moved = active[higher]
        point[moved] += step[moved]
        step[active] /= 2
        curvatures, axes = np.linalg.eigh(information[higher])
        covariance[moved] = axes / np.maximum(np.abs(curvatures), 1e-12)[:, None] @ axes.transpose(0, 2, 1)
        step[moved, :size] = np.einsum("rij,rj->ri", covariance[moved], gradient[higher])
        gain[moved] = np.einsum("ri,ri->r", step[moved, :size], gradient[higher]) / 2
        reach = np.abs(step[moved] / (1 + np.abs(point[moved]))).max(axis=1)
        shrinking = -step[moved, last] / point[moved, last]
        arrived = (np.maximum(reach, np.abs(shrinking)) < ARRIVED) & (curvatures[:, 0] > 1e-8)
        best[moved], found[moved] = value[higher], arrived
        step[moved] /= np.maximum(1, np.maximum(reach, 1.5 * shrinking))[:, None]
        if not len(active := active[~found[active]]):
            break
    point[found] += step[found]
    best += gain
    stretch = np.column_stack([np.ones((len(point), last)), 1 / point[:, last]])[:, :size]
    point[:, last] = np.log(point[:, last])
    return Optima(point[:, :size], origin, covariance * stretch[:, None] * stretch[:, :, None], best, found)
