"""The rows of `signals`: each problem once, named for what it is, with its size and its cost."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy import special

from estimators.arrays import Bools, ratio, totals
from estimators.forecast.defects import Defect
from estimators.forecast.evidence import surprise
from estimators.forecast.rates import BURST_FACTOR
from estimators.signals.comparisons import Split
from estimators.signals.replay import Flag
from estimators.signals.shapes import FADED, Shape, due_by_batch, shapes_of
from pipelines.analyses.signals.watch import Watch
from pipelines.analyses.wording import months_in_words, times_in_words
from pipelines.labels import folded

# The log likelihood ratios at which a burst is a watch, and an alert.
_BURST_WATCH, _BURST_ALERT = 10.0, 16.0
_SHIFT_LOG_ODDS = 6.0
_GENERAL_P_VALUE, _FEW_CLAIMS = 1e-3, 5
_OWN_PROBLEM = 6.0  # the log likelihood ratio at which a mode has more than the problem of all


@dataclass(frozen=True, eq=False)
class Signal:
    """`columns` are those of the table."""

    row: int
    claims: Bools  # those behind it
    batches: Bools  # in which it is sought
    months: Bools  # of failure; likewise
    columns: dict[str, object]

    @property
    def id(self) -> str:
        return str(self.columns["signal_id"])


def product_signals(watch: Watch, flags: Sequence[Flag], tolerated: float) -> Iterator[Signal]:
    last, years = len(watch.months) - 1, watch.batch_months / 12
    shapes = {}
    for row in sorted({each.row for each in flags if each.alerted or last in each.watched}):
        counts, exposure = watch.by_age(row)
        own = [each for each in flags if each.row == row]
        shapes[row] = shapes_of(counts.sum(axis=1), due_by_batch(counts, exposure), years, own, last)
    yield from _bursts(watch)
    yield from _shifts(watch, shapes, tolerated)
    _merge_total(watch, shapes, tolerated)
    for row, found in shapes.items():
        yield from (_of_production(watch, row, shape) for shape in found)
    for defect in watch.defects:
        row = min(defect.mode + 1, len(watch.labels) - 1)
        listed = [each for other in (0, row) for each in shapes.get(other, ()) if each.kind != "drift"]
        if not any(defect.shown[each.span].any() for each in listed):
            yield _of_defect(watch, row, defect)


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


def _of_production(watch: Watch, row: int, shape: Shape) -> Signal:
    last, batches = len(watch.months) - 1, np.zeros(len(shape.factors), dtype=bool)
    batches[shape.span] = True
    anchor = min(shape.flags, key=lambda each: (each.first_look, each.kind, each.batch, each.row))
    alerts = [min(each.alerted) for each in shape.flags if each.alerted]
    listed_before = any(last - 1 in each.watched for each in shape.flags)

    claims = (
        watch.modes_of(row)[watch.records.claims.mode]
        & np.append(batches, False)[watch.batch]
        & ~watch.in_burst
    )
    observed, expected = watch.by_age(row)[0][batches].sum(), shape.expected[batches].sum()
    factors = shape.factors * batches
    shares = (1 - 1 / shape.factors).clip(0)
    excess_claims, excess_cost = watch.still_to_come(claims, factors, shares)
    first_day, last_day = watch.batch_day(shape.first), watch.batch_day(shape.last)
    times = shape.yearly if shape.kind == "drift" else observed / expected if expected else np.nan
    if shape.kind == "drift":
        description = f"Units claim {times_in_words(times)} for each year later that they were {watch.made}."
        batches = np.cumsum(shape.expected) > shape.expected.sum() / 2
    else:
        when = f"since {first_day:%B %Y}" if shape.kind == "step" else months_in_words(first_day, last_day)
        description = (
            f"Of the units {watch.made} {when}, {observed:,.0f} have claimed, where earlier production would "
            f"give {expected:,.{int(expected < 10)}f}."
        )
    columns: dict[str, object] = {
        "signal_id": _signal_id(watch, anchor.row, anchor.kind, watch.batch_day(anchor.batch)),
        "kind": shape.kind,
        "level": "alert" if alerts else "watch",
        "is_new": min(alerts) == last if alerts else not listed_before,
        "first_fired": watch.look_day(min(alerts, default=anchor.first_look)),
        "active": any(last in each.watched for each in shape.flags),
        "production_month": None if shape.kind == "drift" else first_day,
        "first_month": first_day,
        "last_month": last_day,
        "units": float(watch.model.setup.units[shape.span].sum()),
        "observed": int(observed),
        "expected": float(expected),
        "ratio": float(times),
        "p_value": float(special.ndtr(-np.sqrt(2 * max(shape.strength, 0)))),
        "excess_claims": excess_claims,
        "excess_cost": excess_cost,
        "excess_cost_to_date": watch.cost_of(claims) * max(1 - expected / max(observed, 1), 0),
        "description": description,
    }
    return Signal(row, claims, batches, watch.usual_months(row), columns)


def _of_defect(watch: Watch, row: int, defect: Defect) -> Signal:
    """One that no comparison with earlier production has raised, as in the first batches built."""
    rows, cells, looks = watch.records.claims, watch.model.fit.cells, len(watch.months)
    own = (rows.mode == defect.mode) & np.append(defect.shown, False)[watch.batch] & ~watch.in_burst
    claims = own & (rows.failed - rows.sold >= watch.model.setup.edges[defect.cell])
    observed, share = rows.quantity[claims].sum(), max(1 - 1 / defect.factor, 0)
    ones = defect.shown.astype(float)
    excess_claims, excess_cost = watch.still_to_come(own, ones, share * ones)
    # Earlier month ends are not tested again. The evidence is taken to have grown with the claims.
    seen = totals(watch.look[claims].clip(max=looks - 1), rows.quantity[claims], looks).cumsum()
    fired = int(np.argmax(seen >= seen[-1] * (defect.least_z / defect.z) ** 2))
    first_day, last_day = (watch.batch_day(batch) for batch in np.flatnonzero(defect.shown)[[0, -1]])
    columns: dict[str, object] = {
        "signal_id": _signal_id(watch, row, "defect", first_day),
        "kind": "batch",
        "level": "watch",
        "is_new": fired == looks - 1,
        "first_fired": watch.look_day(fired),
        "active": True,
        "production_month": first_day,
        "first_month": first_day,
        "last_month": last_day,
        "units": float(watch.model.setup.units[:-1] @ defect.shown),
        "observed": int(observed),
        "expected": float(observed / defect.factor),
        "ratio": defect.factor,
        "p_value": float(special.ndtr(-defect.z)),
        "excess_claims": excess_claims,
        "excess_cost": excess_cost,
        "excess_cost_to_date": watch.cost_of(claims) * share,
        "description": (
            f"Units {watch.made} {months_in_words(first_day, last_day)} wear out early: from an age of about "
            f"{cells.ages[defect.cell]:.0f} months they claim {times_in_words(defect.factor)}."
        ),
    }
    return Signal(row, claims, defect.shown, watch.usual_months(row), columns)


def _bursts(watch: Watch) -> Iterator[Signal]:
    """Those that the forecast sets aside. One that the config states is no news."""
    fit = watch.model.fit
    found = (fit.bursts & ~fit.cells.stated_bursts)[:, : len(watch.months)]
    of_all = found.all(axis=0)
    for row, months in enumerate([of_all, *(found & ~of_all)][: len(watch.labels)]):
        for start, end in np.flatnonzero(np.diff(months, prepend=False, append=False)).reshape(-1, 2):
            usual = fit.usual[watch.modes_of(row)].sum(axis=0)
            if signal := _of_calendar(watch, row, start, end, usual, lasting=False):
                yield signal


def _shifts(watch: Watch, shapes: dict[int, list[Shape]], tolerated: float) -> Iterator[Signal]:
    """A lasting rise in units of all ages. It takes the place of the drift or step that it looks like."""
    fit = watch.model.fit
    span = fit.effects.columns["shift"]
    found = fit.picked[:, span] & (fit.evidence.log_odds[:, span] > _SHIFT_LOG_ODDS)
    found &= fit.posterior.values[:, span] > np.log(tolerated)
    # With one age curve for all batches, the fit can follow a defect only by such rises.
    found[[row for each in watch.defects for row in (0, each.mode + 1)]] = False
    for row, column in np.argwhere(found[: len(watch.labels)]):
        start, modes = int(fit.effects.place[span][column]), watch.modes_of(row)
        usual = fit.expected_by_month()[modes].sum(axis=0) / np.exp(fit.posterior.values[row, span][column])
        if signal := _of_calendar(watch, row, start, len(watch.months), usual, lasting=True):
            for other in {0, row} & set(shapes) if row else shapes:
                shapes[other] = [
                    each for each in shapes[other] if each.kind == "batch" or each.strength > FADED
                ]
            yield signal


def _of_calendar(
    watch: Watch, row: int, start: int, end: int, usual: np.ndarray, lasting: bool
) -> Signal | None:
    fit, rows, looks, modes = watch.model.fit, watch.records.claims, len(watch.months), watch.modes_of(row)
    months = (np.arange(fit.cells.past) >= start) & ((np.arange(fit.cells.past) < end) | lasting)
    claims = (
        modes[rows.mode]
        & (watch.month >= start)
        & ((watch.month < end) | lasting)
        & ~(watch.in_burst & lasting)
    )
    months &= ~(fit.bursts[modes].all(axis=0) & lasting)
    on_file = watch.model.setup.timeline.past_means(watch.model.setup.timeline.recorded)
    # What each month end showed of it.
    seen = totals(watch.look[claims].clip(max=looks), rows.quantity[claims], looks + 1).cumsum()[:looks]
    in_the_end = (ratio(usual, on_file) * months)[:looks]
    due = watch.history.reported @ in_the_end
    clustering = watch.records.clustering[row]
    # A lag that has only just shortened does not show yet. So a burst must hold had every claim come at once.
    at_most = np.maximum(due if lasting else in_the_end.cumsum(), 0.5)
    evidence = surprise(seen / clustering, at_most / clustering)
    evidence[:-1] *= (seen > due * (lasting or BURST_FACTOR))[:-1]
    if evidence[-1] < _BURST_WATCH:
        return None
    # In the first years a lasting rise may yet prove to be a season.
    alert = evidence[-1] > _BURST_ALERT and not (lasting and looks - start <= 12 and start < 12)
    fired = int(np.argmax(evidence >= (_BURST_ALERT if alert else _BURST_WATCH)))
    observed, expected = rows.quantity[claims].sum(), usual[months].sum()
    share = max(1 - expected / observed, 0)
    if lasting:
        ones = np.ones(len(watch.batch_months))
        excess_claims, excess_cost = watch.still_to_come(
            modes[rows.mode] & ~watch.in_burst, ones, share * ones
        )
    else:
        by_month = fit.cells.by_month[modes].sum(axis=0)
        excess_claims = float(((by_month - usual).clip(0) * (1 / on_file.clip(0.1) - 1))[months].sum())
        excess_cost = excess_claims * watch.cost_of(claims) / observed
    first_day, last_day = watch.calendar.first_days(watch.months[[start, end - 1]]).tolist()
    when = f"since {first_day:%B %Y}" if lasting else months_in_words(first_day, last_day)
    # The months at a burst's edges come and go, so its id is of the first that stands out by itself.
    core = start + int(np.argmax((fit.cells.by_month[modes].sum(axis=0) > BURST_FACTOR * usual)[start:end]))
    anchor = watch.calendar.first_days(watch.months[start if lasting else core]).item()
    columns: dict[str, object] = {
        "signal_id": _signal_id(watch, row, "shift" if lasting else "burst", anchor),
        "kind": "burst",
        "level": "alert" if alert else "watch",
        "is_new": fired == looks - 1,
        "first_fired": watch.look_day(fired),
        "active": True,
        "production_month": None,
        "first_month": first_day,
        "last_month": last_day,
        "units": None,
        "observed": int(observed),
        "expected": float(expected),
        "ratio": float(observed / expected) if expected >= 0.5 else np.nan,
        "p_value": float(special.ndtr(-np.sqrt(2 * evidence[-1]))),
        "excess_claims": excess_claims,
        "excess_cost": excess_cost,
        "excess_cost_to_date": watch.cost_of(claims) * share,
        "description": (
            f"There were {observed:,.0f} claims for failures {when}, where {expected:,.0f} were due. "
            "The rise follows the calendar, not the month of production."
        ),
    }
    return Signal(row, claims, np.ones(len(watch.batch_months), dtype=bool), months, columns)


def _signal_id(watch: Watch, row: int, kind: str, month: date) -> str:
    """From the test that first found the problem, which later months do not change."""
    product = folded(watch.records.population.product)
    key = repr((product, folded(watch.labels[row]), kind, None if kind == "drift" else month.isoformat()))
    return "S" + hashlib.sha256(key.encode()).hexdigest()[:9].upper()
