"""Finds batches that wear out early: from some age on, they claim far more than others do at that age.

One age curve for all batches cannot hold that. If these are the only units that have reached the late ages,
it would take their wear-out for everyone's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.forecast.rates import RateFit

_LEAST_CLAIMS, _LEAST_EXCESS = 50, 12.0
_LEAST_FACTOR = 1.5
# The p-value needed is this over the number of modes searched. A mode has some hundred tests' worth of runs.
_CHANCE = 2.5e-6
_FIRST_KNOT, _KNOT_GROWTH = 2.0, 1.5  # months, from which an excess may grow
_ENDED = 4.0  # twice the log likelihood ratio that shows later batches to be sound
_MOST_UNITS = 0.7
_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class Defect:
    mode: int
    shown: Bools  # (batches,): those in which it shows
    suspect: Bools  # also their neighbours, and all later ones if too young to tell
    cell: int  # of age, from which it shows
    factor: float  # on the other batches' rate at those ages
    z: float
    least_z: float  # at which it counts as found


def find_defects(fit: RateFit, units: Floats, products: int) -> Iterator[Defect]:
    """At most one for each mode. `units` are by dated batch, and the fleet has so many `products`."""
    cells, counts, dated = fit.cells, fit.cells.counts, len(units)
    ages, _, months = cells.axes
    modes = np.flatnonzero(fit.posterior.problem.observed[:, ages].sum(axis=1) >= _LEAST_CLAIMS)
    if not len(modes) or dated < 2:
        return
    place = np.full(cells.modes, len(modes))
    place[modes] = np.arange(len(modes))
    claims = fit.outside_bursts()
    shape = len(modes) + 1, dated + 2, len(cells.ages)
    tables = counted(shape, (place[counts.mode], counts.batch, counts.cell), claims)[:-1, :dated]
    first, last = np.triu_indices(dated)
    sold = np.append(0, units.cumsum())
    runs = np.array([first, last + 1])[:, sold[last + 1] - sold[first] <= _MOST_UNITS * sold[-1]]
    knots = _FIRST_KNOT * _KNOT_GROWTH ** np.arange(12)
    ramps = np.maximum(cells.ages - knots[knots < cells.ages[-1], None], 0)
    least = -float(special.ndtri(_CHANCE / (len(modes) * products)))
    shifts = fit.part("shift")[:, months]
    for mode, table in zip(modes.tolist(), tables, strict=True):
        # A defect and a shift in all units can pass for each other, so it must show with and without one.
        shift, logs = shifts[mode + 1] + shifts[0], fit.posterior.logs[mode, months]
        versions = np.array([logs, logs - shift] if shift.any() else [logs])
        by_month = np.exp(versions.clip(max=60)) * ~fit.bursts[mode]
        exposures = (by_month @ cells.exposure[cells.cover[mode], :dated]).transpose(1, 0, 2)
        if found := _defect(table / cells.clustering[mode], exposures, runs, ramps, least):
            yield Defect(mode, *found, least)


def _defect(
    seen: Floats, exposures: Floats, runs: Ints, ramps: Floats, least: float
) -> tuple[Bools, Bools, int, float, float] | None:
    """`seen` and each exposure are (batches, cells). `runs` holds the starts and ends of runs of batches."""
    shown, start = np.zeros(len(seen), dtype=bool), 0
    suspect = shown.copy()
    # A part of it that is left among the others would be projected in its place, so the search goes on.
    while found := _strongest(seen * ~suspect[:, None], exposures * ~suspect[:, None], runs, ramps, least):
        start = start or found[1]
        shown |= found[0] & ~suspect
        suspect = np.convolve(np.pad(shown, 1), np.ones(3), "valid") > 0
    if not shown.any() or suspect.all():
        return None
    exposure, (first, last) = exposures[-1], np.flatnonzero(shown)[[0, -1]].tolist()
    ends = np.array([[first, first], [last + 1, len(seen)]])
    ended, goes_on = _scores(seen, _without_defect(seen, exposure), ends, ramps).max(axis=0) ** 2
    suspect[last:] |= not suspect[0] and goes_on > ended - _ENDED
    seen, exposure = seen[:, start:], exposure[:, start:]
    rate = ratio(seen[shown].sum(axis=0), exposure[shown].sum(axis=0))
    factor = (exposure[~shown] @ rate).sum() / max(seen[~shown][:, rate > 0].sum(), 1)
    return shown, suspect, start, float(factor), max(float(np.sqrt(ended)), least)


def _strongest(
    seen: Floats, exposures: Floats, runs: Ints, ramps: Floats, least: float
) -> tuple[Bools, int] | None:
    """The batches of the clearest excess whose z is at least that, and the cell from which it shows."""
    z = np.full(runs.shape[1], np.inf)
    for exposure in exposures:
        due = _without_defect(seen, exposure)
        z = np.minimum(z, _scores(seen, due, runs, ramps).max(axis=0, initial=0))
    batch, by_age = np.arange(len(seen)), seen.sum(axis=0)
    for run in np.argsort(-z)[: (z >= least).sum()]:
        chosen = (batch >= runs[0, run]) & (batch < runs[1, run])
        own, own_due = chosen @ seen, chosen @ due
        share = ratio(chosen @ exposure, exposure.sum(axis=0))
        excess, variance, above, below = (
            each[::-1].cumsum()[::-1]
            for each in (
                own - own_due,
                own_due * (1 - ratio(own_due, by_age)),
                own * (1 - share),
                (by_age - own) * share,
            )
        )
        cell = int((excess / np.sqrt(variance.clip(0) + 1)).argmax())
        # Other batches' early failures give the same score, but no excess over them at the late ages.
        if (
            excess[cell] > max(_LEAST_EXCESS, np.log(_LEAST_FACTOR) * variance[cell] / 2)
            and above[cell] > _LEAST_FACTOR * below[cell]
        ):
            return chosen, cell
    return None


def _without_defect(seen: Floats, exposure: Floats) -> Floats:
    """The claims due under any age curve times any factors on the batches, by iterative scaling."""
    by_age, by_batch, quality = seen.sum(axis=0), seen.sum(axis=1), np.ones(len(seen))
    for _ in range(_SWEEPS):
        quality = ratio(by_batch, exposure @ ratio(by_age, quality @ exposure))
    return quality[:, None] * exposure * ratio(by_age, quality @ exposure)


def _scores(seen: Floats, due: Floats, runs: Ints, ramps: Floats) -> Floats:
    """(ramps, runs): the score test's z, for a log rate that rises along that ramp in that run of batches."""
    shares, identity = ratio(due, due.sum(axis=0)), np.eye(len(due))

    def information(weights: Floats) -> Floats:
        """(weights, batches, batches), with the age curve free."""
        return (weights @ due.T)[..., None] * identity - (due * weights[:, None]) @ shares.T

    crossed, levels = information(ramps), information(np.ones((1, due.shape[1])))[0]
    followed = crossed @ np.linalg.inv(levels + 1e-3 * identity)
    score = ramps @ (seen - due).T - followed @ (seen - due).sum(axis=1)
    # Running sums give the score and the variance of every run at once.
    scores, variances = (
        np.zeros((len(ramps), len(due) + 1)),
        np.zeros((len(ramps), len(due) + 1, len(due) + 1)),
    )
    scores[:, 1:] = score.cumsum(axis=1)
    variances[:, 1:, 1:] = (information(ramps**2) - followed @ crossed).cumsum(axis=1).cumsum(axis=2)
    start, end = runs
    variance = variances[:, end, end] - 2 * variances[:, start, end] + variances[:, start, start]
    # Real batches differ a little in shape, which enough claims would prove.
    dispersion = ((seen - due) ** 2 / (due + 1)).sum() / max((due / (due + 1)).sum(), 1)
    return (scores[:, end] - scores[:, start]) / np.sqrt(variance.clip(0) * max(dispersion, 1) + 1)
