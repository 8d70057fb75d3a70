"""Fits a location-scale family to all modes at once, by Newton's method with exact derivatives.

Several parts, such as the segments of a product, each get an intercept and share the slope:
z = intercept + slope * (log life - origin). In those terms the likelihood is nearly concave.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.lifetime.location_scale import LocationScale, Standard
from estimators.lifetime.warranty.counts import ClaimCounts, per_cell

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
    data: ClaimCounts, rows: Ints, standard: Standard, x: Floats, intercept: Floats, slope: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log-likelihood, its gradient (rows, 2) and minus its Hessian (rows, 2, 2)."""
    counts, silent, censoring = data.counts[rows], data.silent[rows], data.cells.censoring
    z = np.minimum(intercept[:, None] + slope[:, None] * x, 300)
    cdf, density = standard.cdf(z), np.exp(standard.log_density(z))
    powers = np.vander(x, 3, increasing=True)
    slopes = density[:, None] * powers.T[:2].copy()

    chance = np.where(counts > 0, per_cell(cdf), 1.0)
    claimed = np.where(silent > 0, cdf @ censoring, 0.0)
    value = np.einsum("rc,rc->r", counts, np.log(chance)) + (silent * np.log1p(-claimed)).sum(axis=1)

    per_chance, per_silence = counts / chance, silent / (1 - claimed)
    # The derivative of the log-likelihood with respect to the cdf at each edge.
    pull = per_chance - per_silence @ censoring.T
    pull[:, :-1] -= per_chance[:, 1:]
    pull *= density
    bend = (pull * standard.log_density_slope(z)) @ powers
    of_cells = per_cell(slopes)
    of_cells *= (np.sqrt(counts) / chance)[:, None]
    of_strata = (slopes.reshape(-1, len(x)) @ censoring).reshape(len(rows), 2, -1)
    of_strata *= (np.sqrt(silent) / (1 - claimed))[:, None]
    outer = np.einsum("ric,rjc->rij", of_cells, of_cells) + np.einsum("ris,rjs->rij", of_strata, of_strata)
    return value, pull @ powers[:, :2], outer - bend[:, [[0, 1], [1, 2]]]


def _start(parts: Sequence[ClaimCounts], family: LocationScale, origin: float) -> Floats:
    """A line through two points of each part's moment curve, on the family's probability paper."""
    heights, places, rows = [], [], np.arange(len(parts[0].counts))
    for part in parts:
        so_far, curve = part.counts.cumsum(axis=1), ratio(part.counts, part.cells.exposed).cumsum(axis=1)
        cells = [(so_far >= share * so_far[:, -1:]).argmax(axis=1) for share in (0.25, 0.9)]
        heights.append(family.standard.quantile(np.clip(curve[rows, cells], 1e-12, 0.9)))
        places.append(part.cells.log_edges[cells] - origin)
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
                x, entries = part.cells.log_edges - origin, np.array([index, last])
                terms = _derivatives(part, rows[own], family.standard, x, at[own, index], at[own, last])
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
