"""Finds where claims stop abruptly although units are still exposed, as they do at the end of a warranty.

Claims also die away for natural reasons: early failures pass, a weak minority wears out. Those taper. So a
stop must fit the claims around it much better than any smooth rise and fall of the rate does.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.bulks import without_spikes

# After a stop, goodwill may keep up this share of the rate.
_REMAINING_SHARE = 0.15
# The same where the rate is taken as constant, which it may well not be.
_ROUGH_SHARE = 0.3
_LEAST_MISSING = 10  # claims
# Gains in log-likelihood: over a constant rate, to be looked at, and over the best smooth rate, to count.
_SUSPECT, _CERTAIN = 5.0, 7.0
# Beyond a few searches, the largest gain by chance grows by about this when their number grows e-fold.
_FEW_SEARCHES, _GAIN_BY_CHANCE = 20, 1.2
_PLAUSIBLE = 4.0  # the loss in log-likelihood up to which another place will do as well
_NEAR = 1 / 3  # of the distance from 0, on either side
_CLAIMS_COMPARED = 400


@dataclass(frozen=True)
class Drop:
    """The last point before a stop: the likeliest, and the range of those that the claims allow."""

    last: int
    earliest: int
    latest: int


def abrupt_stops(
    counts: Floats, exposure: Floats, earliest: int, searched: Ints | int = 1
) -> dict[int, Drop]:
    """By row of `counts`, (rows, points) on an evenly spaced axis. None is sought before `earliest`.

    `searched` says for each row how many like it the fleet has: among thousands, some seem to stop by chance.
    """
    counts = counts * (exposure > 0)
    # A spike, such as many claims with one reading, makes the usual rate after it look like a stop.
    suspects = list(_suspects(counts, exposure, earliest))
    if not suspects:
        return {}
    cut = np.array([without_spikes(counts[row]) for row in suspects])
    stops, many = {}, np.maximum(np.broadcast_to(searched, len(counts)) / _FEW_SEARCHES, 1)
    certain = _CERTAIN + _GAIN_BY_CHANCE * np.log(many)
    for row, about in _suspects(cut, exposure, earliest).items():
        drop = _located(cut[row], exposure, about)
        if _is_abrupt(cut[row], exposure, drop.last, certain[suspects[row]]):
            stops[suspects[row]] = drop
    return stops


def _suspects(counts: Floats, exposure: Floats, earliest: int) -> dict[int, int]:
    """The rows whose rate falls steeply, and about where."""
    point = np.arange(len(exposure))
    width = np.maximum((point * _NEAR).astype(np.int64), 1)

    def around(values: Floats, at: Ints, row: Ints) -> tuple[Floats, Floats]:
        running = np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))
        start, middle, end = (running[row, (at + 1 + k * width[at]).clip(0, len(point))] for k in (-1, 0, 1))
        return middle - start, end - middle

    row, at = np.nonzero(counts * (point >= earliest))
    (before, after), (earlier, later) = around(counts, at, row), around(exposure[None], at, 0 * row)
    low = np.flatnonzero((after * earlier <= _ROUGH_SHARE * before * later) & (later > 0))
    row, at = row[low], at[low]
    before, after, earlier, later = before[low], after[low], earlier[low], later[low]
    gain = _fit(before, earlier) + _fit(after, later) - _fit(before + after, earlier + later)
    return {
        each: int(at[np.argmax(gain * (row == each))]) for each in np.unique(row[gain >= _SUSPECT]).tolist()
    }


def has_stopped(
    counts: Floats, exposure: Floats, last: int, least_missing: float, share: float = _REMAINING_SHARE
) -> bool:
    """Whether the claims after a point fall far short of the rate of those in the half before it."""
    before = slice(last // 2, last + 1)
    expected = ratio(counts[before].sum(), exposure[before].sum()) * exposure[last + 1 :].sum()
    return bool(expected >= least_missing and counts[last + 1 :].sum() <= share * expected)


def _fit(claims: Floats, exposure: Floats) -> Floats:
    return claims * np.log(np.where(claims > 0, ratio(claims, exposure), 1.0))


def _located(counts: Floats, exposure: Floats, about: int) -> Drop:
    """Where one constant rate best gives way to another, within a fixed stretch of the axis."""
    width = max(int(about * _NEAR), 1)
    start, end = about - width + 1, about + width + 1
    before, earlier = counts[start:end].cumsum(), exposure[start:end].cumsum()
    after, later = before[-1] - before, earlier[-1] - earlier
    fit = np.where(after * earlier <= before * later, _fit(before, earlier) + _fit(after, later), -np.inf)
    plausible = start + np.flatnonzero(fit >= fit.max() - _PLAUSIBLE)
    return Drop(start + int(fit.argmax()), int(plausible[0]), int(plausible[-1]))


def _is_abrupt(counts: Floats, exposure: Floats, last: int, certain: float) -> bool:
    if not has_stopped(counts, exposure, last, _LEAST_MISSING, _ROUGH_SHARE):
        return False
    enough = int(np.searchsorted(counts[last::-1].cumsum(), _CLAIMS_COMPARED))
    width = min(max(enough, last // 8, 6), last - last // 10)
    near = np.arange(last - width, min(last + 1 + width, len(counts)))
    near = near[exposure[near] > 0]
    claimed, after = near[(counts[near] > 0) & (near <= last)], near > last
    # Records kept by the quarter, or readings in round thousands, leave gaps that are no stop.
    if len(claimed) < 3 or after.sum() < max(2 * np.median(np.diff(claimed)), last / 10):
        return False
    x = (near - last) / width
    smooth = np.column_stack([np.ones(len(x)), x, x**2])
    _, without = _poisson_fit(counts[near], exposure[near], smooth)
    effects, with_step = _poisson_fit(counts[near], exposure[near], np.column_stack([smooth, after]))
    return bool(with_step - without >= certain and effects[-1] <= np.log(_REMAINING_SHARE))


def _poisson_fit(counts: Floats, exposure: Floats, design: Floats) -> tuple[Floats, float]:
    """The effects on the log rate, and the log-likelihood. A faint ridge keeps them finite at a full stop."""
    offset, ridge = exposure * counts.sum() / exposure.sum(), 1e-4
    effects = np.zeros(design.shape[1])
    for _ in range(100):
        expected = offset * np.exp(design @ effects)
        information = design.T * expected @ design + ridge * np.eye(len(effects))
        step = np.linalg.solve(information, (counts - expected) @ design - ridge * effects)
        effects += step / max((design @ step).max(), 1.0)
        if np.abs(step).max() < 1e-4:
            break
    return effects, float(counts @ (design @ effects) - offset @ np.exp(design @ effects))
