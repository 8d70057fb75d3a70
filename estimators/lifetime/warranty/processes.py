"""Repeat claims as a Poisson process: with a constant rate, and with the mean (t / scale)^shape.

The estimates need only the mean to be right. Their variance is taken over units, so it also holds when some
units claim more often than others.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.exposure import ratio
from estimators.lifetime.family import LOG
from estimators.lifetime.processes import UNITS_FOR_ROBUST_VARIANCE
from estimators.lifetime.wald import Estimate, linked_estimate
from estimators.lifetime.warranty.counts import Cells, per_cell
from estimators.lifetime.warranty.uncertainty import Sensitivity, exposure_variance

ITERATIONS = 60
ARRIVED = 1e-6


@dataclass(frozen=True, eq=False)
class Events:
    """`quantity` claims of one row in one cell, each counting `weight` times."""

    row: Ints
    cell: Ints
    stratum: Ints
    unit: Ints  # -1 where each claim is its unit's only one
    quantity: Floats
    weight: Floats


@dataclass(frozen=True, eq=False)
class Processes:
    """One value per row; NaN where there is no estimate."""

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


def _scatter(events: Events, units: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The variance of the sums of (1, score) over claims, as (rows, 2, 2), and the units that claimed."""
    rows, each = len(scores), np.array([events.weight, events.weight * scores[events.row, events.cell]])
    total, alone, repeated = each * events.quantity, events.unit < 0, np.flatnonzero(events.unit >= 0)
    owners, owner = np.unique(events.unit[repeated] * rows + events.row[repeated], return_inverse=True)
    by_owner = [np.bincount(owner, part[repeated], len(owners)) for part in total]
    place = events.row * len(units) + events.stratum
    by_stratum = [np.bincount(place, part, rows * len(units)).reshape(rows, -1) for part in total]
    variance = np.empty((rows, 2, 2))
    for i, j in ((0, 0), (0, 1), (1, 1)):
        variance[:, i, j] = variance[:, j, i] = (
            np.bincount(events.row, total[i] * each[j] * alone, rows)
            + np.bincount(owners % rows, by_owner[i] * by_owner[j], rows)
            - (by_stratum[i] * by_stratum[j]) @ ratio(1.0, units)
        )
    claimants = np.bincount(events.row, events.quantity * alone, rows).astype(float)
    return variance, claimants + np.bincount(owners % rows, minlength=rows)


@np.errstate(all="ignore")
def fit_processes(cells: Cells, events: Events, rows: int, confidence: float) -> Processes:
    size = len(cells.edges)
    flat = np.bincount(events.row * size + events.cell, events.quantity * events.weight, rows * size)
    counts = flat.reshape(rows, size).astype(float)
    claims, (shape, found) = counts.sum(axis=1), _solve_shape(cells, counts)
    share, score = _shares(cells, shape)
    last_mean = claims / (share @ cells.exposed)
    mass = share * last_mean[:, None]
    centre = (mass * score) @ cells.exposed / claims
    # Once the score is centred, the level and the shape have a diagonal information.
    score = np.nan_to_num(score - centre[:, None])
    information = np.column_stack([claims, (mass * score**2) @ cells.exposed])

    scatter, claimants = _scatter(events, cells.exposure.units, score)
    # Few units can show that claims cluster, but not that they are more regular than Poisson's.
    shortfall = np.maximum(information - np.einsum("rii->ri", scatter), 0)
    scatter += (shortfall * (claimants < UNITS_FOR_ROBUST_VARIANCE)[:, None])[:, None] * np.eye(2)
    rate = claims / cells.time_exposed
    weights = np.stack([mass, mass * score, rate[:, None] * per_cell(cells.edges)], axis=1)
    added = exposure_variance([Sensitivity(cells, (0, 1, 2), weights)], 3)
    covariance = (scatter + added[:, :2, :2]) / (information[:, None] * information[:, :, None])

    log_shape, shape_se = np.where(found, np.log(shape), np.nan), np.sqrt(covariance[:, 1, 1])
    log_scale = np.where(found, cells.log_edges[-1] - np.log(last_mean) / shape, np.nan)
    slopes = np.column_stack([-np.ones(rows), centre + np.log(last_mean)]) / shape[:, None]
    scale_se = np.sqrt(np.einsum("ri,rij,rj->r", slopes, covariance, slopes))
    return Processes(
        linked_estimate(np.log(rate), np.sqrt(scatter[:, 0, 0] + added[:, 2, 2]) / claims, LOG, confidence),
        linked_estimate(log_shape, shape_se, LOG, confidence),
        linked_estimate(log_scale, scale_se, LOG, confidence),
        log_shape / shape_se,
    )
