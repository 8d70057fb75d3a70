"""One product under watch: its claims in the cells of the forecast's model, and what its units will cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from estimators.age_cells import cell_of, counted
from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.forecast.cells import Expected
from estimators.forecast.defects import Defect
from estimators.forecast.to_come import future_factors, with_total
from estimators.signals.replay import Events, History
from pipelines.analyses.batches import Calendar
from pipelines.analyses.forecast.model import ProductModel
from pipelines.analyses.forecast.records import Records
from pipelines.labels import ALL

CALENDAR_EFFECTS = ("season", "shock", "shift")
_CELL_GROWTH = 1.2


@dataclass(frozen=True, eq=False)
class Watch:
    """Rows are the total and then the modes; a single mode has one row. Batches are the dated ones."""

    model: ProductModel
    product: str
    named_modes: bool
    stated_inflation: bool
    defects: Sequence[Defect]

    @property
    def records(self) -> Records:
        return self.model.setup.records

    @property
    def calendar(self) -> Calendar:
        return self.model.setup.timeline.calendar

    @property
    def made(self) -> str:
        return self.records.batches.made

    @cached_property
    def labels(self) -> list[str]:
        modes = self.records.modes
        return [ALL, *modes] if len(modes) > 1 else modes if self.named_modes else [ALL]

    def modes_of(self, row: int) -> Bools:
        return (np.arange(len(self.records.modes)) == row - 1) | (row == 0)

    def usual_months(self, row: int) -> Bools:
        """The past months of failure that hold no burst."""
        return np.asarray(~self.model.fit.bursts[self.modes_of(row)].any(axis=0))

    @property
    def batch_months(self) -> Ints:
        return self.model.fit.cells.batch_months

    @cached_property
    def months(self) -> Ints:
        """Those that have ended. Each is a look."""
        cells = self.model.fit.cells
        past = cells.months[: cells.past]
        return past[past < (0 if self.calendar.month_left else 1)]

    def batch_day(self, batch: int) -> date:
        day: date = self.calendar.first_days(self.batch_months[batch]).item()
        return day

    def look_day(self, look: int) -> date:
        day: date = self.calendar.last_days(self.months[look]).item()
        return day

    @cached_property
    def batch(self) -> Ints:
        """Of each claim; past the last for one that cannot be traced."""
        return self.own_batch(self.records.batches.of_claim)

    def own_batch(self, of_records: Ints) -> Ints:
        place = np.full(len(self.records.batches.months) + 1, len(self.batch_months))
        place[self.model.setup.batches] = np.arange(len(self.batch_months) + 1)
        return place[of_records]

    @cached_property
    def month(self) -> Ints:
        """Of each claim's failure."""
        return self._period(self.records.claims.failed)

    @cached_property
    def look(self) -> Ints:
        """The first at which each claim was on file."""
        return self._period(self.records.claims.reported)

    def _period(self, ticks: Ints) -> Ints:
        timeline = self.model.setup.timeline
        return timeline.period_of(ticks.clip(timeline.bounds[0], timeline.bounds[-1] - 1))

    @cached_property
    def in_burst(self) -> Bools:
        bursts = self.model.fit.bursts
        if not bursts.any():
            return np.zeros(len(self.month), dtype=bool)
        return np.pad(bursts, ((0, 0), (0, 1)))[
            self.records.claims.mode, self.month.clip(max=bursts.shape[1])
        ]

    def firsts(self, among: Bools, of_mode: bool) -> Bools:
        """Each unit's first claim to be reported: one troublesome unit must not raise an alert."""
        claims, (repeats, unit) = self.records.claims, self.records.population.repeats
        repeats, unit = repeats[among[repeats]], unit[among[repeats]]
        group = unit * len(self.records.modes) + claims.mode[repeats] * of_mode
        order = np.argsort(
            group * (1 - claims.reported.min(initial=0)) + claims.reported[repeats], kind="stable"
        )
        first = among.copy()
        first[repeats[order]] = np.diff(group[order], prepend=-1) != 0
        return first

    @cached_property
    def history(self) -> History:
        setup, cells, claims = self.model.setup, self.model.fit.cells, self.records.claims
        batches, looks = len(self.batch_months), len(self.months)
        starts = _wider_cells(setup.edges, cells.exposure.sum(axis=(0, 1, 2)) > 0)
        exposure = np.add.reduceat(cells.exposure[:, :batches, :looks], starts, axis=-1)
        waiting = exposure[:, :, setup.timeline.first_open :]
        waiting += np.add.reduceat(setup.to_come[:, :batches, : waiting.shape[2]], starts, axis=-1)
        age = cell_of(claims.failed - claims.sold, np.append(setup.edges[starts], setup.edges[-1]))
        cover, bursts = cells.cover, self.model.fit.bursts[:, :looks]

        usable = (self.batch < batches) & (self.look < looks) & ~self.in_burst
        chosen = np.flatnonzero(self.firsts(usable, of_mode=True))
        row = claims.mode[chosen]
        if len(cover) > 1:
            of_any = np.flatnonzero(self.firsts(usable, of_mode=False))
            if len(exposure) > 1:
                # The total's exposure is that of the covers, in the proportions of their claims at each age.
                places = (cover[claims.mode[of_any]], age[of_any])
                seen = counted((len(exposure), len(starts)), places, claims.quantity[of_any])
                rates = ratio(seen + 0.01, exposure.sum(axis=(1, 2)))
                mixed = np.einsum("ka,kbma->bma", ratio(rates, rates.sum(axis=0)), exposure)
                exposure = np.concatenate([exposure, mixed[None]])
            chosen, row = np.append(of_any, chosen), np.append(0 * of_any, row + 1)
            cover, bursts = np.append(len(exposure) - 1, cover), np.vstack([bursts.any(axis=0), bursts])
        kinds, group = np.unique(np.column_stack([cover, bursts]), axis=0, return_inverse=True)
        exposure = exposure[kinds[:, 0]] * (1 - kinds[:, None, 1:, None])

        order = np.argsort(self.look[chosen].astype(np.int16), kind="stable")
        chosen, row = chosen[order], row[order]
        batch, month, age = self.batch[chosen], self.month[chosen], age[chosen]
        count = claims.quantity[chosen] * (exposure[group[row], batch, month, age] > 0)
        return History(
            exposure, group, self.batch_months, Events(row, batch, month, age, self.look[chosen], count)
        )

    def by_age(self, row: int) -> tuple[Floats, Floats]:
        """(batches, ages) at the last look: the counts, and their exposure with the lag and the seasons."""
        history, events = self.history, self.history.events
        exposure = history.reported[-1] * self.calendar_factors[row, : len(self.months)]
        exposure = exposure @ history.exposure[history.group[row]]
        own = np.flatnonzero(events.row == row)
        return counted(exposure.shape, (events.batch[own], events.age[own]), events.count[own]), exposure

    @cached_property
    def calendar_factors(self) -> Floats:
        """(total and modes, past months): on the claims of all units."""
        fit = self.model.fit
        return ratio(*(with_total(fit.expected_by_month(*without)) for without in ((), CALENDAR_EFFECTS)))

    @cached_property
    def on_file(self) -> Floats:
        """(modes, batches): the claims due on file outside bursts, if all batches had a quality of 1."""
        fit = self.model.fit
        due = np.matvec(fit.expected(), 1.0 * ~fit.bursts)
        return ratio(due, np.exp(fit.posterior.logs[:, fit.cells.axes[1]].clip(max=60)))[
            :, : len(self.batch_months)
        ]

    @cached_property
    def to_come(self) -> tuple[Floats, Floats]:
        """(modes, batches, months from the first that is open), at that quality: claims, and their cost."""
        setup, fit, prices = self.model.setup, self.model.fit, self.model.prices
        cells, batches = fit.cells, len(self.batch_months)
        by_age, _, by_month = future_factors(fit, cells.share)

        def summed(by_age: Floats, by_month: Floats) -> Floats:
            months = setup.to_come.shape[2]
            due = np.zeros((cells.modes, batches, months))
            for cover, exposure in enumerate(setup.to_come[:, :batches]):
                own = cells.cover == cover
                quality = np.ones((own.sum(), batches))
                due[own] = Expected.of(exposure, by_age[own], quality, by_month[own, -months:]).batch_month
            return due

        claims = summed(by_age, by_month)
        if prices is None:
            return claims, np.nan * claims
        by_date = prices.level[:, None] * prices.by_date(setup.timeline.years, self.stated_inflation)[0]
        return claims, summed(by_age * prices.by_age(cells.ages)[0], by_month * by_date)

    def cost_of(self, claims: Bools) -> float:
        rows = self.records.claims
        return float(rows.cost[claims] @ rows.quantity[claims]) if self.model.prices else np.nan

    def still_to_come(self, claims: Bools, factors: Floats, shares: Floats) -> tuple[float, float]:
        """Claims and cost, for some share of each batch. The batches' rates are in the proportions of
        `factors`, at the level that the claims on file give."""
        rows = self.records.claims
        seen = counted((len(self.records.modes),), (rows.mode[claims],), rows.quantity[claims])
        level = ratio(seen, self.on_file @ factors)
        count, cost = (float(level @ each.sum(axis=2) @ (factors * shares)) for each in self.to_come)
        return count, cost


def _wider_cells(edges: Ints, exposed: Bools) -> Ints:
    """The first of the model's cells in each. With no curve to join them, ages need more claims to a cell."""
    starts = [0]
    for cell in range(1, np.flatnonzero(exposed).max(initial=0) + 1):
        if edges[cell] >= _CELL_GROWTH * edges[starts[-1]]:
            starts.append(cell)
    return np.array(starts)
