"""What the claims say about each effect, whether or not it is in the model: score tests, as Bayes factors.

Rows are as in `posterior`. A mode's own effects are judged with the shared ones held.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Bools, Floats, Ints, in_blocks, ratio
from estimators.forecast.effects import KINDS
from estimators.forecast.posterior import Posterior

GROUPS = tuple(name for name, kind in KINDS.items() if kind.most)
# A mode with fewer claims has only its age curve, and otherwise follows the other modes.
_LEAST_CLAIMS = 8
_REPEAT_Z = 2.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """Of single columns, each as if it had not been picked: (rows, columns). Of groups: (rows, groups)."""

    estimate: Floats  # shrunk by the prior of a column that stands out
    error: Floats  # its variance
    information: Floats
    log_odds: Floats  # that the column stands out
    rank: Floats  # the same if counts were normal, which is how groups are judged
    group_step: Floats  # Fisher scoring's change to the group's variance
    group_error: Floats  # the standard error of that variance
    group_rank: Floats  # the log Bayes factor for raising it


def evidence_of(posterior: Posterior, picked: Floats) -> Evidence:
    """`picked` is the variance that each column has from standing out."""
    problem = posterior.problem
    cells, effects, size = problem.cells, problem.effects, posterior.score.shape[1]
    design = effects.design[:size]
    score = np.vstack([posterior.score.sum(axis=0), posterior.score])
    expected = np.vstack([posterior.expected.sum(axis=0), posterior.expected])
    searched = (problem.observed[:, cells.axes[0]].sum(axis=1) >= _LEAST_CLAIMS) & (cells.modes > 1)
    rows = np.flatnonzero(np.append(True, searched))
    information = np.zeros(picked.shape)
    squares, repeats = np.zeros((len(picked), len(GROUPS))), np.zeros(len(picked), dtype=bool)
    for axis, span in enumerate(cells.axes):
        left = _information_left(posterior, span, searched)
        for name, kind in KINDS.items():
            if kind.axis == axis and (kind.most or kind.odds[0]):
                columns = design[span, effects.columns[name]]
                crossed = left if name == "age" else left @ columns
                information[rows, effects.columns[name]] = np.einsum("rij,ij->rj", crossed, columns)
                if kind.most:
                    inner = crossed if name == "age" else columns.T @ crossed
                    squares[rows, GROUPS.index(name)] = np.einsum("rij,rij->r", inner, inner)
    repeats[rows] = _repeats_yearly(posterior, score[rows, cells.axes[2]], left)

    row = np.arange(len(picked))
    arrays: tuple[np.ndarray, ...] = row, picked, score, expected, information, squares, repeats
    return in_blocks(lambda block: _weighed(posterior, *(each[block] for each in arrays)), len(row))


def _weighed(
    posterior: Posterior,
    row: Ints,
    picked: Floats,
    score: Floats,
    expected: Floats,
    information: Floats,
    squares: Floats,
    repeats: Bools,
) -> Evidence:
    """Of some rows, each by itself."""
    cells, effects, size = posterior.problem.cells, posterior.problem.effects, score.shape[1]
    slope = (score @ effects.design[:size]) * (information > 1e-9)
    information = np.maximum(information, 1e-9)
    starts = [effects.columns[name] for name in GROUPS]
    surplus, total = (
        np.column_stack([x[:, at].sum(axis=1) for at in starts]) for x in (slope**2, information)
    )
    excess = np.maximum(ratio(surplus, total), 1)
    group_rank = ratio(total**2, squares) / 2 * (excess - 1 - np.log(excess))
    group_rank[:, GROUPS.index("season")] *= repeats

    kept = np.maximum(1 - picked * information, 1e-9)
    slope, information = slope / kept, information / kept
    # Few claims are skewed: one where a twentieth was expected is no large surprise.
    later_share = ratio(expected @ effects.raw[:size], expected[:, cells.axes[0]].sum(axis=1, keepdims=True))
    skewed = (picked == 0) & ((slope > 0) == (later_share < 0.5)) & ~effects.of_kind("drift")
    prior = effects.log_odds[np.minimum(row, 1)]
    normal = slope / information
    seen = np.where(skewed, information + np.abs(slope), information)
    estimate = np.where(skewed, np.sign(slope) * np.log(seen / information), normal)
    gain = np.where(skewed, (seen * np.abs(estimate) - np.abs(slope)), slope * normal / 2)
    spread = effects.sizes**2 + np.minimum(estimate**2, 16) / 4 * (information > 1e-3)
    cost = estimate**2 / (2 * (spread + 1 / seen)) + np.log1p(spread * seen) / 2 - prior
    credibility = spread * seen / (1 + spread * seen)
    log_odds = gain - cost
    return Evidence(
        estimate=credibility * estimate,
        error=spread * (1 - credibility),
        information=information,
        log_odds=log_odds,
        rank=np.where(log_odds > 0, slope * normal / 2 - cost, log_odds),
        group_step=ratio(surplus - total, squares),
        group_error=np.sqrt(2 / np.maximum(squares, 1e-12)),
        group_rank=group_rank,
    )


def surprise(observed: Floats, expected: Floats) -> Floats:
    """The Poisson log likelihood ratio for a rate higher than expected."""
    observed = np.maximum(observed, expected)
    return special.xlogy(observed, ratio(observed, expected)) - observed + expected


def _information_left(posterior: Posterior, span: slice, searched: Bools) -> Floats:
    """About offsets along one axis, once the model's columns have followed them: (rows, places, places), for
    row 0 and the searched modes."""
    expected, shared = posterior.expected[searched, span], posterior.shared_information
    places, row = expected.shape[1], searched.cumsum()
    left = np.empty((len(expected) + 1, places, places))
    followed = shared[span] @ posterior.shared_root[: len(shared)]
    left[0] = followed @ -followed.T + shared[span, span]
    for block in posterior.blocks:
        own = searched[block.modes]
        crossed = block.crossed[own, :, span]
        left[row[block.modes[own]]] = -crossed.mT @ (block.covariance[own] @ crossed)
    left[1:].reshape(-1, places * places)[:, :: places + 1] += expected
    return left


def _repeats_yearly(posterior: Posterior, score: Floats, information: Floats) -> Bools:
    """Whether months agree with the same time of other years. One odd summer is no season."""
    cells, effects = posterior.problem.cells, posterior.problem.effects
    waves, months = effects.raw[cells.axes[2], effects.columns["season"]], cells.months[: cells.past]
    alike = np.maximum(waves @ waves.T, 0) * (np.abs(months[:, None] - months) > 10)
    variance = np.maximum(np.einsum("rii->ri", information), 0)
    spread = np.sqrt(2 * np.vecdot(variance @ alike**2, variance))
    return np.vecdot(score @ alike, score) > _REPEAT_Z * spread + 1e-6
