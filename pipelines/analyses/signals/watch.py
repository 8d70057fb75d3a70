"""One product under watch: its part of the triangle for the exact tests, and its fit for the sizes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache

import numpy as np

from estimators.age_cells import counted, sums_by_cell
from estimators.arrays import Bools, Floats, Ints, narrow, ratio
from estimators.rates.effects import Comparison, Effects, WearOut, runs_of
from estimators.rates.fit import RateFit
from estimators.rates.layout import Layout
from estimators.rates.regions import Region
from estimators.signals.replay import Events, History
from estimators.timeline import Calendar
from estimators.triangle import SOLD
from pipelines.analyses.wording import against_in_words, months_in_words
from pipelines.exposure.triangle import Book
from pipelines.labels import ALL
from pipelines.progress import counted as shown

_CELL_GROWTH = 1.2
_WATCHES_KEPT = 2
_CATCH_UP_MONTHS = 3  # A burst that begins so soon after a fall is made of the claims that were put off.


@dataclass(frozen=True)
class Defect:
    region: Region
    size: Comparison
    months: tuple[date, date]
    too_young: bool  # Later batches may have it too.
    description: str


@dataclass(frozen=True)
class Fall:
    """Months in which all modes together had far too few claims."""

    first: int  # period
    end: int
    size: Comparison
    recent: bool
    description: str


@dataclass(frozen=True, eq=False)
class Production:
    """What the searches over all products keep of each one's watch."""

    product: int
    modes: Ints  # those of its layout, as the triangle numbers them
    batches: Ints  # months
    periods: Ints  # the month of each past period; the leading ones are the looks
    exposure: Floats  # (batches, looks, ages), before any lag
    on_file: Floats  # (looks, months of failure): the factor on that exposure from the lag and the calendar
    age_rates: Floats  # (rows of the model, ages)
    bursts: Bools  # (rows of the model, past periods)
    clustering: float  # claims per visit
    claims: int  # the number of its rows of claims
    # The rest is for each claim outside bursts and with a batch, beginning with its place among those rows.
    claim: Ints
    mode: Ints
    row: Ints
    batch: Ints
    period: Ints
    age: Ints
    look: Ints
    count: Floats  # 0 for a unit's further claims of one mode, which the tests do not count

    @property
    def looks(self) -> Ints:
        return self.periods[: len(self.on_file)]

    def usual_periods(self, rows: Ints) -> Bools:
        """Those in which at least one of these rows has no burst."""
        return np.asarray(~self.bursts[rows].all(axis=0))


@dataclass(frozen=True, eq=False)
class Watch:
    """The tests' rows are the total and then the modes, or one row for a single mode. Batches are dated."""

    effects: Effects
    product: str
    named_modes: bool

    @property
    def layout(self) -> Layout:
        return self.effects.product.layout

    @property
    def calendar(self) -> Calendar:
        return self.effects.part.calendar

    @property
    def made(self) -> str:
        return self.layout.product.made

    @cached_property
    def labels(self) -> list[str]:
        modes = [self.effects.part.modes[each] for each in self.layout.mix.modes.tolist()]
        return [ALL, *modes] if len(modes) > 1 else modes if self.named_modes else [ALL]

    def modes_of(self, row: int) -> Bools:
        return (np.arange(len(self.layout.row_of)) == row - 1) | (row == 0)

    def row_of(self, of_model: int | None) -> int:
        """The tests' row for a row of the model. One that several modes share counts as the total."""
        modes = np.flatnonzero(self.layout.row_of == of_model)
        return min(int(modes[0]) + 1, len(self.labels) - 1) if len(modes) == 1 else 0

    def label_of(self, of_model: int | None) -> str:
        return self.labels[self.row_of(of_model)]

    def usual_months(self, modes: Bools) -> Bools:
        """The past periods of failure that hold no burst."""
        return np.asarray(~self.effects.bursts[np.unique(self.layout.row_of[modes])].any(axis=0))

    @property
    def batch_months(self) -> Ints:
        return self.layout.axes.batches

    @cached_property
    def looks(self) -> int:
        """The number of past periods that have ended with their month. Each is a look."""
        timeline = self.layout.grid.timeline
        ends = self.calendar.ticks_to_end(timeline.months[: timeline.past])
        return int((ends < timeline.bounds[timeline.past]).sum())

    def batch_day(self, batch: int) -> date:
        day: date = self.calendar.first_days(self.batch_months[batch]).item()
        return day

    def period_day(self, period: int) -> date:
        """The first day of the month in which it begins."""
        return self.calendar.day_of(int(self.layout.grid.timeline.bounds[period])).replace(day=1)

    def months_of(self, first: int, end: int) -> tuple[date, date]:
        """The first days of the first and the last month of a run of periods."""
        return self.period_day(first), self.calendar.first_days(self.layout.axes.months[end - 1]).item()

    def look_day(self, look: int) -> date:
        day: date = self.calendar.last_days(self.layout.axes.months[look]).item()
        return day

    @cached_property
    def look(self) -> Ints:
        """The first at which each claim was on file."""
        return self.layout.grid.timeline.period_of(self.effects.part.claims.reported)

    def cost_of(self, claims: Bools | Ints) -> float:
        rows = self.effects.part.claims
        return float(rows.cost[claims] @ rows.count[claims]) if self.effects.part.has_costs else np.nan

    def bursts_by_row(self, bursts: Bools) -> Iterator[tuple[int | None, Bools]]:
        """Those of all the model's rows at once, and then each row's own, but for claims put off."""
        bursts = bursts.copy()
        for row in np.flatnonzero(bursts.any(axis=1)):
            for start, end in runs_of(bursts[row] & ~self.effects.stated_bursts[row]):
                bursts[row, start:end] = not any(0 <= start - x.end < _CATCH_UP_MONTHS for x in self.falls)
        of_all = np.asarray(bursts.all(axis=0))
        yield None, of_all
        yield from (
            (int(row), bursts[row] & ~of_all) for row in np.flatnonzero((bursts & ~of_all).any(axis=1))
        )

    @cached_property
    def falls(self) -> list[Fall]:
        found = []
        for first, end in self.effects.falls:
            size = self.effects.of_months(self.modes_of(0), first, end)
            months = months_in_words(*self.months_of(first, end))
            description = (
                f"There were {size.observed:,.0f} claims for failures {months}, where {size.expected:,.0f} "
                "were due. All modes fell together, so claims were put off or not recorded. "
                "It is not projected."
            )
            if recent := end > self.layout.axes.past - _CATCH_UP_MONTHS:
                description += " The reserve expects most of any claims that are still missing to come soon."
            found.append(Fall(first, end, size, recent, description))
        return found

    @cached_property
    def defects(self) -> list[Defect]:
        found, ages = [], self.layout.grid.edges * 12 / self.calendar.ticks_per_year
        for region in (each for each in self.effects.regions if each.kind == "defect"):
            size, (low, high), dated = self.effects.of_defect(region), region.ages, len(self.batch_months)
            last = min(region.shown_until, dated) - 1
            months = self.batch_day(region.batches[0]), self.batch_day(last)
            when = (
                f"wear out early: from an age of about {ages[low]:.0f}"
                if low
                else f"fail early: up to an age of about {max(ages[high], 1):.0f}"
            )
            description = (
                f"Units {self.made} {months_in_words(*months)} {when} months they claim "
                f"{against_in_words(size.observed, size.expected)}."
            )
            found.append(Defect(region, size, months, region.later > 0.3 and last < dated - 1, description))
        return found

    @cached_property
    def wear_outs(self) -> list[tuple[WearOut, str]]:
        """Each with its description."""
        ages = self.layout.grid.edges * 12 / self.calendar.ticks_per_year
        return [
            (
                each,
                f"Units wear out: from an age of about {ages[each.onset]:.0f} months they claim "
                f"{against_in_words(each.size.observed, each.size.expected)}, against earlier ages.",
            )
            for each in self.effects.wear_outs
        ]

    @cached_property
    def _wider(self) -> Ints:
        """For each of the model's cells of age, the tests' cell."""
        starts = _wider_cells(self.layout.grid.edges, int(self.layout.on_file.age.max(initial=0)))
        return np.searchsorted(starts, np.arange(len(self.layout.axes.ages)), side="right") - 1

    @cached_property
    def _exposure(self) -> tuple[Floats, Ints]:
        """(covers, batches, looks, ages) before any lag, and the cover of each row of the model."""
        layout, looks, wider, batches = self.layout, self.looks, self._wider, len(self.batch_months)
        # Rows whose cohorts count alike share one exposure, since the tests compare units of the same age.
        weights = ratio(layout.share, layout.share.max(axis=1, keepdims=True)).round(2)
        weights, cover = np.unique(weights, axis=0, return_inverse=True)
        exposure = np.zeros((len(weights), batches, looks, wider[-1] + 1))
        for cells in (layout.on_file, layout.to_come[SOLD]):
            kept = (cells.batch < batches) & (cells.period < looks)
            places = cells.batch[kept], cells.period[kept], wider[cells.age[kept]]
            for number, own in enumerate(weights):
                exposure[number] += counted(
                    exposure.shape[1:], places, (own[:, cells.age] * cells.ticks).sum(axis=0)[kept]
                )
        return exposure, cover.ravel()

    @cached_property
    def _usable(self) -> Bools:
        return (
            (self.effects.batch < len(self.batch_months)) & (self.look < self.looks) & ~self.effects.in_burst
        )

    @cached_property
    def _firsts(self) -> Bools:
        """The claims that the tests of single modes count."""
        return self.effects.firsts(self._usable, of_mode=True)

    def production(self) -> Production:
        layout, effects, chosen, looks = self.layout, self.effects, np.flatnonzero(self._usable), self.looks
        placed, cells, exposure = effects.placed, layout.on_file, self._exposure[0].max(axis=0)
        due, exposed = (
            sums_by_cell(cells.summed(each, 0), np.searchsorted(self._wider, np.arange(self._wider[-1] + 2)))
            for each in (effects.at_one_quality, layout.exposure(cells))
        )
        on_file = self.history.reported * effects.calendar_factors(self.modes_of(0))[:looks]
        return Production(
            product=effects.product.number,
            modes=layout.mix.modes,
            batches=self.batch_months,
            periods=layout.axes.months[: layout.axes.past],
            exposure=exposure.astype(np.float32),
            on_file=on_file,
            age_rates=ratio(due, exposed),
            bursts=effects.bursts,
            clustering=float(layout.clustering[0]),
            claims=len(effects.batch),
            claim=narrow(chosen),
            mode=narrow(layout.mix.modes[placed.mode[chosen]]),
            row=narrow(layout.row_of[placed.mode[chosen]]),
            batch=narrow(effects.batch[chosen]),
            period=narrow(placed.period[chosen]),
            age=narrow(self._wider[placed.age[chosen]]),
            look=narrow(self.look[chosen]),
            count=(effects.part.claims.count * self._firsts)[chosen],
        )

    @cached_property
    def history(self) -> History:
        layout, effects, claims, looks = self.layout, self.effects, self.effects.part.claims, self.looks
        (exposure, cover), placed, chosen = self._exposure, effects.placed, np.flatnonzero(self._firsts)
        age, cover, bursts = (
            self._wider[placed.age],
            cover[layout.row_of],
            effects.bursts[layout.row_of, :looks],
        )
        row = placed.mode[chosen]
        if len(cover) > 1:
            of_any = np.flatnonzero(effects.firsts(self._usable, of_mode=False))
            if len(exposure) > 1:
                # The total's exposure is that of the covers, in the proportions of their claims at each age.
                seen = counted(
                    (len(exposure), exposure.shape[3]),
                    (cover[placed.mode[of_any]], age[of_any]),
                    claims.count[of_any],
                )
                rates = ratio(seen + 0.01, exposure.sum(axis=(1, 2)))
                mixed = np.einsum("ka,kbma->bma", ratio(rates, rates.sum(axis=0)), exposure)
                exposure = np.concatenate([exposure, mixed[None]])
            chosen, row = np.append(of_any, chosen), np.append(0 * of_any, row + 1)
            cover, bursts = np.append(len(exposure) - 1, cover), np.vstack([bursts.any(axis=0), bursts])
        kinds, group = np.unique(np.column_stack([cover, bursts]), axis=0, return_inverse=True)
        exposure = exposure[kinds[:, 0]] * (1 - kinds[:, None, 1:, None])

        order = np.argsort(self.look[chosen].astype(np.int16), kind="stable")
        chosen, row = chosen[order], row[order]
        batch, month, age = effects.batch[chosen], placed.period[chosen], age[chosen]
        count = claims.count[chosen] * (exposure[group[row], batch, month, age] > 0)
        return History(
            exposure, group, self.batch_months, Events(row, batch, month, age, self.look[chosen], count)
        )

    def by_age(self, row: int) -> tuple[Floats, Floats]:
        """(batches, ages) at the last look: the counts, and their exposure with the lag and the seasons."""
        history, events = self.history, self.history.events
        exposure = history.reported[-1] * self.effects.calendar_factors(self.modes_of(row))[: self.looks]
        exposure = exposure @ history.exposure[history.group[row]]
        own = np.flatnonzero(events.row == row)
        return counted(exposure.shape, (events.batch[own], events.age[own]), events.count[own]), exposure


def watches(book: Book, fit: RateFit) -> Iterator[Watch]:
    parts = dict(book.triangle.by_product())
    for product in shown(fit.products, "products"):
        yield Watch(
            Effects(fit, product, parts[product.number]), book.label(product.number), book.named_modes
        )


def watch_finder(book: Book, fit: RateFit) -> Callable[[int], Watch]:
    """Gives a product's watch by its number. Only the last few are kept, since each holds much memory."""
    parts, fits = dict(book.triangle.by_product()), {each.number: each for each in fit.products}

    @lru_cache(maxsize=_WATCHES_KEPT)
    def watch_of(number: int) -> Watch:
        return Watch(Effects(fit, fits[number], parts[number]), book.label(number), book.named_modes)

    return watch_of


def _wider_cells(edges: Ints, last: int) -> Ints:
    """The first of the model's cells in each. With no curve to join them, ages need more claims to a cell."""
    starts = [0]
    for cell in range(1, last + 1):
        if edges[cell] >= _CELL_GROWTH * edges[starts[-1]]:
            starts.append(cell)
    return np.array(starts)
