"""Draws the sales, claims and survey of a simulated fleet, and writes them as a project."""

from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import tomlkit

from estimators.arrays import Bools, Floats, Ints
from pipelines.config.analysis import DAYS_PER_YEAR
from pipelines.config.project import HEADING
from pipelines.simulation.design import Cover, FleetDesign, Mode, Product, Season

_EPOCH = date(1970, 1, 1)
_GOODWILL_REACH = 1.1
_HORIZON_DAYS = 7300  # of a warranty with no age limit


@dataclass(frozen=True, eq=False)
class SimulatedFleet:
    """The three tables as on file at the design's end, and the claims to come from the units sold by then."""

    sales: pl.DataFrame
    claims: pl.DataFrame
    survey: pl.DataFrame
    later_claims: pl.DataFrame


def simulate(design: FleetDesign, seed: int) -> SimulatedFleet:
    random, first_id, parts = np.random.default_rng(seed), 0, []
    for product in design.products:
        parts.append(_one_product(design, product, first_id, random))
        first_id += product.units
    sales, claims, survey = (pl.concat(frames, how="diagonal") for frames in zip(*parts, strict=True))
    claims = claims.sort("report_date", maintain_order=True).with_row_index("claim_id", 1)
    claims = claims.with_columns(pl.format("C{}", "claim_id").alias("claim_id"))
    unit_id = pl.format("U{}", pl.col("unit_id") + 10 ** len(str(first_id))).alias("unit_id")
    sales, claims = sales.with_columns(unit_id), claims.with_columns(unit_id)
    on_file = pl.col("report_date") <= design.end
    return SimulatedFleet(sales, claims.filter(on_file), survey, claims.filter(~on_file))


def _one_product(
    design: FleetDesign, product: Product, first_id: int, random: np.random.Generator
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    size, end = product.units, (design.end - _EPOCH).days
    profile = np.array(product.production_profile)
    period = random.choice(len(profile), size, p=profile / profile.sum()) + random.random(size)
    produced = (design.start - _EPOCH).days + (period * design.production_days / len(profile)).astype(
        np.int64
    )
    sold = produced + draw_delays(design.mean_sale_delay, size, random)
    rate = _usage_rates(product, size, random)
    variance = product.quality_variance
    quality = random.gamma(1 / variance, variance, size) if variance else np.ones(size)
    time_of_sale = random.random(size)
    extended = random.random(size) < product.extended[0] if product.extended else np.zeros(size, dtype=bool)
    stays = np.full(size, np.inf)
    if product.removals_per_year:
        stays = random.exponential(-DAYS_PER_YEAR / np.log1p(-product.removals_per_year), size)
    plant = random.choice(design.plants, size) if design.plants else None

    claims = []
    for mode in product.modes:
        factor = quality * _production_factor(product, mode, produced, plant)
        age_limit, usage_limit = _limits(product, mode, sold, extended)
        life = np.minimum(np.where(age_limit < np.inf, age_limit, _HORIZON_DAYS) + 1, usage_limit / rate)
        life = np.minimum(life * (_GOODWILL_REACH if design.goodwill else 1), stays) * (sold <= end)
        if mode.season:
            unit, time = _seasonal_failures(
                mode, mode.season, factor, rate, life, sold + time_of_sale, random
            )
        else:
            unit, time = _failures(mode, factor, rate, life, random)
        age, usage = (time_of_sale[unit] + time).astype(np.int64), rate[unit] * time
        inside = (age <= age_limit[unit]) & (usage <= usage_limit[unit])
        failed = sold[unit] + age
        cost = mode.cost * random.lognormal(-(mode.cost_spread**2) / 2, mode.cost_spread, len(unit))
        cost *= (1 + design.inflation) ** ((failed - (design.start - _EPOCH).days) / DAYS_PER_YEAR)
        columns = {
            "unit_id": first_id + unit,
            "sale_date": as_dates(sold[unit]),
            "failure_date": as_dates(failed),
            "report_date": as_dates(failed + draw_delays(design.mean_lag, len(unit), random)),
            "usage": np.where(random.random(len(unit)) < design.missing_readings, np.nan, usage.round(1)),
            "mode": pl.Series([mode.name]).new_from_index(0, len(unit)),
            "cost": cost.round(2),
        }
        claims.append(
            pl.DataFrame(columns, nan_to_null=True).filter(
                inside | (random.random(len(unit)) < design.goodwill)
            )
        )

    dated = (sold <= end) & (random.random(size) < design.dated_share)
    sales = pl.DataFrame({"unit_id": first_id + np.arange(size), "product": product.name}).with_columns(
        production_date=as_dates(produced), sale_date=pl.when(pl.Series(dated)).then(as_dates(sold))
    )
    if product.extended:
        ends = as_dates(sold + product.extended[1])
        sales = sales.with_columns(warranty_end_date=pl.when(pl.Series(extended & dated)).then(ends))
    if product.removals_per_year and design.removals_on_file:
        removed = np.minimum(sold + time_of_sale + stays, end + 1).astype(np.int64)
        sales = sales.with_columns(removal_date=pl.when(pl.Series(removed <= end)).then(as_dates(removed)))
    if design.regions:
        sales = sales.with_columns(
            region=pl.Series(design.regions).gather(random.integers(len(design.regions), size=size))
        )
    if plant is not None:
        sales = sales.with_columns(plant=plant)
    return sales.filter(produced <= end), pl.concat(claims), _survey(product, random)


def _production_factor(product: Product, mode: Mode, produced: Ints, plant: np.ndarray | None) -> Floats:
    """What a bad batch and a fix do to each unit's hazard."""
    factor, days = np.ones(len(produced)), produced.astype("datetime64[D]")
    if (batch := product.bad_batch) and batch.mode == mode.name:
        affected = days.astype("datetime64[M]") == np.datetime64(batch.month, "M")
        factor[affected & (plant == batch.plant) if batch.plant else affected] *= batch.factor
    if (fix := product.fix) and fix.mode == mode.name:
        factor[days >= np.datetime64(fix.built_from)] *= fix.factor
    return factor


def _limits(product: Product, mode: Mode, sold: Ints, extended: Bools) -> tuple[Floats, Floats]:
    """Each unit's age limit and usage limit for that mode."""

    def of(cover: Cover) -> Floats:
        age, usage = cover.age_limit_days or product.age_limit_days, cover.usage_limit or product.usage_limit
        return np.array([[age or np.inf], [usage or np.inf]], dtype=float)

    limits = of(mode.cover or Cover()).repeat(len(sold), axis=1)
    if product.new_terms and not mode.cover:
        day, cover = product.new_terms
        limits[:, sold >= (day - _EPOCH).days] = of(cover)
    if product.extended and not (mode.cover and mode.cover.age_limit_days):
        limits[0, extended] = product.extended[1]
    return limits[0], limits[1]


def _failures(
    mode: Mode, factor: Floats, rate: Floats, life: Floats, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """Which units fail within their life, and at what age in days."""
    scale = mode.scale / rate if mode.driver == "usage" else np.full(len(rate), mode.scale)
    hazard = factor * (life / scale) ** mode.shape
    if mode.repeats:
        unit = np.repeat(np.arange(len(rate)), random.poisson(hazard))
        spent = random.random(len(unit))
    else:
        threshold = random.standard_exponential(len(rate))
        unit = np.flatnonzero(threshold < hazard)
        spent = threshold[unit] / hazard[unit]
    return unit, life[unit] * spent ** (1 / mode.shape)


def _seasonal_failures(
    mode: Mode,
    season: Season,
    factor: Floats,
    rate: Floats,
    life: Floats,
    start: Floats,
    random: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Draws failures at the rate of the peak, and thins them to that of their day."""
    unit, time = _failures(replace(mode, repeats=True), factor * (1 + season.swing), rate, life, random)
    years = (start[unit] + time) / DAYS_PER_YEAR - (season.peak_month - 0.5) / 12
    kept = random.random(len(unit)) * (1 + season.swing) < 1 + season.swing * np.cos(2 * np.pi * years)
    order = np.flatnonzero(kept)[np.argsort(time[kept])]
    if not mode.repeats:
        order = order[np.unique(unit[order], return_index=True)[1]]
    return unit[order], time[order]


def _survey(product: Product, random: np.random.Generator) -> pl.DataFrame:
    age = random.integers(60, 400, product.survey)
    usage = (_usage_rates(product, product.survey, random) * age).round(1)
    return pl.DataFrame({"usage": usage, "age_days": age}).select(
        pl.lit(product.name).alias("product"), pl.all()
    )


def _usage_rates(product: Product, size: int, random: np.random.Generator) -> Floats:
    return product.median_usage / DAYS_PER_YEAR * random.lognormal(0, product.usage_spread, size)


def draw_delays(mean: float, size: int, random: np.random.Generator) -> Ints:
    delays = random.gamma(2, mean / 2, size)
    while (too_long := delays > 4 * mean).any():
        delays[too_long] = random.gamma(2, mean / 2, too_long.sum())
    return np.rint(delays).astype(np.int64)


def as_dates(days: Ints) -> pl.Series:
    return pl.Series(days.astype(np.int32)).cast(pl.Date)


def settings_for(design: FleetDesign) -> dict[str, Any]:
    limits = {each.name: _stated(Cover(each.age_limit_days, each.usage_limit)) for each in design.products}
    settings: dict[str, Any] = {"sales": {"path": "data/sales*.csv"}, "claims": {"path": "data/claims*.csv"}}
    if any(product.survey for product in design.products):
        settings["survey"] = {"path": "data/survey*.csv"}
    settings["warranty"] = {"usage_unit": "miles", "products": limits}
    settings["analysis"] = {"undated_units": "unsold" if design.dated_share == 1 else "estimate"}
    if design.regions:
        settings["analysis"]["segments"] = ["region"]
    if terms := [entry for product in design.products for entry in _special_terms(product)]:
        settings["warranty"]["terms"] = terms
    if not design.removals_on_file:
        settings["analysis"]["attrition_per_year"] = design.products[0].removals_per_year
    return settings


def _special_terms(product: Product) -> list[dict[str, Any]]:
    entries: list[dict[str, Any]] = []
    if product.new_terms:
        entries.append({"sold_from": product.new_terms[0], **_stated(product.new_terms[1])})
    entries += [{"modes": [mode.name], **_stated(mode.cover)} for mode in product.modes if mode.cover]
    return [{"where": {"product": [product.name]}, **entry} for entry in entries]


def _stated(cover: Cover) -> dict[str, float]:
    return {name: limit for name, limit in asdict(cover).items() if limit}


def write_project(folder: Path, fleet: SimulatedFleet, settings: dict[str, Any]) -> Path:
    """Returns the config file."""
    (folder / "data").mkdir(parents=True, exist_ok=True)
    fleet.sales.write_csv(folder / "data/sales.csv")
    fleet.claims.write_csv(folder / "data/claims.csv")
    if len(fleet.survey):
        fleet.survey.write_csv(folder / "data/survey.csv")
    config_file = folder / "warranty.toml"
    config_file.write_text(HEADING + tomlkit.dumps(settings), "utf-8")
    return config_file
