"""Finds campaigns on a few batches, which hardly show in a month's total.

On the oldest units, a fit would take one for wear-out and project it onto the whole fleet. What tells the two
apart is that a campaign begins on a date, for units of any age, and wear-out at an age, on any date.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.forecast.cells import Cells
from estimators.forecast.effects import LASTING_MONTHS
from estimators.forecast.evidence import surprise

_JUMP, _STILL_RAISED = 4.0, 2.0  # times the claims due
_BATCH_SURPRISE, _SURPRISE = 3.0, 15.0
_ONSET_LOG_RATIO = 7.0
# A month is compared with those this far back. The one before it may hold the campaign's first days.
_FIRST_BACK, _LAST_BACK = 4, 2
_LEAST_CLAIMS = 8
_LEAST_OTHERS = 0.25  # of the exposure; a rise on more of the fleet shows in the total


@dataclass(frozen=True, eq=False)
class Dates:
    """In ticks."""

    failed: Ints  # for each row of the cells' counts
    sold: Ints
    bounds: Ints  # the first of each past month, and one past the last
    recorded: Floats  # for each from `bounds[0]` on: the chance that a failure is on file
    units: Floats  # (batches, ticks from `bounds[0]` on): those sold

    @cached_property
    def open(self) -> Floats:
        """`recorded`, but only on the one day that stands for each month, if failures are dated so."""
        by_tick = np.bincount(self.failed - self.bounds[0], minlength=len(self.recorded))
        starts = self.bounds[:-1] - self.bounds[0]
        most = np.maximum.reduceat(by_tick, starts)
        if 2 * most.sum() < by_tick.sum():
            return self.recorded
        return self.recorded * (by_tick == most.repeat(np.diff(self.bounds)))


def campaign_months(cells: Cells, dates: Dates) -> Bools:
    """(modes, past months)."""
    found = np.zeros(cells.by_month.shape, dtype=bool)
    for cover, exposure in enumerate(cells.exposure):
        modes = np.flatnonzero((cells.cover == cover) & (cells.by_month.max(axis=1) >= _LEAST_CLAIMS))
        if not len(modes) or cells.past <= _FIRST_BACK:
            continue
        served = exposure.sum(axis=2)
        seen, due = _seen_and_due(cells, modes, exposure)
        settled = np.pad(served[:, :-_FIRST_BACK] > 0, ((0, 0), (_FIRST_BACK, 0)))
        jumped = settled & (seen > _JUMP * due) & (surprise(seen, due) > _BATCH_SURPRISE)
        # A campaign may show only when its first two months are taken together.
        beside = jumped | np.pad(jumped[..., 1:], ((0, 0), (0, 0), (0, 1)))
        for row, month in np.argwhere(jumped.any(axis=1) & (_excess(seen, due, beside) > _SURPRISE)):
            mode, called = modes[row], beside[row, :, month] & settled[:, month]
            if found[mode, month] or served[~called, month].sum() < _LEAST_OTHERS * served[:, month].sum():
                continue
            # A season lifts the other batches too.
            others = (seen[row, ~called, month].sum() + 1) / (due[row, ~called, month].sum() + 1)
            usual = max(others, 1) * due[row, called, month].sum() / served[called, month].sum()
            claims, ticks = seen[row, called, month:].sum(axis=0), served[called, month:].sum(axis=0)
            jump = claims[0] / (usual * ticks[0])
            length = _length(claims, ticks, usual) if jump > _JUMP else 0
            if length and (onset := _onset(cells, dates, mode, called, month, jump)) is not None:
                found[mode, onset : month + length] = True
    return found


def _seen_and_due(cells: Cells, modes: Ints, exposure: Floats) -> tuple[Floats, Floats]:
    """(modes, batches, months), in visits. Due is the higher of what the batch had some months before, and
    what units had then at the ages that it has now."""
    counts, (batches, months, ages) = cells.counts, exposure.shape
    place = np.full(cells.modes, len(modes))
    place[modes] = np.arange(len(modes))
    row, clustering = place[counts.mode], cells.clustering[modes, None, None]
    seen, by_age = (
        counted((len(modes) + 1, size, months), (row, each, counts.month), counts.claims)[:-1] / clustering
        for size, each in ((batches, counts.batch), (ages, counts.cell))
    )
    back = np.arange(months) - np.arange(months)[:, None]
    earlier = (back >= _LAST_BACK).astype(float)
    recent, served = earlier * (back <= _FIRST_BACK), exposure.sum(axis=2)
    at_age = ratio(by_age @ earlier, exposure.sum(axis=0).T @ earlier)
    as_others = (at_age.transpose(2, 0, 1) @ exposure.transpose(1, 2, 0)).transpose(1, 2, 0)
    return seen, np.maximum(ratio(seen @ recent + 0.5, served @ recent) * served, as_others)


def _excess(seen: Floats, due: Floats, chosen: Bools) -> Floats:
    """(modes, months): the surprise of the chosen batches, over that month and the next."""
    seen, due = (each + np.pad(each[..., 1:], ((0, 0), (0, 0), (0, 1))) for each in (seen, due))
    return surprise((seen * chosen).sum(axis=1), (due * chosen).sum(axis=1))


def _length(claims: Floats, ticks: Floats, usual: float) -> int:
    """The months from the first for which the rate stays raised. What has lasted until now is no burst."""
    for rate in (usual, ratio(claims[-2:].sum(), ticks[-2:].sum())):
        raised = (claims > _STILL_RAISED * rate * ticks) & (surprise(claims, rate * ticks) > 1)
        if not raised.all() or len(raised) < LASTING_MONTHS:
            return int(np.append(raised, False).argmin())
    return 0


def _onset(cells: Cells, dates: Dates, mode: int, called: Bools, month: int, jump: float) -> int | None:
    """The month in which the rate jumped on one date, among units of the same age. None if it did not.

    This is Cox's partial likelihood: given a claim's age, when did the units that were sold reach that age?
    So it holds for any age curve, however steep.
    """
    counts, origin = cells.counts, dates.bounds[0]
    first = dates.bounds[month - _FIRST_BACK + 1]
    # Units sold since are left out, as a bad batch's early failures also begin on a date.
    own = (counts.mode == mode) & called[counts.batch] & (dates.sold < first) & (dates.failed >= first)
    during = own & (counts.month >= month) & (counts.month <= month + 1)
    if not during.any():
        return None
    # The quiet days after a short campaign would count against it.
    ticks = np.arange(first, int(np.quantile(dates.failed[during], 0.8)) + 1)
    own &= dates.failed <= ticks[-1]
    ages, age = np.unique((dates.failed - dates.sold)[own], return_inverse=True)
    claims = counted((len(ages), len(ticks)), (age, dates.failed[own] - first), counts.claims[own])
    sold = (ticks - ages[:, None] - origin + 1).clip(0, first - origin + 1)
    at_risk = np.pad(dates.units[called, : first - origin].sum(axis=0), 1)[sold] * dates.open[ticks - origin]
    claims *= (at_risk > 0) / cells.clustering[mode]
    by_date = _step_log_ratios(claims, at_risk, jump)
    by_date[(ticks < dates.bounds[month - 1]) | (ticks >= dates.bounds[month + 1])] = 0
    # At one age, units that fail later were also sold later, so a defect that began in production is a rival.
    places = np.arange(len(ages)).repeat(len(ticks)), sold.ravel()
    shape = len(ages), first - origin + 2
    by_sale = _step_log_ratios(
        counted(shape, places, claims.ravel()), counted(shape, places, at_risk.ravel()), jump
    )
    if by_date.max() < max(_ONSET_LOG_RATIO, by_sale.max()):
        return None
    return month - int(ticks[by_date.argmax()] < dates.bounds[month])


def _step_log_ratios(claims: Floats, at_risk: Floats, jump: float) -> Floats:
    """For a rate that is higher by `jump` from each column on, against a level one. Rows are strata."""
    since, claims_since = (each[:, ::-1].cumsum(axis=1)[:, ::-1] for each in (at_risk, claims))
    expected = claims_since[:, 0] @ np.log1p((jump - 1) * ratio(since, since[:, :1]))
    return claims_since.sum(axis=0) * np.log(jump) - expected
