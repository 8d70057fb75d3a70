"""Joins the flags of one mode into problems, and names each by the shape that fits its batches best."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from estimators.arrays import Bools, Floats, ratio
from estimators.signals.replay import LEAST_STEP, Flag, Kind

# All are log likelihood ratios. A shape pays for each end that it is free to choose.
_END_COST, _MONTH_COST = 1.5, 0.15
_LASTING = 2.0  # a step shows this much after its first months; else they are a bad batch
FADED, _STANDS_OUT = 3.0, 7.0
_SWEEPS = 30


@dataclass(eq=False)
class Shape:
    kind: Kind
    first: int  # batch
    last: int
    expected: Floats  # (batches,): at the rate before it, given the other shapes
    factors: Floats  # (batches,): on that
    strength: float  # the log likelihood ratio
    yearly: float = 1.0  # of a drift
    flags: list[Flag] = field(default_factory=list)

    @property
    def span(self) -> slice:
        return slice(self.first, self.last + 1)


def due_by_batch(counts: Floats, exposure: Floats) -> Floats:
    """From (batches, ages), each batch's claims if all had one quality. Rates by age allow for quality."""
    by_batch, by_age, quality = counts.sum(axis=1), counts.sum(axis=0), np.ones(len(counts))
    for _ in range(_SWEEPS):
        due = exposure @ ratio(by_age, quality @ exposure)
        # Half a claim keeps a rate finite where earlier batches had none.
        quality = (by_batch + 0.5) / (due + 0.5)
    return due


def split_evidence(observed: Floats, due: Floats, earlier: Floats, earlier_due: Floats) -> Floats:
    """The log likelihood ratio for a rate higher than the earlier one."""
    rate = ratio(observed + earlier, due + earlier_due)
    evidence = sum(
        special.xlogy(x, np.maximum(ratio(x, rate * y), 1e-300))
        for x, y in ((observed, due), (earlier, earlier_due))
    )
    return np.where((observed > rate * due) & (earlier_due > 0) & (due > 0), evidence, 0.0)


def shapes_of(
    observed: Floats, due: Floats, years: Floats, flags: Sequence[Flag], last_look: int
) -> list[Shape]:
    """Each flag that is up belongs to one of them. A lapsed one joins a shape that covers it."""
    waiting = [each for each in flags if each.alerted or last_look in each.watched]
    lapsed, shapes = [each for each in flags if each not in waiting], list[Shape]()
    series = _Series(observed, due, years)
    while waiting:
        flag = max(waiting, key=series.evidence)
        covering = [each for each in shapes if _covers(each, flag)]
        if covering and series.evidence(flag) < _STANDS_OUT:
            covering[0].flags.append(flag)
            waiting.remove(flag)
            continue
        shape = series.best_shape(flag, any(each.kind != "batch" for each in waiting))
        rest = _Series(observed, series.due * shape.factors, years)
        shape.flags = [
            each
            for each in waiting
            if each is flag or (each.kind != "batch" and rest.evidence(each) < FADED <= series.evidence(each))
        ]
        waiting, series = [each for each in waiting if each not in shape.flags], rest
        shapes.append(shape)
    for flag in lapsed:
        for shape in [each for each in shapes if _covers(each, flag, lapsed=True)][:1]:
            shape.flags.append(flag)
    return shapes


def _covers(shape: Shape, flag: Flag, lapsed: bool = False) -> bool:
    if flag.kind == "drift":
        return shape.kind != "batch" or not lapsed
    if flag.kind == "step":
        return flag.batch <= shape.last and (flag.batch >= shape.first - LEAST_STEP or not lapsed)
    if shape.kind == "drift":
        return not lapsed
    return shape.first - (not lapsed) <= flag.batch <= shape.last + (not lapsed)


class _Series:
    """Claims by batch, and the evidence for every run of batches against those before it."""

    def __init__(self, observed: Floats, due: Floats, years: Floats) -> None:
        self.observed, self.due, self.years = observed, due, years
        self.sums = seen, owed = np.pad(np.cumsum([observed, due], axis=1), ((0, 0), (1, 0)))
        before = seen[:-1, None], owed[:-1, None]
        self.runs = np.triu(
            split_evidence((seen[1:] - before[0]).clip(0), (owed[1:] - before[1]).clip(0), *before)
        )
        self.slope, self.trend = _trend(observed, due, years)

    def evidence(self, flag: Flag) -> float:
        if flag.kind == "drift":
            return self.trend
        return float(self.runs[flag.batch, flag.batch if flag.kind == "batch" else -1])

    def best_shape(self, flag: Flag, may_drift: bool) -> Shape:
        first, last = np.indices(self.runs.shape)
        lasting = self._lasting()[first] & (last == len(self.runs) - 1)
        costs = np.where(lasting, _END_COST, _END_COST * (1 + (last > first)) + _MONTH_COST * (last - first))
        allowed = (first > 0) & (last >= first) & (last >= flag.batch)
        if flag.kind == "batch":
            allowed &= first <= flag.batch
        gains = np.where(allowed, self.runs - costs, -np.inf)
        start, end = map(int, np.unravel_index(gains.argmax(), gains.shape))
        faded = self.evidence(flag) < FADED
        if flag.kind == "drift" if faded else may_drift and self.trend > gains.max():
            return self._drift()
        if faded:
            start, end = flag.batch, flag.batch if flag.kind == "batch" else len(self.runs) - 1
        seen, owed = self.sums
        expected = self.due * max(seen[start], 0.5) / max(owed[start], 1e-9)
        factors = np.ones(len(expected))
        factors[start : end + 1] = (seen[end + 1] - seen[start] + 0.5) / (
            expected[start : end + 1].sum() + 0.5
        )
        kind = flag.kind if faded else "step" if lasting[start, end] else "batch"
        return Shape(kind, start, end, expected, factors, float(self.runs[start, end]))

    def _lasting(self) -> Bools:
        """For each start: whether the batches after the first few are high too."""
        seen, owed = self.sums
        later = (np.arange(len(self.runs)) + LEAST_STEP - 1).clip(max=len(self.runs))
        return split_evidence(seen[-1] - seen[later], owed[-1] - owed[later], seen[:-1], owed[:-1]) > _LASTING

    def _drift(self) -> Shape:
        factors = np.exp(self.slope * (self.years - self.years[0]))
        expected = self.due * self.observed.sum() / max(self.due @ factors, 1e-9)
        return Shape("drift", 0, len(factors) - 1, expected, factors, self.trend, float(np.exp(self.slope)))


def _trend(observed: Floats, due: Floats, years: Floats) -> tuple[float, float]:
    """The yearly rise of the log rate, and its log likelihood ratio."""
    slope, total, years = 0.0, observed.sum(), (years - years[-1]).clip(-30)
    if not total or not due.any():
        return 0.0, 0.0
    for _ in range(12):
        shares = due * np.exp(slope * years) / (due @ np.exp(slope * years))
        away = years - shares @ years
        step = observed @ away / max(total * shares @ away**2, 1e-9)
        slope = float(np.clip(slope + np.clip(step, -1, 1), 0, 5))
    return slope, float(slope * observed @ years - total * np.log(due @ np.exp(slope * years) / due.sum()))
