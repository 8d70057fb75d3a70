"""What a score's variance gains because the exposure was estimated, and because readings are missing."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats, ratio
from estimators.exposure import MOST_EXPLAINED
from estimators.lifetime.family import Family
from estimators.lifetime.warranty.counts import ClaimCounts, per_cell
from estimators.noise import joint_covariance

DIFFERENCE = 1e-6


def _sensitivity(data: ClaimCounts, cdf: Floats, slopes: Floats) -> Floats:
    """How the score changes with the exposure, as (rows, entries, points).

    An error in a cell's exposure is taken to fall on the strata in proportion to their exposure there.
    """
    cells = data.cells
    silence = 1 - cdf @ cells.censoring
    per_silence = ratio(data.silent, silence)
    shares = cells.exposure.survival[:, cells.points] * cells.exposure.inverse[cells.points]
    of_strata = (slopes @ cells.censoring) * ratio(per_silence, silence)[:, None]
    direct = per_cell(slopes) * (per_silence @ shares)[:, None]
    return cells.on_points(direct + per_cell(cdf)[:, None] * (of_strata @ shares))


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
    added, known, terms = np.zeros_like(covariance), np.zeros_like(covariance), []
    for index, part in enumerate(parts):
        entries = [index, *range(len(parts), theta.shape[1])]
        x, own = part.cells.log_edges - origin[:, None], theta.T[entries, :, None]
        cdf = family.cdf(x, own)
        nudges = np.eye(len(own))[:, :, None, None] * DIFFERENCE
        slopes = np.stack([(family.cdf(x, own + nudge) - cdf) / DIFFERENCE for nudge in nudges], axis=1)
        slopes *= (part.claims > 0)[:, None, None]
        weights = _sensitivity(part, cdf, slopes)
        terms += [(noise, entries, weights) for noise in part.cells.exposure.noise]
        if part.cells.exposure.removals:
            known[np.ix_(range(len(theta)), entries, entries)] += part.cells.exposure.removal_covariance(
                weights
            )
        if (part.squares > part.counts).any():
            added[np.ix_(range(len(theta)), entries, entries)] += _stand_in_variance(part, cdf, slopes)
    # Parts that share a survey or a lag err together.
    added += (
        joint_covariance(terms, *theta.shape) if len(parts) > 1 else part.cells.exposure.covariance(weights)
    )
    if known.any():
        # Removals on file explain a share of the variance. Only a model that fits badly can make it near 1.
        share = np.linalg.eigvals(np.nan_to_num(covariance @ known, posinf=0, neginf=0)).real.max(axis=1)
        added -= known * (MOST_EXPLAINED / share.clip(MOST_EXPLAINED))[:, None, None]
    return covariance + covariance @ added @ covariance
