"""Where batches differ by more than chance, each one's own record shifts its forecast (Bühlmann-Straub)."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, ratio
from estimators.forecast.dispersion import Scatter, unit_variance
from estimators.forecast.layout import Layout, with_total
from estimators.forecast.projection import Projection


@dataclass(frozen=True, eq=False)
class Credibility:
    gain: Floats  # (modes, windows): the forecast with the batches' own factors over that without
    variance: Floats  # (rows, batches): of each batch's factor, given its record


def batch_credibility(projection: Projection, layout: Layout) -> Credibility:
    batches = Scatter.of(
        with_total(layout.batch_counts), layout.batch_exposure, with_total(projection.own_rate)
    )
    # What units differ by also shows between batches, and must not count twice.
    variance = np.maximum(
        batches.factor_variance(layout.clustering)[:, None],
        ratio(unit_variance(layout.pairs, batches, layout.batch_units)[:, None], layout.batch_units),
    )
    spread = ratio(variance[1:], layout.clustering[1:, None])
    expected = batches.expected[1:]
    trust = spread * expected / (1 + spread * expected)
    trust = np.vstack([ratio((trust * expected).sum(axis=0), batches.expected[0]), trust])
    return Credibility(_gain(projection, layout, spread), variance * (1 - trust))


def _gain(projection: Projection, layout: Layout, spread: Floats) -> Floats:
    """A bad batch has raised the common rates as well, so factors and rates are fitted in turn."""
    exposure, own_rate = layout.batch_exposure, projection.own_rate
    shares, factor = ratio(exposure, exposure.sum(axis=0)), np.ones(spread.shape)
    for _ in range(200):
        raised = 1 + (factor - 1) @ shares
        expected = own_rate / raised @ exposure.T
        before, factor = factor, (1 + spread * layout.batch_counts) / (1 + spread * expected)
        if np.abs(factor - before).max() < 1e-4:
            break

    def to_come(rate: Floats) -> Floats:
        return np.einsum("mb,mbw->mw", factor, np.tensordot(rate, layout.batch_windows, (1, 2)))

    observed, modelled = own_rate * projection.observed, projection.modelled_rate
    surplus = own_rate * exposure.sum(axis=0) * np.log(raised)
    through_model = np.einsum("mc,mcw->mw", surplus, projection.through_model[:, :, : len(layout.windows)])
    refitted = np.exp(-np.clip(ratio(through_model, modelled @ layout.windows.T), -3, 3))
    shifted = to_come(observed / raised) + to_come(modelled) * refitted
    return ratio(shifted, (observed + modelled) @ layout.windows.T)
