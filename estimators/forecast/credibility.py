"""Where batches differ by more than chance, each one's own record shifts its forecast (Bühlmann-Straub)."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, ratio
from estimators.forecast.dispersion import Overdispersion, unit_variance
from estimators.forecast.projection import Projection
from estimators.forecast.triangle import ExposureTriangle, with_total


@dataclass(frozen=True, eq=False)
class Credibility:
    gain: Floats  # (modes, windows): the forecast with the batches' own factors over that without
    variance: Floats  # (rows, batches): of each batch's factor, given its record


def batch_credibility(projection: Projection, triangle: ExposureTriangle) -> Credibility:
    batches = Overdispersion.of(
        with_total(triangle.batch_counts), triangle.batch_exposure, with_total(projection.own_rate)
    )
    # What units differ by also shows between batches, and must not count twice.
    variance = np.maximum(
        batches.factor_variance(triangle.clustering)[:, None],
        ratio(unit_variance(triangle.pairs, batches, triangle.batch_units)[:, None], triangle.batch_units),
    )
    spread = ratio(variance[1:], triangle.clustering[1:, None])
    expected = batches.expected[1:]
    credibility_factor = spread * expected / (1 + spread * expected)
    credibility_factor = np.vstack(
        [ratio((credibility_factor * expected).sum(axis=0), batches.expected[0]), credibility_factor]
    )
    return Credibility(_gain(projection, triangle, spread), variance * (1 - credibility_factor))


def _gain(projection: Projection, triangle: ExposureTriangle, spread: Floats) -> Floats:
    """A bad batch has raised the common rates as well, so factors and rates are fitted in turn."""
    exposure, own_rate = triangle.batch_exposure, projection.own_rate
    shares, factor = ratio(exposure, exposure.sum(axis=0)), np.ones(spread.shape)
    for _ in range(200):
        raised = 1 + (factor - 1) @ shares
        expected = own_rate / raised @ exposure.T
        before, factor = factor, (1 + spread * triangle.batch_counts) / (1 + spread * expected)
        if np.abs(factor - before).max() < 1e-4:
            break

    def to_come(rate: Floats) -> Floats:
        return np.einsum("mb,mbw->mw", factor, np.tensordot(rate, triangle.batch_windows, (1, 2)))

    observed, modelled = own_rate * projection.observed, projection.modelled_rate
    surplus = own_rate * exposure.sum(axis=0) * np.log(raised)
    through_model = np.einsum("mc,mcw->mw", surplus, projection.through_model[:, :, : len(triangle.windows)])
    refitted = np.exp(-np.clip(ratio(through_model, modelled @ triangle.windows.T), -3, 3))
    shifted = to_come(observed / raised) + to_come(modelled) * refitted
    return ratio(shifted, (observed + modelled) @ triangle.windows.T)
