"""Finds campaigns on a few batches, which hardly show in a month's total.

On the oldest units, a fit would take one for wear-out and project it onto the whole fleet. What tells the two
apart is that a campaign begins on a date, for units of any age, and wear-out at an age, on any date. Where
the units called in were sold within days, date and age are one; then those sold next must pass that age
unharmed.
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
            if jump > _JUMP and (raised := _Raised(cells, dates, mode, called, month, jump)).during.any():
                onset, end = raised.onset(), month + _length(claims, ticks, usual)
                if end > month and (onset is not None or raised.spares_the_next()):
                    found[mode, month if onset is None else onset : end] = True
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


@dataclass(frozen=True, eq=False)
class _Raised:
    """One mode's claims, higher by `jump` in some batches from some month on.

    The tests use Cox's partial likelihood: given a claim's age, when did the units that were sold reach that
    age? So they hold for any age curve, however steep.
    """

    cells: Cells
    dates: Dates
    mode: int
    called: Bools  # (batches,)
    month: int
    jump: float

    @cached_property
    def first(self) -> int:
        """Units sold from this tick on are left out, as a bad batch's early failures also begin on a date."""
        return int(self.dates.bounds[self.month - _FIRST_BACK + 1])

    @cached_property
    def own(self) -> Bools:
        dates = self.dates
        return (
            (self.cells.counts.mode == self.mode) & (dates.sold < self.first) & (dates.failed >= self.first)
        )

    @cached_property
    def during(self) -> Bools:
        counts = self.cells.counts
        return self.own & self.called[counts.batch] & np.isin(counts.month, (self.month, self.month + 1))

    def onset(self) -> int | None:
        """The month in which the rate jumped on one date, if it did."""
        bounds, month = self.dates.bounds, self.month
        # The quiet days after a short campaign would count against it.
        ticks = np.arange(self.first, int(np.quantile(self.dates.failed[self.during], 0.8)) + 1)
        by_date, by_sale = self._tables(self.own, self.called, ticks)
        ratios = (
            _step_log_ratios(by_date, self.jump) * (ticks >= bounds[month - 1]) * (ticks < bounds[month + 1])
        )
        # At one age, units that fail later were sold later, so a defect that began in production is a rival.
        if ratios.max() < max(_ONSET_LOG_RATIO, _step_log_ratios(by_sale, self.jump).max()):
            return None
        return month - int(ticks[ratios.argmax()] < bounds[month])

    def spares_the_next(self) -> bool:
        """Whether they are the oldest units, and those sold after them had none of it at the same ages."""
        dates, units = self.dates, self.dates.units.sum(axis=1)
        if units[: self.called.argmax()].sum() > units[self.called].sum() / 2:
            return False
        ages = dates.failed - dates.sold
        rows = self.own & (ages >= np.quantile(ages[self.during], 0.1))
        _, by_sale = self._tables(rows, units > 0, np.arange(self.first, dates.bounds[-1]))
        return bool(_step_log_ratios(by_sale, 1 / self.jump).max() > _SURPRISE)

    def _tables(self, rows: Bools, batches: Bools, ticks: Ints) -> tuple[list[Floats], list[Floats]]:
        """The claims and the units at risk, by age and tick of failure, and by age and tick of sale."""
        dates, counts, origin = self.dates, self.cells.counts, self.dates.bounds[0]
        rows = rows & batches[counts.batch] & (dates.failed <= ticks[-1])
        ages, age = np.unique((dates.failed - dates.sold)[rows], return_inverse=True)
        claims = counted((len(ages), len(ticks)), (age, dates.failed[rows] - self.first), counts.claims[rows])
        units = np.pad(dates.units[batches, : self.first - origin].sum(axis=0), 1)
        sold = (ticks - ages[:, None] - origin + 1).clip(0, len(units) - 1)
        at_risk = units[sold] * dates.open[ticks - origin]
        by_date = [claims * (at_risk > 0) / self.cells.clustering[self.mode], at_risk]
        places = np.arange(len(ages)).repeat(len(ticks)), sold.ravel()
        return by_date, [counted((len(ages), len(units)), places, each.ravel()) for each in by_date]


def _step_log_ratios(table: list[Floats], jump: float) -> Floats:
    """For a rate that is higher by `jump` from each column on, against a level one. Rows are strata."""
    claims_since, since = (each[:, ::-1].cumsum(axis=1)[:, ::-1] for each in table)
    expected = claims_since[:, 0] @ np.log1p((jump - 1) * ratio(since, since[:, :1]))
    return claims_since.sum(axis=0) * np.log(jump) - expected
