"""The facts of one simulated fleet: its units, terms, failure modes and prices.

`draw_world` gives a plain fleet, in which nothing changes with time. An effect then alters the world, before
any failure is drawn. Days are counted from the first day of production.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Step = Callable[[pl.DataFrame], pl.DataFrame]

YEAR, MONTH = 365.25, 365.25 / 12

# Hazards are tabulated by wear: the age, or the usage, over that of a typical unit at the age limit.
WEAR = np.linspace(0, 12, 4801)

_DAYS_AHEAD = 3000  # The calendar runs on until well after the longest warranty has ended.
_NAMES = ("Drive", "Controller", "Pump", "Display", "Seals", "Battery", "Wiring", "Bearing", "Sensor", "Trim")


@dataclass(frozen=True, eq=False)
class Mode:
    name: str
    share: float  # This is its part of the plain fleet's claims.
    by_usage: bool
    once: bool  # The replacement part does not fail again.
    cumulative_hazard: Floats  # It is given at each point of WEAR, up to a factor.
    price: float
    labour_share: float
    price_spread: float
    major_share: float  # This share of the jobs replaces a whole assembly, at several times the price.
    age_limit: int


@dataclass(eq=False)
class World:
    as_of: date
    today: int  # This is the day of as_of.
    age_limit: int
    usage_limit: float
    typical_use: float  # It is the median usage a year.
    mean_lag: float
    slow_share: float  # This share of the claims is sent back for correction before it is accepted.
    modes: list[Mode]

    # These have a value for each unit.
    built: Ints
    sold: Ints
    use: Floats
    on_sales_file: Flags
    proneness: Floats  # It is the factor on the hazard, with a row for each mode.

    # These have a value for each day, and are 1 in a plain fleet.
    activity: Floats  # It is the factor on every unit's usage.
    labour: Floats
    parts: Floats  # It has a row for each mode.
    stress: Floats  # It is the factor on the hazard, with a row for each mode.

    last_filed: int  # The claims file holds the rows that were posted up to this day.
    extra_repairs: list[pl.DataFrame] = field(default_factory=list)
    repair_steps: list[Step] = field(default_factory=list)  # They run before the terms are applied.
    ledger_steps: list[Step] = field(default_factory=list)  # They run on the covered claims, once billed.

    @property
    def days(self) -> Ints:
        return np.arange(len(self.activity))

    def dates(self, days: Ints) -> NDArray[np.datetime64]:
        return np.datetime64(self.as_of) + (days - self.today)

    def months(self, days: Ints) -> Ints:
        """Numbers the calendar months, from 0 for the month in which production began."""
        first = self.dates(np.zeros(1, np.int64)).astype("datetime64[M]")
        return (self.dates(days).astype("datetime64[M]") - first).astype(np.int64)

    def clock(self) -> tuple[Floats, Floats]:
        """Gives the start of each day, and the years of normal use that have passed by then."""
        return np.arange(len(self.activity) + 1.0), np.r_[0, self.activity.cumsum()] / YEAR

    def usage(self, unit: Ints, day: Ints) -> Floats:
        """Gives the reading on the evening of a day. A unit enters service at noon."""
        used = np.interp(day + 0.75, *self.clock()) - np.interp(self.sold[unit] + 0.5, *self.clock())
        return (self.use[unit] * used).round(1)

    def final_wear(self, mode: Mode) -> Floats:
        """Gives each unit's wear on the day after the mode's age limit."""
        if not mode.by_usage:
            return np.full(len(self.sold), (mode.age_limit + 1) / self.age_limit)
        usage = self.usage(np.arange(len(self.sold)), self.sold + mode.age_limit + 1)
        return np.minimum(usage, self.usage_limit * 1.01) / (self.typical_use * self.age_limit / YEAR)

    def terms(self) -> dict[str, Any]:
        """Gives the section `warranty` of the settings."""
        usage = {"usage_limit": self.usage_limit} if np.isfinite(self.usage_limit) else {}
        longer = [
            {"modes": [mode.name], "age_limit_days": mode.age_limit}
            for mode in self.modes
            if mode.age_limit != self.age_limit
        ]
        return {"age_limit_days": self.age_limit, **usage, **({"terms": longer} if longer else {})}


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def draw_world(random: Generator) -> World:
    as_of = (np.datetime64("2024-01") + random.integers(1, 25)).astype("datetime64[D]") - 1
    today = round(random.uniform(2, 5) * YEAR)
    years = int(random.choice([1, 2, 3, 4, 5], p=[0.14, 0.36, 0.4, 0.05, 0.05]))
    typical_use = random.uniform(8_000, 20_000)
    usage_limit = float(round(typical_use * years * random.uniform(0.9, 1.8), -3))
    built, sold = _sales(today, random)
    modes = _modes(years, random)
    units, days = len(sold), today + _DAYS_AHEAD

    # Private owners are joined by a few who use their units for work.
    use = random.lognormal(0, random.uniform(0.3, 0.6), units)
    use *= np.where(random.random(units) < random.uniform(0, 0.1), 2, 1)
    evenness = log_uniform(random, 1.5, 20)
    world = World(
        as_of=as_of.item(),
        today=today,
        age_limit=365 * years,
        usage_limit=usage_limit if random.random() < 0.6 else np.inf,
        typical_use=typical_use,
        mean_lag=log_uniform(random, 8, 55),
        slow_share=random.uniform(0.03, 0.2),
        modes=modes,
        built=built,
        sold=sold,
        use=typical_use * use.clip(0.1, 4),
        on_sales_file=np.ones(units, bool),
        proneness=np.tile(random.gamma(evenness, 1 / evenness, units), (len(modes), 1)),
        activity=np.ones(days),
        labour=np.ones(days),
        parts=np.ones((len(modes), days)),
        stress=np.ones((len(modes), days)),
        last_filed=today,
    )
    failures_per_unit = years * log_uniform(random, 0.03, 0.3)
    for proneness, mode in zip(world.proneness, modes, strict=True):
        unscaled = np.interp(world.final_wear(mode), WEAR, mode.cumulative_hazard).mean()
        proneness *= failures_per_unit * mode.share / unscaled
    return world


def _sales(today: int, random: Generator) -> tuple[Ints, Ints]:
    """Production ramps up, grows or shrinks, and has a busy season. Units then wait in stock."""
    units, day = int(random.integers(30_000, 60_001)), np.arange(today + 1)
    ramp = np.minimum(1, 0.2 + day / random.uniform(20, 240))
    season = 1 + random.uniform(0, 0.3) * np.sin(2 * np.pi * (day / YEAR + random.random()))
    output = ramp * season * random.uniform(0.85, 1.3) ** (day / YEAR)
    built = random.choice(day, 2 * units, p=output / output.sum())
    sold = built + random.gamma(2, random.uniform(5, 35), len(built)).astype(np.int64)
    kept = np.flatnonzero(sold <= today)[:units]
    return built[kept], sold[kept]


def _modes(years: int, random: Generator) -> list[Mode]:
    """The first mode always follows usage. In a few fleets the last has a longer warranty."""
    count = int(random.integers(2, len(_NAMES) + 1))
    shares, price_level = random.dirichlet(np.full(count, 1.5)), log_uniform(random, 80, 700)
    longer = years <= 3 and random.random() < 0.12
    return [
        Mode(
            name=str(name),
            share=float(shares[n]),
            by_usage=n == 0 or random.random() < 0.35,
            once=random.random() < 0.3,
            cumulative_hazard=_cumulative_hazard(years, random),
            price=price_level * random.lognormal(0, 0.6),
            labour_share=random.uniform(0.25, 0.7),
            price_spread=random.uniform(0.25, 0.8),
            major_share=random.uniform(0, 0.06),
            age_limit=365 * (years + (2 if longer and n == count - 1 else 0)),
        )
        for n, name in enumerate(random.permutation(_NAMES)[:count])
    ]


def _cumulative_hazard(years: int, random: Generator) -> Floats:
    """Adds faults of assembly, which show in the first months, to chance failures and to wearing out."""
    hazard = np.ones(len(WEAR))
    if random.random() < 0.6:
        hazard += log_uniform(random, 1, 8) * np.exp(-WEAR * years * 12 / random.uniform(0.7, 5))
    kind = random.random()
    if kind < 0.35:
        onset = random.uniform(0.4, 1.3)
        hazard += log_uniform(random, 1, 8) / (
            1 + np.exp((onset - WEAR) / (random.uniform(0.2, 0.4) * onset))
        )
    elif kind < 0.55:
        hazard += log_uniform(random, 0.5, 4) * WEAR
    elif kind < 0.7:
        # Owners of older units bother less to claim for small faults.
        hazard /= 1 + random.uniform(0.3, 1.5) * WEAR
    return np.r_[0, (hazard[1:] + hazard[:-1]).cumsum()]
