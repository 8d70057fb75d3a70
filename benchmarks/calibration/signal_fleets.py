"""Simulated products with bad batches, plants, fixes, seasons, campaigns and changes of lag.

Effects act on the days of single units. Units differ in quality and can claim again, which no test assumes.
"""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

import warranty_curves as wc
from estimators.arrays import Floats, Ints

AGE_LIMIT_DAYS = 1095
WATCHED = "Pump"
FACTORS = {"plant": 3, "supplier": 4, "region": 6, "shift": 2, "colour": 8}  # with their numbers of values
_YEAR = 365.25
# Each mode's claims a year, from the age in years. None is above _PEAK.
_HAZARDS = {
    WATCHED: lambda age: np.full(len(age), 0.01),
    "Screen": lambda age: 0.006 + 0.02 * np.exp(-5 * age),
    "Belt": lambda age: 0.025 * age**2 / (1 + age**2),
    "Seal": lambda age: 0.004 + 0.005 * age,
    "Latch": lambda age: 0.005 - 0.001 * age,
}
_PEAK = 0.026


@dataclass(frozen=True)
class Design:
    """Months count from the first of production, which is 0. Effects are on the watched mode."""

    months: int = 36  # of records
    units: int = 5_000  # built each month
    built: int | None = None  # the months of production, if it ends earlier
    first_month: date = date(2022, 1, 1)
    bad: tuple[int, int, float] = (0, 0, 1.0)  # the first month, the number of months, the factor
    bad_plant: bool = False  # only the first plant's units are bad
    usual_plant: float = 1.0  # the second plant's factor at all times
    step: tuple[int, float] = (0, 1.0)
    drift: float = 0.0
    summer: float = 1.0  # from June to August, on the watched mode and on the seals
    campaign: tuple[int, float] = (0, 0.0)  # its first month, and the share of the units; it lasts 60 days
    lag: tuple[float, int, float] = (25, 0, 25)  # the mean in days, a month, and the mean from then on

    def day(self, month: int) -> np.datetime64:
        return (np.datetime64(self.first_month, "M") + month).astype("datetime64[D]")

    @property
    def end(self) -> date:
        day: date = (self.day(self.months) - 1).item()
        return day


@dataclass(frozen=True, eq=False)
class Drawn:
    sales: pl.DataFrame
    claims: pl.DataFrame
    end: date

    def results(self, as_of: date | None = None, **settings: Any) -> wc.Results:
        settings = {"warranty": {"age_limit_days": AGE_LIMIT_DAYS}, "resources": {"threads": 1}} | settings
        return wc.estimate(self.sales, self.claims, as_of=as_of or self.end, **settings)


def simulate(design: Design, products: int, seed: int, factors: bool = False) -> Drawn:
    """Independent products of one design."""
    random, months = np.random.default_rng(seed), design.built or design.months
    size = products * months * design.units
    month = np.arange(size) % months
    starts = np.array([design.day(each) for each in range(months + 1)]).astype(np.int64)
    built = random.integers(starts[month], starts[month + 1])
    sold = built + np.rint(random.triangular(0, 5, 55, size)).astype(np.int64)
    values = {name: random.integers(0, count, size) for name, count in FACTORS.items() if factors}

    first, length, factor = design.bad
    bad = (month >= first) & (month < first + length) & (values["plant"] == 0 if design.bad_plant else True)
    quality = np.where(bad, factor, 1.0) * np.where(month >= design.step[0], design.step[1], 1.0)
    quality *= (1 + design.drift) ** ((built - built.mean()) / _YEAR)
    quality *= np.where(values.get("plant", 0) == 1, design.usual_plant, 1.0)
    frailty = random.gamma(2, 0.5, size)
    found = [
        _failures(design, mode, sold, frailty * (quality if mode == WATCHED else 1), random)
        for mode in _HAZARDS
    ]
    start = design.day(design.campaign[0]).astype(np.int64) + 10
    called = np.flatnonzero((sold < start) & (random.random(size) < design.campaign[1]))
    found.append(_claims(called, start + random.integers(0, 60, len(called)), WATCHED))

    claims = pl.concat(found)
    unit, failed = claims["unit_id"].to_numpy(), claims["failure_date"].to_numpy()
    mean_lag = np.where(failed < design.day(design.lag[1]).astype(np.int64), design.lag[0], design.lag[2])
    claims = claims.with_columns(
        report_date=failed + np.rint(mean_lag * random.triangular(0, 0.3, 2.7, len(unit))).astype(np.int64),
        cost=np.round(random.uniform(100, 500, len(unit)), 2),
    )
    sales = pl.DataFrame({"unit_id": np.arange(size), "production_date": built, "sale_date": sold, **values})
    sales = sales.with_columns(product=pl.format("P{}", pl.col("unit_id") // (months * design.units)))
    dates = pl.col("^.*_date$").cast(pl.Date)
    sales = sales.with_columns(dates).filter(pl.col("sale_date") <= design.end)
    return Drawn(
        sales
        if factors
        else _counted(sales, claims.filter(pl.col("report_date").cast(pl.Date) <= design.end)),
        claims.filter(failed - sold[unit] <= AGE_LIMIT_DAYS)
        .with_columns(dates)
        .filter(pl.col("report_date") <= design.end)
        .with_row_index("claim_id"),
        design.end,
    )


def _counted(sales: pl.DataFrame, claims: pl.DataFrame) -> pl.DataFrame:
    """Units with no claim need no row of their own, which makes a run much quicker."""
    others = sales.join(claims, "unit_id", how="anti")
    others = others.group_by("product", pl.col("production_date").dt.month_start(), "sale_date").len(
        "quantity"
    )
    claimed = sales.join(claims, "unit_id", how="semi").with_columns(quantity=1)
    return pl.concat([claimed, others], how="diagonal_relaxed")


def _failures(
    design: Design, mode: str, sold: Ints, quality: Floats, random: np.random.Generator
) -> pl.DataFrame:
    """By thinning: failures are proposed at the highest rate, and each is kept by its own."""
    summer, years = design.summer if mode in (WATCHED, "Seal") else 1.0, (AGE_LIMIT_DAYS + 1) / _YEAR
    unit = np.repeat(np.arange(len(sold)), random.poisson(_PEAK * summer * years * quality))
    age = random.uniform(0, years, len(unit))
    day = sold[unit] + (age * _YEAR + random.random(len(unit))).astype(np.int64)
    month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    rate = _HAZARDS[mode](age) * np.where((month >= 6) & (month <= 8), summer, 1.0)
    kept = random.random(len(unit)) * _PEAK * summer < rate
    return _claims(unit[kept], day[kept], mode)


def _claims(unit: Ints, day: Ints, mode: str) -> pl.DataFrame:
    return pl.DataFrame({"unit_id": unit, "failure_date": day}).with_columns(mode=pl.lit(mode))
