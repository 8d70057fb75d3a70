"""Simulated fleets in which quality, prices, the season and the reporting lag change.

Each effect is written from its description, on the days of single units. None is drawn from the families
that the forecast assumes: hazards are not powers of age, seasons are blocks of months, steps fall in
mid-month, and the lag is a mixture.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints

AS_OF = date(2025, 12, 31)
AGE_LIMIT_DAYS, USAGE_LIMIT = 1095, 36_000
_MONTH, _YEAR = 365.25 / 12, 365.25
_TODAY = np.datetime64(AS_OF)


@dataclass(frozen=True)
class Part:
    name: str
    cost: float
    hazard: Callable[[Floats, Floats], Floats]  # a year, from the age in years and the miles a year
    peak: float  # no hazard is higher


PARTS = (
    Part(
        "Wear",
        600,
        lambda age, use: 0.08 * (use / 12e3).clip(max=3) / (1 + (2.5e4 / (age * use)) ** 1.5),
        0.24,
    ),
    Part("Electronics", 300, lambda age, use: 0.015 + 0.05 * np.exp(-6 * age), 0.065),
    Part("Cooling", 400, lambda age, use: 0.02 + 0.006 * age, 0.04),
)


@dataclass(frozen=True)
class Campaign:
    share: float  # of the units sold by its start
    months_ago: float  # its start
    months: float = 2
    mode: str = "Electronics"
    built: tuple[float, float] = (np.inf, 0)  # it is for the units built between so many months ago


@dataclass(frozen=True)
class Defect:
    """Some units of some batches have a Cooling part that fails once, at a lognormal age."""

    built: tuple[float, float]  # between so many months ago
    share: float
    median_months: float


@dataclass(frozen=True)
class Effects:
    step: float = 1.0  # on the rate of units built in the last `step_months`
    step_months: float = 12
    drift: float = 0.0  # a year of production
    only: str | None = None  # the one part that the step and the drift act on
    inflation: float = 0.0
    campaign: Campaign | None = None
    defect: Defect | None = None
    new_lag: float = 25  # the mean for failures in the last `lag_months`; 25 days before
    lag_months: float = 6
    season: float = 1.0  # on Cooling
    season_months: tuple[int, ...] = (6, 7, 8)
    scatter: float = 0.0  # each month of production and of failure is up to this share better or worse
    cost_tail: float | None = None  # Pareto's index; otherwise costs are a mixture of small and large jobs


@dataclass(frozen=True, eq=False)
class ChangingFleet:
    sales: pl.DataFrame
    claims: pl.DataFrame  # on file at AS_OF
    survey: pl.DataFrame
    later_claims: pl.DataFrame  # of the units sold by AS_OF


def simulate(effects: Effects, units: int, months: int, seed: int, respondents: int = 600) -> ChangingFleet:
    """Days count from AS_OF, which is 0."""
    random = np.random.default_rng(seed)
    built = -random.integers(0, round(months * _MONTH), units)
    sold = built + np.rint(random.triangular(0, 10, 60, units)).astype(np.int64)
    built, sold = built[sold <= 0], sold[sold <= 0]
    use = _miles_a_year(len(sold), random)
    scatter = 1 + effects.scatter * random.uniform(-1, 1, (2, 1200))
    found = [_failures(part, effects, built, sold, use, scatter, random) for part in PARTS]
    if effects.campaign:
        found.append(_campaign(effects.campaign, built, sold, random))
    if effects.defect:
        found.append(_defect(effects.defect, built, sold, random))
    claims = pl.concat(found)
    unit, failed = claims["unit_id"].to_numpy(), claims["day"].to_numpy()
    mean_lag = np.where(failed > -effects.lag_months * _MONTH, effects.new_lag, 25)
    price = _prices(len(unit), effects.cost_tail, random) * (1 + effects.inflation) ** (failed / _YEAR)
    claims = claims.select(
        "unit_id",
        "mode",
        failure_date=_dates(failed),
        report_date=_dates(failed + _lags(mean_lag, random)),
        usage=pl.Series(use[unit] * (failed - sold[unit] + 0.25) / _YEAR).round(1),
        cost=(pl.col("cost") * pl.Series(price)).round(2),
    ).filter(pl.Series(failed - sold[unit] <= AGE_LIMIT_DAYS), pl.col("usage") <= USAGE_LIMIT)
    claims = claims.with_row_index("claim_id")
    sales = {"unit_id": np.arange(len(sold)), "production_date": _dates(built), "sale_date": _dates(sold)}
    age = random.integers(60, 400, respondents)
    survey = {"usage": _miles_a_year(respondents, random) * age / _YEAR, "age_days": age}
    on_file = pl.col("report_date") <= AS_OF
    return ChangingFleet(
        pl.DataFrame(sales), claims.filter(on_file), pl.DataFrame(survey), claims.filter(~on_file)
    )


def _failures(
    part: Part,
    effects: Effects,
    built: Ints,
    sold: Ints,
    use: Floats,
    scatter: Floats,
    random: np.random.Generator,
) -> pl.DataFrame:
    """By thinning: failures are proposed at the highest rate, and each is kept by its own."""
    quality = scatter[0, _months(built)]
    if effects.only in (None, part.name):
        quality = quality * np.where(built > -effects.step_months * _MONTH - 10, effects.step, 1.0)
        quality = quality * (1 + effects.drift) ** (built / _YEAR + 1)
    season = effects.season if part.name == "Cooling" else 1.0
    highest, years = part.peak * max(season, 1) * (1 + effects.scatter), (AGE_LIMIT_DAYS + 1) / _YEAR
    unit = np.repeat(np.arange(len(sold)), random.poisson(highest * years * quality))
    age = random.uniform(1e-6, years, len(unit))
    day = sold[unit] + (age * _YEAR + random.random(len(unit))).astype(np.int64)
    in_season = np.isin(_months(day) % 12 + 1, effects.season_months)
    rate = part.hazard(age, use[unit]) * np.where(in_season, season, 1.0) * scatter[1, _months(day)]
    kept = random.random(len(unit)) * highest < rate
    return _claims(unit[kept], day[kept], part.name, part.cost)


def _campaign(campaign: Campaign, built: Ints, sold: Ints, random: np.random.Generator) -> pl.DataFrame:
    start = 1 - round(campaign.months_ago * _MONTH)
    called = (-built <= campaign.built[0] * _MONTH) & (-built >= campaign.built[1] * _MONTH)
    unit = np.flatnonzero(called & (sold < start) & (random.random(len(sold)) < campaign.share))
    return _claims(
        unit, start + random.integers(0, round(campaign.months * _MONTH), len(unit)), campaign.mode, 150
    )


def _defect(defect: Defect, built: Ints, sold: Ints, random: np.random.Generator) -> pl.DataFrame:
    within = (-built <= defect.built[0] * _MONTH) & (-built >= defect.built[1] * _MONTH)
    unit = np.flatnonzero(within & (random.random(len(sold)) < defect.share))
    age = random.lognormal(np.log(defect.median_months * _MONTH), 0.35, len(unit))
    return _claims(unit, sold[unit] + age.astype(np.int64), "Cooling", 400)


def _claims(unit: Ints, day: Ints, mode: str, cost: float) -> pl.DataFrame:
    return pl.DataFrame({"unit_id": unit, "day": day}).with_columns(mode=pl.lit(mode), cost=float(cost))


def _lags(mean: Floats, random: np.random.Generator) -> Ints:
    """Most claims are sent promptly, and a fifth lie on a desk."""
    prompt, late = random.triangular(0, 0.4, 1.55, len(mean)), random.uniform(0.8, 4, len(mean))
    return np.rint(mean * np.where(random.random(len(mean)) < 0.2, late, prompt)).astype(np.int64)


def _prices(size: int, tail: float | None, random: np.random.Generator) -> Floats:
    """With a mean of 1."""
    if tail:
        return (1 + random.pareto(tail, size)) * (tail - 1) / tail
    return random.uniform(0.4, 1.6, size) * np.where(random.random(size) < 0.1, 3.25, 0.75)


def _miles_a_year(size: int, random: np.random.Generator) -> Floats:
    return 1_000 + random.gamma(3.5, 3_300, size)


def _months(days: Ints) -> Ints:
    return (_TODAY + days).astype("datetime64[M]").astype(np.int64)


def _dates(days: Ints) -> pl.Series:
    return pl.Series(_TODAY + days)
