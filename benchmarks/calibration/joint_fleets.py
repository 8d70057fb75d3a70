"""Simulated fleets whose truth the joint model does not assume, and that truth by numerical integration.

Lives are lognormal, gamma or bathtub-shaped as well as Weibull. Ages are in years and usage in miles.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import stats

import warranty_curves as wc
from estimators.arrays import Floats

END = date(2025, 12, 31)
YEAR = 365.25
TYPICAL = 12_000  # miles a year
AGE_LIMIT_MONTHS, USAGE_LIMIT = 36, 36_000
Hazard = Callable[[Floats], Floats]  # cumulative, by years of typical use


def _through(share: float, family: stats.distributions.rv_frozen) -> Hazard:
    """Scaled so that this share has failed after three years of typical use."""
    scale = 3 / family.ppf(share)
    return lambda x: -family.logsf(x / scale)


def weibull(shape: float, share: float) -> Hazard:
    return _through(share, stats.weibull_min(shape))


def lognormal(sigma: float, share: float) -> Hazard:
    return _through(share, stats.lognorm(sigma))


def gamma(shape: float, share: float) -> Hazard:
    return _through(share, stats.gamma(shape))


def bathtub(share: float) -> Hazard:
    """Early failures, a constant rate and wear-out, in equal parts after three years."""
    return lambda x: -np.log1p(-share) * ((x / 3) ** 0.5 + x / 3 + (x / 3) ** 3) / 3


@dataclass(frozen=True)
class Part:
    name: str
    beta: float  # it fails on the scale age ** (1 - beta) * (usage / TYPICAL) ** beta
    hazard: Hazard
    cost: float = 300.0
    repeats: bool = False


@dataclass(frozen=True)
class Design:
    parts: tuple[Part, ...]
    units: int = 100_000
    years: float = 4.0  # of sales, at an even pace
    rates: str = "lognormal"  # or "gamma"
    frailty: float = 0.0  # the variance of a lognormal factor, with mean 1, on all of a unit's hazards
    decline: float = 0.0  # of the usage rate, a year
    survey: int = 1000
    service: tuple[float, float] | None = (
        None  # miles and years between visits, whose readings are the survey
    )
    mean_lag: float = 20.0  # days
    missing_readings: float = 0.05

    @cached_property
    def rate_family(self) -> stats.distributions.rv_frozen:
        return stats.lognorm(0.5, scale=TYPICAL) if self.rates == "lognormal" else stats.gamma(5, scale=2600)

    def usage(self, rate: Floats, age: Floats) -> Floats:
        speed = -np.log1p(-self.decline)
        return rate * (-np.expm1(-speed * age) / speed if speed else age)

    def age_at(self, rate: Floats, usage: Floats | float) -> Floats:
        """Where usage slows, a light user may never get there, which counts as a thousand years."""
        speed = -np.log1p(-self.decline)
        if not speed:
            return usage / rate
        left = 1 - speed * usage / rate
        return np.where(left > 0, -np.log(np.maximum(left, 1e-300)) / speed, 1000.0)

    def hazard(self, part: Part, rate: Floats, age: Floats) -> Floats:
        return part.hazard(age ** (1 - part.beta) * (self.usage(rate, age) / TYPICAL) ** part.beta)

    def true_cdf(self, scale: str, t: float, mode: str | None = None) -> float:
        """By `t` days or miles, with no limits. Whole-day ages up to t reach t + 1/2 on average."""
        rate = self._rate_quantiles
        age = np.full(len(rate), (t + 0.5) / YEAR) if scale == "age" else self.age_at(rate, t)
        hazard = sum(self.hazard(part, rate, age) for part in self.parts if mode in (None, part.name))
        return self._failed(hazard)

    def true_cost(self, months: float, miles: float) -> float:
        rate = self._rate_quantiles
        age = np.minimum((round(months * YEAR / 12) + 0.5) / YEAR, self.age_at(rate, miles))
        hazards = [(part, self.hazard(part, rate, age)) for part in self.parts]
        return sum(
            part.cost * (each.mean() if part.repeats else self._failed(each)) for part, each in hazards
        )

    def _failed(self, hazard: Floats) -> float:
        points, weights = np.polynomial.hermite_e.hermegauss(24)
        return float(
            -np.expm1(-np.outer(hazard, self._quality(points))).mean(axis=0) @ weights / weights.sum()
        )

    def _quality(self, normal: Floats) -> Floats:
        variance = np.log1p(self.frailty)
        return np.exp(np.sqrt(variance) * normal - variance / 2)

    @cached_property
    def _rate_quantiles(self) -> Floats:
        return self.rate_family.ppf((np.arange(4000) + 0.5) / 4000)


def estimated(design: Design, seed: int, **sections: dict[str, Any]) -> wc.Results:
    warranty = {"age_limit_months": AGE_LIMIT_MONTHS, "usage_limit": USAGE_LIMIT}
    return wc.estimate(
        *simulate(design, seed), as_of=END, warranty=warranty, resources={"threads": 1}, **sections
    )


def simulate(design: Design, seed: int) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """Sales, claims and survey, as on file at `END`."""
    random, size = np.random.default_rng(seed), design.units
    in_service = random.random(size) * design.years * YEAR  # days, to the end of `END`
    rate = design.rate_family.rvs(size, random_state=random)
    quality = design._quality(random.standard_normal(size))
    limit = round(AGE_LIMIT_MONTHS * YEAR / 12)
    watched = np.minimum(np.minimum(in_service, limit + 1) / YEAR, design.age_at(rate, USAGE_LIMIT))

    def day(days_ago: Floats) -> pl.Series:
        return pl.Series((END - date(1970, 1, 1)).days - days_ago.astype(np.int32)).cast(pl.Date)

    claims = []
    for part in design.parts:
        total = quality * design.hazard(part, rate, watched)
        if part.repeats:
            unit = np.repeat(np.arange(size), random.poisson(total))
            spent = random.random(len(unit)) * total[unit]
        else:
            threshold = random.standard_exponential(size)
            unit = np.flatnonzero(threshold < total)
            spent = threshold[unit]
        age, width = np.zeros(len(unit)), watched[unit]
        for _ in range(16):
            width = width / 2
            age += width * (quality[unit] * design.hazard(part, rate[unit], age + width) < spent)
        age += width / 2
        failed = in_service[unit] - age * YEAR
        reported = failed.astype(int) - np.rint(random.gamma(2, design.mean_lag / 2, len(unit)))
        unread = random.random(len(unit)) < design.missing_readings
        columns = {
            "unit_id": unit,
            "failure_date": day(failed),
            "report_date": day(reported),
            "usage": np.where(unread, np.nan, design.usage(rate[unit], age).round(1)),
            "mode": pl.Series([part.name] * len(unit), dtype=pl.String),
            "cost": (part.cost * random.gamma(4, 1 / 4, len(unit))).round(2),
        }
        on_file = (reported >= 0) & (in_service[unit].astype(int) - failed.astype(int) <= limit)
        claims.append(pl.DataFrame(columns, nan_to_null=True).filter(on_file))
    sales = pl.DataFrame({"unit_id": np.arange(size), "sale_date": day(in_service)})
    return (
        sales,
        pl.concat(claims).with_row_index("claim_id"),
        _survey(design, rate, in_service / YEAR, random),
    )


def _survey(design: Design, rate: Floats, in_service: Floats, random: np.random.Generator) -> pl.DataFrame:
    """Of units drawn at random, read today or at their last service visit."""
    age, able = in_service, in_service > 0.15
    if design.service:
        miles, years = design.service
        habit, age = random.uniform(0.8, 1.2, len(rate)), np.zeros(len(rate))
        for visit in range(1, 20):
            due = np.minimum(design.age_at(rate, visit * habit * miles), visit * habit * years)
            age = np.where(due <= in_service, due, age)
        able = age > 0
    unit = random.permutation(np.flatnonzero(able))[: design.survey]
    days = np.maximum(np.rint(age[unit] * YEAR), 1)
    return pl.DataFrame(
        {"unit_id": unit, "usage": design.usage(rate[unit], days / YEAR).round(1), "age_days": days}
    )


def _five(*hazards: Hazard) -> tuple[Part, ...]:
    names = "Battery", "Screen", "Brakes", "Clutch", "Belt"
    rest = zip(
        (0, 0, 1, 1, 0.5), hazards, (200, 300, 400, 900, 500), (False, True, False, False, False), strict=True
    )
    return tuple(Part(name, *each) for name, each in zip(names, rest, strict=True))


WEIBULL = _five(
    weibull(2, 0.05), weibull(0.8, 0.05), weibull(2.5, 0.05), weibull(1.3, 0.03), weibull(1.8, 0.04)
)
LOGNORMAL = _five(
    lognormal(0.8, 0.05), lognormal(2, 0.05), lognormal(0.7, 0.05), lognormal(1.2, 0.03), lognormal(1, 0.04)
)
GAMMA = _five(gamma(3, 0.05), gamma(0.8, 0.05), gamma(4, 0.05), gamma(1.5, 0.03), gamma(2, 0.04))
BATHTUB = _five(bathtub(0.05), weibull(0.8, 0.05), bathtub(0.05), bathtub(0.03), bathtub(0.04))
MIXED = _five(lognormal(0.8, 0.05), weibull(0.8, 0.05), gamma(4, 0.05), lognormal(1.2, 0.03), bathtub(0.04))
