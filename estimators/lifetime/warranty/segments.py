"""Compares segments by a Weibull with one shape, in which accelerated life is also proportional hazards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.lifetime.family import LOG
from estimators.lifetime.location_scale import SMALLEST_EXTREME, LocationScale
from estimators.lifetime.wald import Estimate, linked_estimate
from estimators.lifetime.warranty.counts import ClaimCounts
from estimators.lifetime.warranty.newton import maximise
from estimators.lifetime.warranty.uncertainty import full_covariance

WEIBULL = LocationScale("weibull", SMALLEST_EXTREME)
_SWEEPS, _UNKNOWN_VARIANCE = 200, 1e3


@dataclass(frozen=True, eq=False)
class SegmentEffects:
    """Arrays are (rows, segments): NaN for a segment with no claims, and for a row with no optimum."""

    reference: Ints
    """Of each row: the largest segment that has claims."""
    life_ratio: Estimate
    hazard_ratio: Estimate


@dataclass(frozen=True, eq=False)
class ProductMix:
    """Arrays are (rows, products, segments). The claims due are a product's own, shared out by exposure."""

    claims: Floats
    due: Floats
    pooled_due: Floats  # (rows, 1, segments): those of all products, shared out without regard to product

    def correction(self, contrasts: Floats) -> tuple[Floats, Floats]:
        """What comparing within products adds to those contrasts of log rates, and to their variances."""
        within = _log_rates(self.claims, self.due, contrasts)
        crude = _log_rates(self.claims.sum(axis=1, keepdims=True), self.pooled_due, contrasts)
        # A segment that shares no product with the reference cannot be told from its products.
        shift = np.where(within[1] < _UNKNOWN_VARIANCE, within[0] - crude[0], np.nan)
        return shift, (within[1] - crude[1]).clip(0)


def _log_rates(claims: Floats, due: Floats, contrasts: Floats) -> tuple[Floats, Floats]:
    """Those contrasts and their variances, in a Poisson model with a rate for each product and segment."""
    of_products, rates = claims.sum(axis=2, keepdims=True), np.ones((len(claims), 1, claims.shape[2]))
    for _ in range(_SWEEPS):
        shares = ratio(due * rates, (due * rates).sum(axis=2, keepdims=True))
        rates = rates * ratio(claims.sum(axis=1), (of_products * shares).sum(axis=1))[:, None]
    fitted, every = of_products * shares, np.eye(claims.shape[2])
    covariance = np.linalg.inv(every * (fitted.sum(axis=1)[:, None] + 1e-6) - fitted.mT @ shares)
    logs = np.log(rates[:, 0].clip(1e-300))
    return np.matvec(contrasts, logs), (contrasts @ covariance * contrasts).sum(axis=2)


@np.errstate(all="ignore")
def segment_effects(
    segments: Sequence[ClaimCounts], confidence: float, mix: ProductMix | None = None
) -> SegmentEffects:
    """With a `mix`, the segments are compared at equal product."""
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
    shift, added = mix.correction(contrasts[..., :count]) if mix else np.zeros((2, *log_hazard.shape))
    shape, log_hazard = np.exp(theta[:, -1:]), log_hazard + shift
    life_slopes = (log_hazard[:, :, None] * np.eye(count + 1)[-1] - contrasts) / shape[:, :, None]
    life, hazard = (
        linked_estimate(value, np.sqrt((slopes @ covariance * slopes).sum(axis=2) + more), LOG, confidence)
        for value, slopes, more in (
            (-log_hazard / shape, life_slopes, added / shape**2),
            (log_hazard, contrasts, added),
        )
    )
    return SegmentEffects(reference, life, hazard)
