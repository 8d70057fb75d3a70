"""The rows of `signals`: each problem once, named for what it is. The fit gives its size and its cost."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from estimators.arrays import Bools, Floats, ratio, totals
from estimators.intervals import surprise
from estimators.rates.effects import BURST_FACTOR, Comparison, earlier_batches, runs_of
from estimators.signals.comparisons import Split
from estimators.signals.replay import Flag
from estimators.signals.shapes import FADED, Shape, due_by_batch, shapes_of
from pipelines.analyses.signals.signal import (
    Listing,
    Row,
    Scope,
    Signal,
    labels,
    p_value_of,
    signal_columns,
    signal_id,
)
from pipelines.analyses.signals.watch import Defect, Fall, Watch
from pipelines.analyses.wording import due_in_words, months_in_words, times_in_words

# The log likelihood ratios at which a rise is a watch, and an alert.
_WATCH, _ALERT = 10.0, 16.0
_STRONGEST_SEASON = 4.5
_GENERAL_P_VALUE, _FEW_CLAIMS = 1e-3, 5
_OWN_PROBLEM = 6.0  # the log likelihood ratio at which a mode has more than the problem of all


class Problems:
    """One product's signals, and the sizes of its alerts."""

    def __init__(
        self, watch: Watch, flags: Sequence[Flag], tolerated: float, first_names: Mapping[str, str]
    ) -> None:
        self.first_names = first_names
        self.watch, self.last, self.shapes = watch, watch.looks - 1, dict[int, list[Shape]]()
        for row in sorted({each.row for each in flags if each.alerted or self.last in each.watched}):
            (counts, exposure), own = watch.by_age(row), [each for each in flags if each.row == row]
            due, years = due_by_batch(counts, exposure), watch.batch_months / 12
            self.shapes[row] = shapes_of(counts.sum(axis=1), due, years, own, self.last)
        self._spans = {
            row: [x.span for x in found if x.kind != "drift"] for row, found in self.shapes.items()
        }
        self.signals = [*self._bursts(), *self._shifts(tolerated), *map(self._of_fall, watch.falls)]
        _merge_total(watch, self.shapes, tolerated)
        self.signals += [
            self._of_production(row, each) for row, found in self.shapes.items() for each in found
        ]
        for defect in watch.defects:
            start, end = defect.region.batches[0], defect.region.shown_until
            listed = [x for row in {0, watch.row_of(defect.region.row)} for x in self.shapes.get(row, ())]
            if not any(each.kind != "drift" and each.first < end and each.last >= start for each in listed):
                self.signals.append(self._of_defect(defect))
        self.signals += self._wear_outs()

    def size_of(self, row: int, batches: slice) -> Comparison:
        """Against the production before the problem that those batches are part of."""
        spans, order = self._spans.get(row, []), np.arange(len(self.watch.batch_months))
        first = min(
            [batches.start, *(each.start for each in spans if each.start <= batches.start < each.stop)]
        )
        after = (order >= batches.start) & (order < batches.stop)
        return self.watch.effects.of_batches(
            self.watch.modes_of(row), after, earlier_batches(len(order), first)
        )

    def _id(self, row: int, kind: str, month: date | None) -> str:
        label = self.watch.labels[row]
        return signal_id(self.watch.layout.product.name, self.first_names.get(label, label), kind, month)

    def listing(self, flag: Flag) -> Listing:
        """With the id of a signal that this flag was the first to raise."""
        watch = self.watch
        name = self._id(flag.row, flag.kind, None if flag.kind == "drift" else watch.batch_day(flag.batch))
        return Listing(watch.look_day(flag.first_look), False, (flag.kind, flag.batch, flag.row), name)

    def _signal(self, row: int, claims: Bools, batches: Bools, months: Bools, columns: Row) -> Signal:
        scope = Scope(
            self.watch.effects.product.number,
            self.watch.modes_of(row),
            batches,
            months,
            np.flatnonzero(claims),
        )
        return Signal(columns | labels(self.watch.product, self.watch.labels[row]), [scope])

    def _fired(self, look: int) -> Row:
        return {"is_new": look == self.last, "first_fired": self.watch.look_day(look)}

    def _cost_so_far(self, claims: Bools, size: Comparison) -> float:
        return self.watch.cost_of(claims) * max(1 - size.expected / max(size.observed, 1), 0)

    def _of_production(self, row: int, shape: Shape) -> Signal:
        watch, effects, order = self.watch, self.watch.effects, np.arange(len(shape.factors))
        modes, batches = watch.modes_of(row), (order >= shape.first) & (order <= shape.last)
        anchor = min(shape.flags, key=lambda each: (each.first_look, each.kind, each.batch, each.row))
        alerts = [min(each.alerted) for each in shape.flags if each.alerted]
        claims = modes[effects.placed.mode] & np.append(batches, False)[effects.batch] & ~effects.in_burst
        months, others = (watch.batch_day(shape.first), watch.batch_day(shape.last)), Row()
        if shape.kind == "drift":
            size, others["ratio"] = (
                effects.of_batches(modes, batches, order == 0),
                effects.yearly_drift(modes),
            )
            change = times_in_words(others["ratio"])
            description = f"Units claim {change} for each year later that they were {watch.made}."
            batches = np.cumsum(shape.expected) > shape.expected.sum() / 2
        else:
            size, others["production_month"] = self.size_of(row, shape.span), months[0]
            when = f"since {months[0]:%B %Y}" if shape.kind == "step" else months_in_words(*months)
            description = (
                f"Of the units {watch.made} {when}, {size.observed:,.0f} have claimed, where earlier "
                f"production would give {due_in_words(size.expected)}."
            )
        others |= self._fired(min(alerts, default=anchor.first_look))
        if not alerts:
            others["is_new"] = not any(self.last - 1 in each.watched for each in shape.flags)
        columns = signal_columns(
            *(shape.kind, size, months, description),
            signal_id=self.listing(anchor).id,
            level="alert" if alerts else "watch",
            active=any(self.last in each.watched for each in shape.flags),
            units=float(watch.layout.units[shape.span].sum()),
            p_value=p_value_of(shape.strength),
            excess_cost_to_date=self._cost_so_far(claims, size),
            **others,
        )
        signal = self._signal(row, claims, batches, watch.usual_months(watch.modes_of(row)), columns)
        signal.listings = set(map(self.listing, shape.flags))
        return signal

    def _of_defect(self, defect: Defect) -> Signal:
        """One that no comparison with earlier production has raised, as in the first batches built."""
        watch, effects, region = self.watch, self.watch.effects, defect.region
        order, row = np.arange(len(watch.batch_months)), watch.row_of(region.row)
        batches = (order >= region.batches[0]) & (order < region.shown_until)
        claims = effects.modes_of(region.row)[effects.placed.mode] & np.append(batches, False)[effects.batch]
        claims &= (effects.placed.age >= region.ages[0]) & (effects.placed.age < region.ages[1])
        evidence = self._evidence(row, claims, effects.due_in(region, ("defect",)), lasting=True)
        alert = evidence[-1] > 2 * _ALERT
        columns = signal_columns(
            *("batch", defect.size, defect.months, defect.description),
            signal_id=self._id(row, "defect", defect.months[0]),
            level="alert" if alert else "watch",
            production_month=defect.months[0],
            units=float(watch.layout.units[:-2] @ batches),
            p_value=p_value_of(evidence[-1]),
            excess_cost_to_date=self._cost_so_far(claims, defect.size),
            **self._fired(int(np.argmax(evidence >= min(2 * _ALERT if alert else _WATCH, evidence[-1])))),
        )
        return self._signal(row, claims, batches, watch.usual_months(watch.modes_of(row)), columns)

    def _wear_outs(self) -> Iterator[Signal]:
        watch, effects = self.watch, self.watch.effects
        for found, description in watch.wear_outs:
            row = watch.row_of(found.row)
            claims = effects.modes_of(found.row)[effects.placed.mode] & (effects.placed.age >= found.onset)
            if (evidence := self._evidence(row, claims, found.due, lasting=True))[-1] < 2 * _WATCH:
                continue
            # The onset was chosen among all ages, so it needs more evidence than a given span would.
            alert = evidence[-1] > 2 * _ALERT
            months = watch.months_of(int(effects.placed.period[claims].min()), watch.looks)
            columns = signal_columns(
                *("wear_out", found.size, months, description),
                signal_id=self._id(row, "wear_out", None),
                level="alert" if alert else "watch",
                p_value=p_value_of(evidence[-1]),
                excess_cost_to_date=self._cost_so_far(claims, found.size),
                **self._fired(int(np.argmax(evidence >= 2 * (_ALERT if alert else _WATCH)))),
            )
            batches = np.ones(len(watch.batch_months), dtype=bool)
            yield self._signal(row, claims, batches, watch.usual_months(watch.modes_of(row)), columns)

    def _of_fall(self, fall: Fall) -> Signal:
        watch = self.watch
        months = watch.months_of(fall.first, fall.end)
        columns = signal_columns(
            *("records", fall.size, months, fall.description),
            signal_id=self._id(0, "fall", months[0]),
            active=fall.recent,
            **self._fired(min(fall.first, self.last)),
        )
        return Signal(
            columns | labels(watch.product, watch.labels[0]) | {"batch_by": watch.layout.product.batch_by}
        )

    def _bursts(self) -> Iterator[Signal]:
        """One that the config states is no news."""
        watch, effects = self.watch, self.watch.effects
        for row, months in watch.bursts_by_row(effects.bursts & ~effects.stated_bursts):
            modes = effects.modes_of(row)
            for start, end in runs_of(months):
                size, usual = effects.of_months(modes, start, end), effects.usual_by_month(modes)
                # With no other year to compare it with, a moderate rise may be a season.
                if start < 12 and start + 12 >= len(months) and size.ratio < _STRONGEST_SEASON:
                    continue
                if start <= self.last and (signal := self._of_calendar(row, start, end, size, usual)):
                    yield signal

    def _shifts(self, tolerated: float) -> Iterator[Signal]:
        """A lasting rise in units of all ages. It takes the place of the drift or step that it looks like."""
        effects, shapes = self.watch.effects, self.shapes
        for jump in effects.jumps("shift", np.log(tolerated)):
            usual = effects.summed(effects.fitted, effects.modes_of(jump.row), 2) * np.exp(-jump.log_size)
            if jump.log_size < 0 or jump.place > self.last:
                continue
            if signal := self._of_calendar(jump.row, jump.place, None, effects.of_shift(jump), usual):
                row = self.watch.row_of(jump.row)
                for other in {0, row} & set(shapes) if row else shapes:
                    shapes[other] = [x for x in shapes[other] if x.kind == "batch" or x.strength > FADED]
                yield signal

    def _evidence(self, row: int, claims: Bools, due: Floats, lasting: bool) -> Floats:
        """For each look, the log likelihood ratio of those claims against the ones due on file by period."""
        watch, timeline, looks = self.watch, self.watch.layout.grid.timeline, self.watch.looks
        seen = totals(watch.look[claims].clip(max=looks), watch.effects.part.claims.count[claims], looks + 1)
        seen, in_the_end = seen.cumsum()[:looks], ratio(due, timeline.past_means(timeline.on_file))[:looks]
        then, clustering = (
            watch.history.reported @ in_the_end,
            watch.layout.clustering[watch.layout.row_of[row - 1] + 1 if row else 0],
        )
        # A lag that has just shortened does not show yet, so a burst must hold had all claims come at once.
        evidence = surprise(
            seen / clustering, np.maximum(then if lasting else in_the_end.cumsum(), 0.5) / clustering
        )
        evidence[:-1] *= (seen > then * (lasting or BURST_FACTOR))[:-1]
        return evidence

    def _of_calendar(
        self, of_model: int | None, start: int, end: int | None, size: Comparison, usual: Floats
    ) -> Signal | None:
        """With no `end`, the rise is a lasting one."""
        watch, effects, lasting = self.watch, self.watch.effects, end is None
        row, modes, periods = watch.row_of(of_model), effects.modes_of(of_model), np.arange(len(usual))
        months = (periods >= start) & (periods < (end or len(usual)))
        claims = (
            modes[effects.placed.mode] & np.append(months, False)[effects.placed.period.clip(max=len(usual))]
        )
        if lasting:
            claims, months = (
                claims & ~effects.in_burst,
                months & ~effects.bursts[np.unique(watch.layout.row_of[modes])].all(axis=0),
            )
        evidence = self._evidence(row, claims, usual * months, lasting)
        if evidence[-1] < _WATCH:
            return None
        # In the first years a lasting rise may yet prove to be a season.
        alert = evidence[-1] > _ALERT and not (lasting and watch.looks - start <= 12 and start < 12)
        span = watch.months_of(start, min(end or watch.looks, watch.looks))
        due = f"{size.expected:,.0f} were" if size.expected >= 1.5 else "hardly any were"
        description = (
            f"There were {size.observed:,.0f} claims for failures "
            f"{f'since {span[0]:%B %Y}' if lasting else months_in_words(*span)}, where {due} due. "
            "The rise follows the calendar, not the month of production."
        )
        # The months at a burst's edges come and go, so its id is of the first that stands out by itself.
        core = start + int(
            np.argmax((effects.summed(watch.layout.counts, modes, 2) > BURST_FACTOR * usual)[start:end])
        )
        columns = signal_columns(
            *("burst", size, span, description),
            signal_id=self._id(
                row, "shift" if lasting else "burst", watch.period_day(start if lasting else core)
            ),
            level="alert" if alert else "watch",
            p_value=p_value_of(evidence[-1]),
            excess_cost_to_date=self._cost_so_far(claims, size),
            **self._fired(int(np.argmax(evidence >= (_ALERT if alert else _WATCH)))),
        )
        return self._signal(row, claims, np.ones(len(watch.batch_months), dtype=bool), months, columns)


def _merge_total(watch: Watch, shapes: dict[int, list[Shape]], tolerated: float) -> None:
    """A problem of all modes is listed once, as theirs. Otherwise the total only repeats some mode's."""
    for total in list(shapes.get(0, ())):
        parts = [
            (row, each)
            for row in shapes
            for each in shapes[row]
            if row and each.first <= total.last and total.first <= each.last
            if (each.kind, total.kind) != ("drift", "batch")
        ]
        if not parts:
            continue
        flagged = {row for row, _ in parts}
        rest = _split_of(watch, [row for row in range(1, len(watch.labels)) if row not in flagged], total)
        everywhere = len(flagged) > 2 and (rest.z[0] > 1 or rest.mean[0] < _FEW_CLAIMS)
        if everywhere or rest.p_value(tolerated)[0] < _GENERAL_P_VALUE:
            for row, each in parts:
                seen, due = (each.expected[each.span] @ x.factors[each.span] for x in (each, total))
                if surprise(seen, due) < _OWN_PROBLEM:
                    total.flags += each.flags
                    shapes[row].remove(each)
        else:
            max(parts, key=lambda part: part[1].strength)[1].flags += total.flags
            shapes[0].remove(total)


def _split_of(watch: Watch, rows: Sequence[int], shape: Shape) -> Split:
    """The shape's batches against the earlier ones; for drift, the later half."""
    first, sums = shape.first or len(shape.factors) // 2, np.zeros((3, 1))
    for row in rows:
        counts, exposure = watch.by_age(row)
        own, both = (exposure[start : shape.last + 1].sum(axis=0) for start in (first, 0))
        trials = counts[: shape.last + 1].sum(axis=0)
        sums[:, 0] += counts[first : shape.last + 1].sum(), trials.sum(), trials @ ratio(own, both)
    return Split(*sums)
