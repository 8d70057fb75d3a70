"""What a score's variance gains because the exposure was estimated, and because readings are missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from estimators.arrays import Floats
from estimators.exposure import ratio
from estimators.lifetime.family import Family
from estimators.lifetime.warranty.counts import Cells, ClaimCounts, per_cell

DIFFERENCE = 1e-6


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """How some entries of the score change with one exposure."""

    cells: Cells
    entries: Sequence[int]
    weights: Floats  # (rows, entries, cells)


def exposure_variance(sensitivities: Sequence[Sensitivity], size: int) -> Floats:
    """(rows, size, size). Exposures that share a survey or a lag err together."""
    rows = len(sensitivities[0].weights)
    terms = []
    for each in sensitivities:
        if each.cells.exposure.noise:
            weights = np.zeros((rows * len(each.entries), len(each.cells.exposure.total)))
            weights[:, each.cells.points] = each.weights.reshape(len(weights), -1)
            terms += [(noise, list(each.entries), weights) for noise in each.cells.exposure.noise]
    variance = np.zeros((rows, size, size))
    for _, shared in groupby(sorted(terms, key=lambda term: term[0].source), lambda term: term[0].source):
        total = None
        for noise, entries, weights in shared:
            effects = noise.effects(weights, np.array([weights.shape[1]]))[:, :, 0]
            total = np.zeros((rows, size, len(effects))) if total is None else total
            total[:, entries] += effects.T.reshape(rows, len(entries), -1)
        assert total is not None
        variance += total @ total.transpose(0, 2, 1)
    return variance


def _sensitivity(data: ClaimCounts, cdf: Floats, slopes: Floats) -> Floats:
    """An error in a cell's exposure is taken to fall on the strata in proportion to their exposure there."""
    cells = data.cells
    silence = 1 - cdf @ cells.censoring
    per_silence = ratio(data.silent, silence)
    shares = cells.exposure.survival[:, cells.points] * cells.exposure.inverse[cells.points]
    of_strata = (slopes @ cells.censoring) * ratio(per_silence, silence)[:, None]
    direct = per_cell(slopes) * (per_silence @ shares)[:, None]
    return direct + per_cell(cdf)[:, None] * (of_strata @ shares)


def _stand_in_variance(data: ClaimCounts, cdf: Floats, slopes: Floats) -> Floats:
    """The number of claims is known in full; only their spread over the cells rests on fewer readings."""
    excess = np.maximum(data.squares - data.counts, 0)[:, None]
    chance = np.where(data.counts > 0, per_cell(cdf), 0.0)
    scores = ratio(per_cell(slopes), chance[:, None])
    scores -= ratio((scores * excess).sum(axis=2, keepdims=True), excess.sum(axis=2, keepdims=True))
    return (scores * excess) @ scores.transpose(0, 2, 1)


@np.errstate(all="ignore")
def full_covariance(
    parts: Sequence[ClaimCounts], family: Family, theta: Floats, origin: Floats, covariance: Floats
) -> Floats:
    """Widens inverse informations (rows, entries, entries). Each part has its own first entry of `theta`."""
    added, sensitivities = np.zeros_like(covariance), []
    for index, part in enumerate(parts):
        entries = [index, *range(len(parts), theta.shape[1])]
        x, own = part.cells.log_edges - origin[:, None], theta.T[entries, :, None]
        cdf = family.cdf(x, own)
        nudges = np.eye(len(own))[:, :, None, None] * DIFFERENCE
        slopes = np.stack([(family.cdf(x, own + nudge) - cdf) / DIFFERENCE for nudge in nudges], axis=1)
        slopes *= (part.claims > 0)[:, None, None]
        sensitivities.append(Sensitivity(part.cells, entries, _sensitivity(part, cdf, slopes)))
        if (part.squares > part.counts).any():
            added[np.ix_(range(len(theta)), entries, entries)] += _stand_in_variance(part, cdf, slopes)
    added += exposure_variance(sensitivities, theta.shape[1])
    return covariance + covariance @ added @ covariance
