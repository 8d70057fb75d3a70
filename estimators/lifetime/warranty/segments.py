"""Compares segments by a Weibull with one shape, in which accelerated life is also proportional hazards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Ints
from estimators.lifetime.family import LOG
from estimators.lifetime.location_scale import SMALLEST_EXTREME, LocationScale
from estimators.lifetime.wald import Estimate, linked_estimate
from estimators.lifetime.warranty.counts import ClaimCounts
from estimators.lifetime.warranty.newton import maximise
from estimators.lifetime.warranty.uncertainty import full_covariance

WEIBULL = LocationScale("weibull", SMALLEST_EXTREME)


@dataclass(frozen=True, eq=False)
class SegmentEffects:
    """Arrays are (rows, segments): NaN for a segment with no claims, and for a row with no optimum."""

    reference: Ints
    """Of each row: the largest segment that has claims."""
    life_ratio: Estimate
    hazard_ratio: Estimate


@np.errstate(all="ignore")
def segment_effects(segments: Sequence[ClaimCounts], confidence: float) -> SegmentEffects:
    has_claims = np.array([segment.claims > 0 for segment in segments]).T
    sizes = np.array([segment.cells.exposure.units.sum() for segment in segments])
    reference, count = ((1 + sizes) * has_claims + sizes / sizes.sum()).argmax(axis=1), len(segments)
    theta = np.full((len(reference), count + 1), np.nan)
    covariance = np.zeros((len(reference), count + 1, count + 1))
    if len(rows := np.flatnonzero(has_claims.sum(axis=1) > 1)):
        optima = maximise([segment.select(rows) for segment in segments], WEIBULL)
        if len(rows := rows[optima.found]):
            theta[rows] = optima.theta[optima.found]
            covariance[rows] = full_covariance(
                [segment.select(rows) for segment in segments],
                WEIBULL,
                theta[rows],
                np.full(len(rows), optima.origin),
                optima.covariance[optima.found],
            )

    contrasts = np.eye(count, count + 1) - np.eye(count + 1)[reference][:, None]
    log_hazard = np.where(has_claims, np.einsum("rse,re->rs", contrasts, theta), np.nan)
    shape = np.exp(theta[:, -1:])
    life_slopes = (log_hazard[:, :, None] * np.eye(count + 1)[-1] - contrasts) / shape[:, :, None]
    life, hazard = (
        linked_estimate(value, np.sqrt((slopes @ covariance * slopes).sum(axis=2)), LOG, confidence)
        for value, slopes in ((-log_hazard / shape, life_slopes), (log_hazard, contrasts))
    )
    return SegmentEffects(reference, life, hazard)
