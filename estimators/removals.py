"""Removals from service where a failure may end the unit, so that its own removal is never seen."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio, totals

# A rate of removal is taken over a run of ages that has at least so many removals.
_REMOVALS_PER_BAND = 30
_DIRECTIONS = 24
# Claimed units leave at another rate if it differs by this factor, and by so many standard errors.
_RATE_FACTOR, _STANDARD_ERRORS = 1.5, 3.3


def removal_hazard(watched: Floats, removed: Floats, step: int) -> Floats:
    """By age, from the units last seen at each age and those of them that were removed there.

    It is constant over bands of whole steps. They are formed from the oldest age down, so that the last
    band, whose rate is carried on, is never a remnant.
    """
    at_risk = np.trim_zeros(_lasting(watched), "b")
    hazard, end = np.zeros(max(len(at_risk), 1)), len(at_risk)
    for start in reversed(range(0, len(at_risk), step)):
        if (count := removed[start:end].sum()) >= _REMOVALS_PER_BAND or not start:
            hazard[start:end], end = count / at_risk[start:end].sum(), start
    return hazard


@dataclass(frozen=True, eq=False)
class PastRemovals:
    """The product-limit estimate of not yet being removed, for each month of sale.

    Each month has its own, because units are often withdrawn on a date, not at an age.
    """

    month_of_age: Ints  # for each age now, the row of the units' month of sale
    staying: Floats  # (months, ages): the chance of no removal before each age
    variance: Floats  # (months, ages): Greenwood's sum, which is the variance of log(staying)

    @classmethod
    def of(cls, month_of_age: Ints, now: Ints, seen: Ints, removed: Bools, units: Floats) -> Self:
        """From counts of units by their age `now`, and the last age at which a removal would be `seen`."""
        shape = int(month_of_age.max()) + 1, int(seen.max(initial=0)) + 1
        place = month_of_age[now] * shape[1] + seen
        watched, gone = (
            totals(place, each, shape[0] * shape[1]).reshape(shape) for each in (units, units * removed)
        )
        at_risk = _lasting(watched)
        # A month with no unit left in service takes the rate of the other months.
        hazard = np.where(at_risk > 0, ratio(gone, at_risk), ratio(gone.sum(axis=0), at_risk.sum(axis=0)))
        staying = np.pad((1 - hazard).cumprod(axis=1), ((0, 0), (1, 0)), constant_values=1.0)
        variance = np.pad(ratio(gone, at_risk * (at_risk - gone)).cumsum(axis=1), ((0, 0), (1, 0)))
        return cls(month_of_age, staying, variance)

    def chance(self, now: Ints, ages: Ints) -> Floats:
        """Of no removal before `ages`, for units of age `now`. Removals after today do not count."""
        month = self.month_of_age.take(now, mode="clip")
        return self.staying[month, np.minimum(ages, now + 1).clip(0, self._oldest)]

    def shifts(self, exposed: Floats) -> Floats:
        """(cohorts, draws, ages): how chance removals move exposures that are (cohorts, months, ages).

        The draws are a pivoted Cholesky factor of the total's covariance, so they never overstate it.
        """
        cohorts, _, ages = exposed.shape
        t, total = np.arange(ages), exposed.sum(axis=0)
        variance = self.variance[:, t.clip(max=self._oldest)]
        left, weight = (total**2 * variance).sum(axis=0), ratio(1.0, total.sum(axis=0))
        shifts, negligible = np.zeros((cohorts, _DIRECTIONS, ages)), 1e-9 * (left * weight).max()
        for draw in range(_DIRECTIONS):
            pivot = int((left * weight).argmax())
            if left[pivot] * weight[pivot] <= negligible:
                return shifts[:, :draw]
            covariance = (exposed * (total[:, pivot, None] * variance[:, t.clip(max=pivot)])).sum(axis=1)
            covariance -= shifts[:, :draw, pivot].sum(axis=0) @ shifts[:, :draw]
            shifts[:, draw] = covariance / np.sqrt(left[pivot])
            left = left - shifts[:, draw].sum(axis=0) ** 2
        return shifts

    @property
    def _oldest(self) -> int:
        return self.staying.shape[1] - 1


@dataclass(frozen=True, eq=False)
class Watched:
    """Counts of units by the ages of their claims and their end, to tell write-offs from other removals.

    Each claim opens a span of ages in which a removal may be a write-off.
    """

    seen: Ints  # the age at their removal, or now
    removed: Bools
    units: Floats
    first: Ints  # the ages at their first and last claims; beyond `seen` if they have none
    last: Ints
    in_span: Bools  # whether `seen` lies in the span of their last claim
    starts: Ints  # the first and last ages of the spans that units came through, which do not overlap
    ends: Ints

    def excess_after_claims(self) -> int:
        """1 or -1 if units are removed clearly more or less often once they have claimed; else 0.

        It is a log-rank test by age, which leaves out the spans.
        """
        unclaimed = self._reaching(np.minimum(self.seen, self.first - 1), self.units)
        gone, share = self._removals(~self.in_span), 1 - ratio(unclaimed, self._outside_spans)
        observed = self._removals(~self.in_span & (self.first <= self.seen)).sum()
        expected, everyone, variance = gone @ share, gone.sum(), gone @ (share * (1 - share))
        if abs(observed - expected) <= _STANDARD_ERRORS * np.sqrt(abs(variance)) + 1:
            return 0
        own, others = observed * (everyone - expected), expected * (everyone - observed)
        return int(own > _RATE_FACTOR * others) - int(others > _RATE_FACTOR * own)

    def chance_share(self) -> float:
        """The share of the removals within spans that the rate outside them explains."""
        spent = np.append(0.0, ratio(self._removals(~self.in_span), self._outside_spans).cumsum())
        expected = np.expm1(spent[self.ends + 1] - spent[self.starts]).sum()
        return float(min(expected / max(self._removals(self.in_span).sum(), 1), 1))

    @cached_property
    def _outside_spans(self) -> Floats:
        """The units in service at each age that are in no span."""
        each = np.ones(len(self.ends))
        inside = self._reaching(self.ends, each) - self._reaching(self.starts - 1, each)
        return self._reaching(np.where(self.in_span, self.last - 1, self.seen), self.units) - inside

    @property
    def _ages(self) -> int:
        return int(self.seen.max(initial=0)) + 1

    def _reaching(self, last: Ints, units: Floats) -> Floats:
        """By age, of units that count up to the age `last`."""
        return _lasting(totals(np.minimum(last + 1, self._ages), units, self._ages + 1))[1:]

    def _removals(self, among: Bools) -> Floats:
        return totals(self.seen, self.units * (self.removed & among), self._ages)


def _lasting(last_seen: Floats) -> Floats:
    """The units that reach each age, from those whose last age it is."""
    return last_seen[..., ::-1].cumsum(axis=-1)[..., ::-1]
