"""Repeat claims as a Poisson process: with a constant rate, and with the mean (t / scale)^shape.

The estimates need only the mean to be right. Their variance is taken over units, so it also holds when some
units claim more often than others.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats, in_blocks, ratio, totals
from estimators.claim_list import ClaimList
from estimators.lifetime.family import LOG
from estimators.lifetime.processes import UNITS_FOR_ROBUST_VARIANCE
from estimators.lifetime.wald import Estimate, linked_estimate
from estimators.lifetime.warranty.counts import Cells, per_cell

ITERATIONS = 60
ARRIVED = 1e-6


@dataclass(frozen=True, eq=False)
class Processes:
    """One value per row; NaN where there is no estimate."""

    seen: Floats
    """Claims, not reweighted."""
    rate: Estimate
    shape: Estimate
    scale: Estimate
    trend: Floats
    """Standard normal at a constant rate; positive when claims come faster with age or usage."""


def _shares(cells: Cells, shape: Floats) -> tuple[Floats, Floats]:
    """Each cell's share of the mean at the last edge, and the derivative of its log by the log shape."""
    exponent = shape[:, None] * (cells.log_edges - cells.log_edges[-1])
    mean = np.exp(exponent)
    share = per_cell(mean)
    return share, ratio(per_cell(mean * exponent), share)


def _solve_shape(cells: Cells, counts: Floats) -> tuple[Floats, Bools]:
    """Fisher scoring on the profile likelihood."""
    log_shape, found = np.zeros(len(counts)), np.zeros(len(counts), dtype=bool)
    active = np.flatnonzero(np.count_nonzero(counts, axis=1) > 1)
    for _ in range(ITERATIONS):
        if not len(active):
            break
        share, score = _shares(cells, np.exp(log_shape[active]))
        expected, own = share * cells.exposed, counts[active]
        expected /= expected.sum(axis=1, keepdims=True)
        score -= np.einsum("rc,rc->r", expected, score)[:, None]
        information = own.sum(axis=1) * np.einsum("rc,rc,rc->r", expected, score, score)
        step = np.einsum("rc,rc->r", own, score) / information
        # The score is close to linear in 1 / shape, so the step is taken there.
        log_shape[active] -= np.log(np.clip(1 - step, 1 / 3, 3))
        found[active] = (np.abs(step) < ARRIVED) & ((share > 0) | (own == 0)).all(axis=1)
        active = active[np.abs(step) >= ARRIVED]
    return np.exp(np.where(found, log_shape, 0.0)), found


def _scatter(claims: Sequence[ClaimList], units: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The variance of the sums of (1, score) over claims, as (rows, 2, 2), and the units that claimed."""
    (rows, points), strata = scores.shape, len(units)
    alone, claimants = np.zeros(rows * points), np.zeros(rows)
    variance, by_stratum = np.zeros((rows, 2, 2)), np.zeros((2, rows * strata))
    for each in claims:
        place, total = each.places(points), each.counted
        scored = total * scores.take(place)
        in_stratum = each.row * strata + each.stratum
        by_stratum += [totals(in_stratum, part, rows * strata) for part in (total, scored)]

        repeats, earlier = each.by_unit()
        starts = np.flatnonzero(earlier == 0)
        row, by_unit = (
            each.row[repeats[starts]],
            [np.add.reduceat(x[repeats], starts) for x in (total, scored)],
        )
        for i, j in np.ndindex(2, 2):
            variance[:, i, j] += totals(row, by_unit[i] * by_unit[j], rows)
        single = each.quantity.copy()
        single[repeats] = 0
        singles = totals(place, single, rows * points)
        claimants += singles.reshape(rows, points).sum(axis=1) + np.bincount(row, minlength=rows)
        alone += singles if each.weight is None else totals(place, single * each.weight**2, rows * points)
    terms = np.stack([np.ones(scores.shape), scores], axis=1)
    variance += terms * alone.reshape(rows, 1, points) @ terms.transpose(0, 2, 1)
    sums = by_stratum.reshape(2, rows, strata).transpose(1, 0, 2)
    return variance - sums * ratio(1.0, units) @ sums.transpose(0, 2, 1), claimants


def fit_processes(cells: Cells, listed: Sequence[ClaimList], rows: int, confidence: float) -> Processes:
    """There must be no claims at points without exposure."""

    def of_block(block: slice) -> Processes:
        return _fit(cells, [each.of_rows(block) for each in listed], block.stop - block.start, confidence)

    return in_blocks(of_block, rows)


@np.errstate(all="ignore")
def _fit(cells: Cells, listed: Sequence[ClaimList], rows: int, confidence: float) -> Processes:
    points = len(cells.exposure.total)
    counts, seen = np.zeros((rows, points)), np.zeros(rows)
    for each in listed:
        own = totals(each.places(points), each.counted, counts.size).reshape(counts.shape)
        counts += own
        seen += own.sum(axis=1) if each.weight is None else totals(each.row, each.quantity, rows)
    counts = counts[:, cells.points]
    claims, (shape, found) = counts.sum(axis=1), _solve_shape(cells, counts)
    share, score = _shares(cells, shape)
    last_mean = claims / (share @ cells.exposed)
    mass = share * last_mean[:, None]
    centre = (mass * score) @ cells.exposed / claims
    # Once the score is centred, the level and the shape have a diagonal information.
    score = np.nan_to_num(score - centre[:, None])
    information = np.column_stack([claims, (mass * score**2) @ cells.exposed])

    scatter, claimants = _scatter(listed, cells.exposure.units, cells.on_points(score))
    # Few units can show that claims cluster, but not that they are more regular than Poisson's.
    shortfall = np.maximum(information - np.einsum("rii->ri", scatter), 0)
    scatter += (shortfall * (claimants < UNITS_FOR_ROBUST_VARIANCE)[:, None])[:, None] * np.eye(2)
    rate = claims / cells.time_exposed
    weights = np.stack([mass, mass * score, rate[:, None] * per_cell(cells.edges)], axis=1)
    added = cells.exposure.covariance(cells.on_points(weights))
    covariance = (scatter + added[:, :2, :2]) / (information[:, None] * information[:, :, None])

    log_shape, shape_se = np.where(found, np.log(shape), np.nan), np.sqrt(covariance[:, 1, 1])
    log_scale = np.where(found, cells.log_edges[-1] - np.log(last_mean) / shape, np.nan)
    slopes = np.column_stack([-np.ones(rows), centre + np.log(last_mean)]) / shape[:, None]
    scale_se = np.sqrt(np.einsum("ri,rij,rj->r", slopes, covariance, slopes))
    return Processes(
        seen,
        linked_estimate(np.log(rate), np.sqrt(scatter[:, 0, 0] + added[:, 2, 2]) / claims, LOG, confidence),
        linked_estimate(log_shape, shape_se, LOG, confidence),
        linked_estimate(log_scale, scale_se, LOG, confidence),
        log_shape / shape_se,
    )
