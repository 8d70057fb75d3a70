"""Replacement intervals and spares, on simulated fleets whose failed parts are renewed."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import polars as pl

import warranty_curves as wc
from benchmarks.calibration.runs import repeat
from benchmarks.markdown import table

AS_OF, SALES_DAYS, LEAD_DAYS, AGE_LIMIT, USAGE_LIMIT = date(2024, 12, 31), 1095, 60, 730, 24_000
COSTS = {"planned_cost": 300, "failure_cost": 2500}
# The scale that drives each mode, and its Weibull scale and shape.
MODES = {"belt": ("usage", 50_000, 2.5), "pump": ("age", 1500, 1.8), "fuse": ("age", 4000, 1.0)}


@dataclass(frozen=True)
class Drawn:
    sales: pl.DataFrame
    survey: pl.DataFrame
    failures: pl.DataFrame  # up to the end of the lead time, covered or not

    def results(self, **settings: Any) -> wc.Results:
        claims = self.failures.filter("covered", pl.col("failure_date") <= AS_OF).drop("covered")
        usual = {
            "warranty": {"age_limit_days": AGE_LIMIT, "usage_limit": USAGE_LIMIT},
            "spares": {"lead_time_days": LEAD_DAYS},
            "resources": {"threads": 1},
        }
        return wc.estimate(self.sales, claims, self.survey, as_of=AS_OF, **usual | settings)

    def demand(self, mode: str) -> list[int]:
        """Inside the warranty, outside it and in all."""
        covered = self.failures.filter(pl.col("failure_date") > AS_OF, mode=mode)["covered"]
        return [covered.sum(), (~covered).sum(), len(covered)]


def draw(seed: int, units: int, survey: int, botched: float = 0.0, leaving_per_year: float = 0.0) -> Drawn:
    """A `botched` repair lasts a few days. Units leave service unrecorded."""
    random = np.random.default_rng(seed)
    age, time_of_sale = random.integers(SALES_DAYS, size=units), random.random(units)
    rate = random.lognormal(np.log(12_000 / 365), 0.5, units + survey)
    stays = random.exponential(size=units) * (
        -365 / np.log1p(-leaving_per_year) if leaving_per_year else np.inf
    )
    sold, failures = np.datetime64(AS_OF) - age, []
    for mode, (driver, scale, shape) in MODES.items():
        lives = scale * random.weibull(shape, (units, 12)) / (rate[:units, None] if driver == "usage" else 1)
        lives[:, 1:][random.random((units, 11)) < botched] = 3
        times = lives.cumsum(axis=1)
        unit, turn = np.nonzero(times < np.minimum(age + LEAD_DAYS + 1 - time_of_sale, stays)[:, None])
        days, usage = (times[unit, turn] + time_of_sale[unit]).astype(int), times[unit, turn] * rate[unit]
        columns = {"unit_id": unit, "failure_date": sold[unit] + days, "usage": usage.round(), "mode": mode}
        failures.append(pl.DataFrame(columns | {"covered": (days <= AGE_LIMIT) & (usage <= USAGE_LIMIT)}))
    return Drawn(
        pl.DataFrame({"unit_id": np.arange(units), "sale_date": sold}),
        pl.DataFrame({"age_days": 365, "usage": (365 * rate[units:]).round()}),
        pl.concat(failures),
    )


@cache
def true_policy(mode: str) -> wc.Policy:
    _, scale, shape = MODES[mode]
    return wc.age_replacement(wc.distribution("weibull", scale=scale, shape=shape), **COSTS)


def one_run(seed: int) -> list[list[bool | None]]:
    drawn = draw(seed, 5000, 500)
    results, outcomes = drawn.results(maintenance=dict.fromkeys(MODES, COSTS)), []
    for mode in MODES:
        row, truth = results.maintenance.filter(mode=mode, policy="age").row(0, named=True), true_policy(mode)
        given, stock = row["interval"] is not None, results.spares.filter(mode=mode)["stock"]
        held = [
            None if value is None else given and row[f"{name}_lower"] <= value <= row[f"{name}_upper"]
            for name, value in (
                ("interval", truth.interval),
                ("cost_rate", truth.interval and truth.cost_rate),
            )
        ]
        outcomes.append([given, *held, *(stock.to_numpy() >= drawn.demand(mode))])
    return outcomes


def study(share: float) -> str:
    outcomes = np.array(repeat("maintenance", one_run, 60, share), dtype=float)
    header = ["mode", "runs", "an age is given", "its limits hold", "the cost rate's hold"]
    rows = [
        [
            f"{mode}: {driver}, shape {shape}",
            len(outcomes),
            *("" if np.isnan(s) else f"{s:.0%}" for s in shares),
        ]
        for (mode, (driver, _, shape)), shares in zip(MODES.items(), outcomes.mean(axis=0), strict=True)
    ]
    return table([*header, "stock lasts: inside", "outside", "all"], rows)
