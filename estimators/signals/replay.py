"""Tests a product's batches at every month end, each time on what was on file then.

As in Wu and Meeker's scheme, the chance of a false alarm is spent in shares over modes, batches and looks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, runs
from estimators.signals.comparisons import Split, Table, at_same_age, in_same_month, trend_in_same_month

Kind = Literal["batch", "step", "drift"]

# Each kind's share of the false alarms, and of the false watches.
_SHARES: dict[Kind, float] = {"batch": 0.8, "step": 0.1, "drift": 0.1}
# Half of a share goes to so many batches or months, and half of a batch's to so many looks.
_HALF_BATCHES, _HALF_LOOKS = 24, 8
# Looks at the same claims agree, so a year's tests of one row count as only so many. Set by simulation.
_TESTS_A_YEAR: dict[Kind, float] = {"batch": 40, "step": 60, "drift": 4}
# The second comparison has less to go by, and matters only where the first is fooled. Set likewise.
_SECOND_ALERT, _SECOND_WATCH = 10.0, 3.3
_FOOLED = 1.4  # where the second expects so many times the first's claims, a watch gets no such allowance
_KEPT = 5.0  # a watch lapses only at so many times its p-value, so that it does not come and go
_WATCH_FADE = 3  # the power of its looks by which an older batch's share of the watches falls
_LEAST_Z = 1.75
_ABOVE_TOLERATED = 0.1  # the p-value at the tolerated ratio that a watch needs
# No season is taken to raise a rate more than this, so a larger excess needs no second comparison.
_STRONGEST_SEASON = 6.0
LEAST_STEP = 3  # batches
_TWO_SEASONS = 20  # months, from which they are compared with the same month of other years
_SETTLED = 0.8  # the share of a month's claims on file
_LAG_MEMORY = 0.6  # the weight of a month's lags, against the next month's
_AT_ONCE, _ROWS_AT_ONCE = 64, 1024


@dataclass(frozen=True)
class Limits:
    false_alarm_rate: float
    watch_rate: float
    tolerated_ratio: float


@dataclass(frozen=True, eq=False)
class Events:
    """Claims, in the order of `look`."""

    row: Ints
    batch: Ints
    month: Ints  # of failure
    age: Ints
    look: Ints  # the month of report
    count: Floats


@dataclass(frozen=True, eq=False)
class History:
    """Each month is also a look, taken at its end. A row is a mode, or all modes together."""

    exposure: Floats  # (groups, batches, months, ages), before any lag; none in a burst
    group: Ints  # (rows,)
    batch_months: Ints  # ascending
    events: Events

    @cached_property
    def reported(self) -> Floats:
        """(looks, months): the share of a month's claims that was on file, by the lags just before."""
        months, events = self.exposure.shape[2], self.events
        lag = events.look - events.month
        arrived = counted((months, months), (events.month, lag), events.count)
        look, lags = np.indices(arrived.shape)
        recent = np.tri(months) * _LAG_MEMORY ** np.abs(look - lags)
        new, so_far = (
            recent @ (x[look - lags, lags] * (look >= lags)) for x in (arrived, arrived.cumsum(axis=1))
        )
        later = np.cumprod((1 - new / (so_far + 1))[:, :0:-1], axis=1)[:, ::-1]
        return np.pad(later, ((0, 0), (0, 1)), constant_values=1)[look, look - lags] * (look >= lags)


@dataclass(eq=False)
class Flag:
    """A test that has been passed at some look."""

    row: int
    kind: Kind
    batch: int  # the first, of a step; 0 for drift
    first_look: int
    # Only the last two looks are sure to be among these.
    watched: set[int] = field(default_factory=set)
    alerted: set[int] = field(default_factory=set)
    p_value: float = 1.0  # at the tolerated ratio and the last look


def spent_share(number: Ints | int, half: int) -> Floats:
    """Shares for the numbers 1, 2, ... that sum to 1 however long the sequence runs."""
    return np.asarray(half / ((number + half - 1.0) * (number + half)))


def replay(history: History, limits: Limits) -> list[Flag]:
    """Later claims never change what an earlier look found."""
    monitor = _Monitor(history, limits)
    for look in range(history.exposure.shape[2]):
        monitor.advance(look)
    return list(monitor.flags.values())


class _Monitor:
    def __init__(self, history: History, limits: Limits) -> None:
        self.history, self.limits = history, limits
        _, batches, self.looks, ages = history.exposure.shape
        rows = len(history.group)
        self.by_month, self.by_age = np.zeros((rows, batches, self.looks)), np.zeros((rows, batches, ages))
        self.starts = np.searchsorted(history.events.look, np.arange(self.looks + 1))
        self.exposed = np.logical_or.accumulate(history.exposure.any(axis=(0, 3)), axis=1)
        self.claimed = np.zeros(rows, dtype=bool)
        self.flags: dict[tuple[Kind, int, int], Flag] = {}
        # 1 once watched, 2 once alerted.
        self.reached = {kind: np.zeros((rows, batches), dtype=np.int8) for kind in _SHARES}

    def advance(self, look: int) -> None:
        history, events, new = self.history, self.history.events, slice(*self.starts[look : look + 2])
        for counts, place in ((self.by_month, events.month), (self.by_age, events.age)):
            flat = np.ravel_multi_index((events.row[new], events.batch[new], place[new]), counts.shape)
            np.add.at(counts.ravel(), flat, events.count[new])
        self.claimed[events.row[new]] = True
        if (batches := np.flatnonzero(self.exposed[:, look]).max(initial=0) + 1) < 2:
            return
        for group in np.unique(history.group[self.claimed]):
            rows = np.flatnonzero(self.claimed & (history.group == group))
            exposure, reported = (
                history.exposure[group, :batches, : look + 1],
                history.reported[look, : look + 1],
            )
            for some in (rows[each] for each in runs(len(rows), _ROWS_AT_ONCE)):
                single, onward, trend = at_same_age(self.by_age[some, :batches], reported @ exposure)
                self._batches(look, some, exposure, single)
                self._steps(look, some, exposure, onward)
                self._drift(look, some, exposure, trend)

    def _levels(self, kind: Kind) -> tuple[float, float]:
        """A row's p-value for a watch, and its chance of a false alarm."""
        share = _SHARES[kind] / self.claimed.sum()
        return self.limits.watch_rate * share / _TESTS_A_YEAR[kind], self.limits.false_alarm_rate * share

    def _batches(self, look: int, rows: Ints, exposure: Floats, split: Split) -> None:
        watch, alarm = self._levels("batch")
        order, looks = np.arange(len(exposure)), self.exposed[: len(exposure), : look + 1].sum(axis=1)
        alert = alarm * spent_share(order.clip(1), _HALF_BATCHES) * spent_share(looks.clip(1), _HALF_LOOKS)
        # A watch is worth most while its batch is young.
        watches = watch * np.minimum(_HALF_LOOKS / looks.clip(1), 1) ** _WATCH_FADE
        self._lapse(rows, split, watches)
        fired = self.reached["batch"][rows, : len(exposure)] == 2
        row, batch = np.nonzero((split.z > _LEAST_Z) | fired)
        # A batch that has raised an alert is no measure for later ones.
        suspects, baseline = order == batch[:, None], (order < batch[:, None]) & ~fired[row]
        tested = _Tested("batch", rows[row], batch, split.at((row, batch)), watches[batch], alert[batch])
        self._confirm(look, tested, exposure, suspects, baseline)

    def _lapse(self, rows: Ints, split: Split, watches: Floats) -> None:
        """A batch whose watch has faded needs a new watch's evidence to come back."""
        row, batch = np.nonzero(self.reached["batch"][rows, : len(watches)] == 1)
        if len(row):
            faded = split.at((row, batch)).p_value() >= watches[batch] * _KEPT
            self.reached["batch"][rows[row[faded]], batch[faded]] = 0

    def _steps(self, look: int, rows: Ints, exposure: Floats, split: Split) -> None:
        if (starts := len(exposure) - LEAST_STEP) < 1:
            return
        watch, alarm = self._levels("step")
        z = split.z[:, : starts + 1]
        row = np.flatnonzero(z.max(axis=1) > _LEAST_Z + 0.75)
        if not len(row):
            return
        batch, order = z[row].argmax(axis=1), np.arange(len(exposure))
        alert = np.full(len(row), alarm * spent_share(look + 1, _HALF_BATCHES) / starts)
        tested = _Tested("step", rows[row], batch, split.at((row, batch)), np.full(len(row), watch), alert)
        self._confirm(look, tested, exposure, order >= batch[:, None], order < batch[:, None])

    def _drift(self, look: int, rows: Ints, exposure: Floats, z: Floats) -> None:
        watch, alarm = self._levels("drift")
        alert = alarm * spent_share(max(look + 2 - _TWO_SEASONS, 1), _HALF_BATCHES)
        first, reached = special.ndtr(-z), self.reached["drift"][rows, 0]
        watches = watch * np.where(reached, _KEPT, 1)
        due = first < np.maximum(watches, alert)
        if look < self.looks - 2:
            due &= (reached == 0) | ((reached == 1) & (first < alert))
        years = self.history.batch_months[: len(exposure)] / 12
        for periods in self._seasons(look) if due.any() else ():
            found = [
                trend_in_same_month(table, years)
                for _, table in self._tables(look, rows[due], exposure, periods)
            ]
            change, error = np.concatenate(found, axis=1)
            tolerated = special.ndtr((np.log(self.limits.tolerated_ratio) / np.ptp(years) - change) / error)
            watched = (first[due] < watches[due]) & (
                special.ndtr(-change / error) < watches[due] * _SECOND_WATCH
            )
            watched &= tolerated < _ABOVE_TOLERATED
            p_value = np.maximum(first[due], tolerated)
            self._note(look, "drift", rows[due], 0 * rows[due], watched, p_value < alert, p_value)

    def _seasons(self, look: int) -> list[Floats]:
        """Months of the year as periods, if there are enough. One that is far from complete is its own."""
        months = np.arange(look + 1)
        if self.exposed[:, : look + 1].any(axis=0).sum() < _TWO_SEASONS:
            return []
        period = np.where(self.history.reported[look, : look + 1] < _SETTLED, 12 + months, months % 12)
        return [1.0 * (period[:, None] == np.unique(period))]

    def _confirm(
        self, look: int, tested: "_Tested", exposure: Floats, suspects: Bools, baseline: Bools
    ) -> None:
        """Those that have passed at the same age must pass in the same month too."""
        tolerated = self.limits.tolerated_ratio
        p_value = tested.split.p_value(tolerated)
        alerted, reached = p_value < tested.alert, self.reached[tested.kind][tested.row, tested.batch]
        watch = tested.watch * np.where(reached, _KEPT, 1)
        watched = (tested.split.p_value() < watch) & (p_value < _ABOVE_TOLERATED)
        due = (watched & (reached == 0)) | (alerted & (reached < 2))
        if look >= self.looks - 2:
            due = watched | alerted | (reached == 2)
        if not (chosen := np.flatnonzero(due)).size:
            return
        gross = tested.split.at((chosen,))
        second = np.array([gross.p_value(each * _STRONGEST_SEASON) for each in (1, tolerated)])
        ways = [np.eye(look + 1), *(self._seasons(look) if tested.kind == "step" else ())]
        for periods in ways:
            for part, table in self._tables(look, tested.row[chosen], exposure, periods):
                split = in_same_month(table, suspects[chosen[part]], baseline[chosen[part]])
                found = np.array([split.p_value(), split.p_value(tolerated)]) * len(ways)
                found[0] *= np.where(split.expected > _FOOLED * gross.expected[part], _SECOND_WATCH, 1)
                second[:, part] = np.minimum(second[:, part], found)
        watched = (
            watched[chosen] & (second[0] < watch[chosen] * _SECOND_WATCH) & (second[1] < 2 * _ABOVE_TOLERATED)
        )
        alerted = alerted[chosen] & (second[1] < tested.alert[chosen] * _SECOND_ALERT)
        p_value = np.maximum(p_value[chosen], second[1])
        self._note(look, tested.kind, tested.row[chosen], tested.batch[chosen], watched, alerted, p_value)

    def _tables(
        self, look: int, rows: Ints, exposure: Floats, periods: Floats
    ) -> Iterator[tuple[slice, Table]]:
        batches, on_file = len(exposure), exposure * self.history.reported[look, : look + 1, None]
        for start in range(0, len(rows), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            counts = self.by_month[rows[part], :batches, : look + 1], self.by_age[rows[part], :batches]
            yield part, Table(on_file, *counts, periods)

    def _note(
        self,
        look: int,
        kind: Kind,
        rows: Ints,
        batches: Ints,
        watched: Bools,
        alerted: Bools,
        p_values: Floats,
    ) -> None:
        for row, batch, watch, alert, p_value in zip(
            rows.tolist(), batches.tolist(), watched, alerted, p_values, strict=True
        ):
            if watch or alert:
                flag = self.flags.setdefault((kind, row, batch), Flag(row, kind, batch, look))
                flag.watched.add(look)
                if alert:
                    flag.alerted.add(look)
                self.reached[kind][row, batch] = 1 + bool(flag.alerted)
            if known := self.flags.get((kind, row, batch)):
                known.p_value = float(p_value)


@dataclass(frozen=True, eq=False)
class _Tested:
    """Batches or steps, as compared at the same age, with the p-values that each level needs."""

    kind: Kind
    row: Ints
    batch: Ints
    split: Split
    watch: Floats
    alert: Floats
