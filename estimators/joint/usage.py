"""A fleet's usage as a few classes of rates, which may slow with age."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from estimators.arrays import Floats, totals
from estimators.usage import UsageRates

_CLASSES = 40
# An idle unit counts as used at this share of the median rate, since a rate of 0 has no logarithm.
_IDLE = 0.02
# Usage slows no further than to this share of a new unit's rate, so that every unit reaches every usage.
SLOWEST = 0.25


def clock(age: Floats, power: Floats | float, decline: float) -> Floats:
    """The integral over age of (rate / rate when new) ** power. With 1, usage over the rate when new."""
    if not decline:
        return age
    end, speed = -np.log(SLOWEST) / decline, _nonzero(decline * power)
    return -np.expm1(-speed * np.minimum(age, end)) / speed + SLOWEST**power * np.maximum(age - end, 0)


def age_at(reading: Floats, power: Floats | float, decline: float) -> Floats:
    """The inverse of `clock`."""
    if not decline:
        return reading
    speed = _nonzero(decline * power)
    end = -np.expm1(speed * np.log(SLOWEST) / decline) / speed
    return (
        -np.log1p(-speed * np.minimum(reading, end)) / speed + np.maximum(reading - end, 0) / SLOWEST**power
    )


def _nonzero(values: Floats | float) -> Floats:
    return np.where(np.abs(values) < 1e-15, 1e-15, values)


@dataclass(frozen=True, eq=False)
class FleetUsage:
    source: str  # fleets with one source share the errors of their usage
    rates: Floats  # ascending: each class's usage per tick when new
    shares: Floats
    respondents: float | None  # None: stated, and taken as exact
    decline: float = 0.0  # of the logarithm of the rate, per tick
    alternatives: tuple["FleetUsage", ...] = field(default=())
    """The same with one further estimate, such as the decline, moved by its standard error."""

    @classmethod
    def of(cls, usage: UsageRates, decline: float = 0.0, alternatives: tuple["FleetUsage", ...] = ()) -> Self:
        """Classes are narrowest in the tails, where neighbouring rates differ most."""
        moving = usage.rates > 0
        typical = np.median(usage.rates[moving]) if moving.any() else 1e-9
        logs = np.log(np.maximum(usage.rates, _IDLE * typical))
        cuts = special.ndtr(np.linspace(-3, 3, _CLASSES - 1))
        member = np.searchsorted(cuts, np.cumsum(usage.shares) - usage.shares / 2)
        shares = totals(member, usage.shares, _CLASSES)
        filled = shares > 0
        rates = np.exp(totals(member, usage.shares * logs, _CLASSES)[filled] / shares[filled])
        return cls(usage.source, rates, shares[filled], usage.respondents, decline, alternatives)

    @classmethod
    def unknown(cls) -> Self:
        """One class, with which every mode's scale is age."""
        return cls("unknown", np.ones(1), np.ones(1), None)

    @cached_property
    def reference(self) -> float:
        return float(np.exp(self.shares @ np.log(self.rates)))

    @cached_property
    def log_rates(self) -> Floats:
        return np.log(self.rates / self.reference)

    def age_at_usage(self, usage: Floats) -> Floats:
        """(..., classes)"""
        return age_at(usage[..., None] / self.rates, 1.0, self.decline)

    def log_rate_of(self, usage: Floats, age: Floats) -> Floats:
        """Of single units. Kept near the survey's range, so that a mistyped reading does limited harm."""
        rate = usage / (clock(age, 1.0, self.decline) * self.reference)
        return np.clip(np.log(np.maximum(rate, 1e-300)), self.log_rates[0] - 1, self.log_rates[-1] + 1)

    def log_scale(self, age: Floats, log_rate: Floats, beta: Floats | float) -> Floats:
        """The logarithm of the scale that has this beta."""
        return np.log(clock(age, beta, self.decline)) + beta * log_rate

    def respondent_effects(self, by_class: Floats) -> Floats:
        """From an estimate's slopes in the shares: draws whose squares sum to one respondent's variance."""
        return (by_class - (by_class @ self.shares)[..., None]) * np.sqrt(self.shares)

    @property
    def sampling_error(self) -> float:
        """The factor on `respondent_effects` for the whole survey."""
        return 0.0 if self.respondents is None else float(max(self.respondents - 1, 1) ** -0.5)
