"""What a simulated fleet is like, and the curves that it truly has."""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import numpy as np
from scipy import special

from estimators.arrays import Floats
from pipelines.config.analysis import DAYS_PER_YEAR


@dataclass(frozen=True)
class Cover:
    """Limits that are left out are the product's."""

    age_limit_days: int | None = None
    usage_limit: float | None = None


@dataclass(frozen=True)
class Season:
    """A factor on the hazard that follows a cosine through the year, and is 1 on average."""

    peak_month: int
    swing: float  # 0.5 gives 1.5 at the peak and 0.5 half a year later


@dataclass(frozen=True)
class Mode:
    """Failures with cumulative hazard (x / scale) ** shape, where x is the age in days or the usage."""

    name: str
    driver: Literal["age", "usage"]
    shape: float
    scale: float
    cost: float = 200.0  # the mean; costs are lognormal
    cost_spread: float = 0.5  # the standard deviation of their logarithm
    repeats: bool = False  # repaired as it was, so that it can fail again
    cover: Cover | None = None  # in place of the product's
    season: Season | None = None


@dataclass(frozen=True)
class BadBatch:
    month: date  # of production
    mode: str
    factor: float  # on the hazard
    plant: str | None = None  # the only one that is affected


@dataclass(frozen=True)
class Fix:
    name: str
    built_from: date
    mode: str
    factor: float  # on the hazard


@dataclass(frozen=True)
class Product:
    name: str
    units: int
    modes: tuple[Mode, ...]
    age_limit_days: int | None = None
    usage_limit: float | None = None
    median_usage: float = 12_000  # per year; rates are lognormal
    usage_spread: float = 0.5
    survey: int = 0
    quality_variance: float = 0.0  # of a gamma factor with mean 1 on all of a unit's hazards
    production_profile: tuple[float, ...] = (1.0,)  # relative volume in equal parts of the production period
    bad_batch: BadBatch | None = None
    new_terms: tuple[date, Cover] | None = None  # for the units sold from that day on
    extended: tuple[float, int] | None = None  # this share of the units has an end date, so many days on
    removals_per_year: float = 0.0  # the share of the units in service that leaves it
    fix: Fix | None = None

    def usage_rates(self) -> Floats:
        """Equally likely rates per day."""
        levels = special.ndtri((np.arange(4000) + 0.5) / 4000)
        return self.median_usage / DAYS_PER_YEAR * np.exp(self.usage_spread * levels)

    def hazard_by_rate(self, scale: str, t: float, mode: str | None = None) -> Floats:
        """The cumulative hazard at each of `usage_rates`. Whole-day ages up to t reach t + 1/2 on average."""
        rates = self.usage_rates()
        age = np.full(len(rates), t + 0.5) if scale == "age" else t / rates
        modes = [each for each in self.modes if mode in (None, each.name)]
        return np.sum(
            [((age if m.driver == "age" else age * rates) / m.scale) ** m.shape for m in modes], axis=0
        )

    def true_cdf(self, scale: str, t: float, mode: str | None = None) -> float:
        """The share of units failed by t if there were no limits, apart from any bad batch or fix."""
        hazard, variance = self.hazard_by_rate(scale, t, mode), self.quality_variance
        return float(1 - np.mean((1 + variance * hazard) ** (-1 / variance) if variance else np.exp(-hazard)))


@dataclass(frozen=True)
class FleetDesign:
    products: tuple[Product, ...]
    start: date  # of production
    production_days: int
    end: date  # of the records
    mean_sale_delay: float = 0.0  # days; gamma with shape 2, cut at 4 times the mean
    mean_lag: float = 0.0  # days; likewise
    dated_share: float = 1.0  # of the unclaimed units, whose sale date is on file
    missing_readings: float = 0.0
    goodwill: float = 0.0  # the share of failures up to 10% past a limit that is claimed all the same
    regions: tuple[str, ...] = ()
    removals_on_file: bool = True  # else only their rate is known, which all products must share
    plants: tuple[str, ...] = ()
    inflation: float = 0.0  # of the costs, a year, from the start of production
