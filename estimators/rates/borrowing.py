"""Products learn each mode's rate by age from one another, as far as they have proved alike.

What a product is lent comes from the other products alone, so that no claim counts twice.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Floats, ratio
from estimators.rates.layout import Layout
from estimators.rates.mode_mix import tilt_age
from estimators.rates.readings import Lent, Reading

# Before any claims are seen: the likeliest standard deviations between products, of the level and the slope.
_USUAL_DIFFERENCES = np.array([0.6, 0.3])
_MULTIPLES = np.linspace(-2.4, 1.6, 21)  # of those, on the log scale
_STATED_DIFFERENCES = np.array([0.3, 0.1])  # between a product and the one that it is stated to be like
_OWN_BENDS = 0.05  # the standard deviation of a change of slope, for each 0.3 of log age
_OWN_FIRST_DAYS = 0.5  # the standard deviation of each cell of the first month


@dataclass(frozen=True)
class Like:
    """A product is expected to claim `ratio` times as much as another, whose index is `product`."""

    product: int
    ratio: float


def lent_rates(
    layouts: Sequence[Layout], readings: Sequence[Sequence[Reading]], modes: int, likes: Mapping[int, Like]
) -> list[Lent | None]:
    """For each product; None if no other has any of its modes."""
    own = [_by_age(*each) for each in zip(layouts, readings, strict=True)]
    fleet = np.zeros((4, modes, max(len(each.axes.ages) for each in layouts)))
    for layout, sums in zip(layouts, own, strict=True):
        fleet[:, layout.mix.modes, : sums.shape[2]] += _by_mode(layout, sums)
    found = []
    for number, layout in enumerate(layouts):
        ages, lent, factor = len(layout.axes.ages), fleet, 1.0
        if like := likes.get(number):
            lent, factor, other = np.zeros(fleet.shape), like.ratio, layouts[like.product]
            lent[:, other.mix.modes, : len(other.axes.ages)] = _by_mode(other, own[like.product])
        others = lent[:, layout.mix.modes, :ages] - (0 if like else _by_mode(layout, own[number]))
        found.append(_of_others(layout, others.clip(0), factor))
    lent_to = [(layout, *each) for layout, each in zip(layouts, found, strict=True)]
    usual = _differences(lent_to, own, _USUAL_DIFFERENCES)
    # A stated likeness gives way where the product's own claims gainsay it.
    stated = {n: _differences([lent_to[n]], [own[n]], _STATED_DIFFERENCES) for n in likes}
    return [_lent(*each, stated.get(n, usual)) if each[2].any() else None for n, each in enumerate(lent_to)]


def _by_age(layout: Layout, readings: Sequence[Reading]) -> Floats:
    """(4, rows, ages): the claims seen and fitted, with no effect but age; the exposure; and the exposure had
    no unit passed the usage limit."""
    cells, at_risk, ages = layout.on_file, layout.at_risk, len(layout.axes.ages)
    of_age = sum(each.weight * np.exp(each.logs()[: layout.rows, :ages].clip(max=30)) for each in readings)
    rates = sum(each.weight * each.folded(each.rates(layout, cells)) for each in readings)
    exposure = cells.summed(at_risk, 0)
    seen = cells.summed(ratio(layout.counts, np.asarray(rates)), 0)
    unlimited = ratio(exposure, layout.inside.share) if layout.inside else exposure
    return np.array([seen * of_age, exposure * of_age, exposure, unlimited])


def _by_mode(layout: Layout, sums: Floats) -> Floats:
    """From `_by_age` to (4, modes, ages). A mode with no claim has nothing to lend but its exposure."""
    found = sums[:, layout.row_of]
    found[:2] *= layout.split * (layout.mix.claims > 0)[:, None]
    return found


def _of_others(layout: Layout, others: Floats, factor: float) -> tuple[Floats, Floats]:
    """(rows, ages): the other products' log rate for each row's modes, and the claims behind it."""
    # A product that cannot tell how many of its units pass their usage limit borrows that too.
    seen, fitted, exposure = others[[0, 1, 3 if layout.usage_unknown else 2]]
    members = 1.0 * (layout.row_of == np.arange(layout.rows)[:, None])
    lends = (exposure > 1e-6) & (seen.sum(axis=1, keepdims=True) > 0.5)
    # Where the others have only some of a row's modes, those stand for the row, and count for less.
    covered = members @ (layout.split * lends)
    rate = ratio(members @ (ratio(fitted, exposure) * lends), covered) * factor
    seen, fitted = members @ (seen * lends), members @ (fitted * lends)
    logs = np.log(np.where(rate > 0, rate, 1.0)) + ratio(seen - fitted, fitted)
    return logs, fitted * covered**2 / layout.clustering[1:, None]


def _differences(
    lent: Sequence[tuple[Layout, Floats, Floats]], own: Sequence[Floats], usual: Floats
) -> Floats:
    """The standard deviations between products of the level and the slope, as posterior means."""
    estimates, variances = [], []
    for (layout, logs, claims), (seen, fitted, exposure, _) in zip(lent, own, strict=True):
        weights = ratio(claims * fitted, claims + fitted)
        away = np.log(np.maximum(ratio(fitted, exposure), 1e-300)) + ratio(seen - fitted, fitted) - logs
        for row in np.flatnonzero(weights.sum(axis=1) >= 3):
            x = tilt_age(layout.axes.ages)
            columns = np.array([np.ones(len(x)), x - weights[row] @ x / weights[row].sum()])
            information = columns**2 @ weights[row] + 1e-6
            estimates.append(columns @ (weights[row] * away[row]) / information)
            variances.append(1 / information)
    candidates = (usual * np.exp(_MULTIPLES)[:, None]) ** 2
    total = np.reshape(variances, (-1, 1, 2)) + candidates
    # Each difference is seen from both sides, so it counts half.
    fits = -(np.log(total) + np.reshape(estimates, (-1, 1, 2)) ** 2 / total).sum(axis=0) / 4
    return np.sqrt((special.softmax(fits - _MULTIPLES[:, None] ** 2 / 2, axis=0) * candidates).sum(axis=0))


def _lent(layout: Layout, logs: Floats, claims: Floats, differences: Floats) -> Lent:
    x, ages = tilt_age(layout.axes.ages), layout.axes.ages
    knots = np.arange(-9, 20) * 0.3
    bends = _OWN_BENDS * np.maximum((x[:, None] - knots) * np.where(knots >= 0, 1, -1), 0)
    between = differences[0] ** 2 + differences[1] ** 2 * np.outer(x, x) + bends @ bends.T
    between += np.diag((ages < 1) * _OWN_FIRST_DAYS**2)
    identity = np.eye(len(x))
    return Lent(logs, np.linalg.solve(identity + claims[..., None] * between, identity * claims[..., None]))
