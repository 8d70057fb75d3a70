"""What a score's variance gains because the exposure was estimated, and because readings are missing."""

from collections.abc import Sequence

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.exposure import MOST_EXPLAINED
from estimators.lifetime.family import Family
from estimators.lifetime.warranty.counts import ClaimCounts
from estimators.noise import joint_covariance

DIFFERENCE = 1e-6


def _slopes(family: Family, x: Floats, theta: Floats, cdf: Floats) -> list[Floats]:
    """The derivative of the cdf by each entry of `theta`, which are along its first axis."""
    nudges = np.eye(len(theta)).reshape(len(theta), len(theta), *[1] * (theta.ndim - 1)) * DIFFERENCE
    return [(family.cdf(x, theta + nudge) - cdf) / DIFFERENCE for nudge in nudges]


def _sensitivity(data: ClaimCounts, family: Family, theta: Floats, origin: Floats) -> Floats:
    """How the score changes with the exposure, as (rows, entries, points). `theta` is (entries, rows).

    An error in a cell's exposure is taken to fall on the strata in proportion to their exposure there.
    """
    cells = data.cells
    weights = np.zeros((len(origin), len(theta), len(cells.exposure.total)))

    def cdf_at(log_lives: Floats, rows: Ints) -> Floats:
        return family.cdf(log_lives - origin[rows, None], theta[:, rows, None])

    for grid, rows, cdf in cells.evaluated(cdf_at, data.silent):
        slopes = _slopes(family, grid.log_lives - origin[rows, None], theta[:, rows, None], cdf)
        values = np.array([cdf, *slopes])
        values[1:] *= (data.claims[rows] > 0)[:, None]
        by_stratum = values @ grid.censoring
        silence = 1 - by_stratum[0]
        by_stratum[0] = ratio(data.silent[rows], silence)
        by_stratum[1:] *= ratio(by_stratum[0], silence)
        rises, factors = grid.per_cell(values), by_stratum @ cells.shares
        rises[1:] *= factors[0]
        factors[1:] *= rises[0]
        factors[1:] += rises[1:]
        weights[rows, :, cells.points] = factors[1:].transpose(1, 0, 2)
    return weights


def _stand_in_variance(data: ClaimCounts, family: Family, theta: Floats, origin: Floats) -> Floats:
    """The number of claims is known in full; only their spread over the cells rests on fewer readings."""
    counts, row, cell = data.sparse, data.sparse.places.row, data.sparse.places.point
    x = data.cells.log_edges[np.array([cell, cell - 1])] - origin[row]
    cdf = family.cdf(x, theta[:, row])
    upper, lower = np.array([cdf, *_slopes(family, x, theta[:, row], cdf)]).transpose(1, 0, 2)
    rises, excess = upper - np.where(cell > 0, lower, 0.0), np.maximum(counts.squares - counts.claims, 0)
    scores, sums = ratio(rises[1:], rises[0]), counts.places.sums
    scores -= ratio(np.array([sums(each * excess) for each in scores]), sums(excess))[:, row]
    return np.array([[sums(each * other * excess) for other in scores] for each in scores]).transpose(2, 0, 1)


@np.errstate(all="ignore")
def full_covariance(
    parts: Sequence[ClaimCounts], family: Family, theta: Floats, origin: Floats, covariance: Floats
) -> Floats:
    """Widens inverse informations (rows, entries, entries). Each part has its own first entry of `theta`."""
    added, known, terms = np.zeros_like(covariance), np.zeros_like(covariance), []
    for index, part in enumerate(parts):
        entries = [index, *range(len(parts), theta.shape[1])]
        arguments = part, family, theta.T[entries], origin
        weights = _sensitivity(*arguments)
        terms += [(noise, entries, weights) for noise in part.cells.exposure.noise]
        own = np.ix_(range(len(theta)), entries, entries)
        known[own] += part.cells.exposure.removal_covariance(weights)
        if (part.sparse.squares > part.sparse.claims).any():
            added[own] += _stand_in_variance(*arguments)
    # Parts that share a survey or a lag err together.
    added += (
        joint_covariance(terms, *theta.shape) if len(parts) > 1 else part.cells.exposure.covariance(weights)
    )
    if known.any():
        # Removals on file explain a share of the variance. Only a model that fits badly can make it near 1.
        share = np.linalg.eigvals(np.nan_to_num(covariance @ known, posinf=0, neginf=0)).real.max(axis=1)
        added -= known * (MOST_EXPLAINED / share.clip(MOST_EXPLAINED))[:, None, None]
    return covariance + covariance @ added @ covariance
