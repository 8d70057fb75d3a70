"""Coverage of the limits of the parametric models, on simulated fleets with a survey."""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import polars as pl

import warranty_curves as wc
from benchmarks.calibration.runs import repeat
from benchmarks.markdown import table
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import simulate

# Independent fleets go through the pipeline together, as products with a survey each, to share its set-up.
FLEETS_PER_RUN = 10
AGE_LIMIT, USAGE_LIMIT, PLANT_RATIO = 365, 12_000, 0.7

SEAL, BEARING = Mode("seal", "age", 1.4, 2500), Mode("bearing", "usage", 2.0, 40_000)
WEAK_SEAL, WEAK_BEARING = replace(SEAL, shape=0.8, scale=3000), replace(BEARING, scale=22_000)
FUSE, FILTER = Mode("fuse", "age", 1.0, 900, repeats=True), Mode("filter", "usage", 1.6, 16_000, repeats=True)


@dataclass(frozen=True)
class Figure:
    label: str
    table: str
    column: str
    mode: Mode
    truth: float


def weibull_figures(*modes: Mode) -> list[Figure]:
    return [
        Figure(label, "fits", column, mode, truth)
        for mode in modes
        for label, column, truth in (
            ("Weibull shape", "shape", mode.shape),
            ("B10 life", "b10", mode.scale * (-np.log(0.9)) ** (1 / mode.shape)),
        )
    ]


@dataclass(frozen=True)
class Scenario:
    label: str
    fleets: int
    product: Product
    figures: list[Figure]
    mean_lag: float = 0.0
    missing_readings: float = 0.0
    two_plants: bool = False


def _product(units: int, survey: int, *modes: Mode, quality_variance: float = 0.0) -> Product:
    return Product("", units, modes, AGE_LIMIT, USAGE_LIMIT, survey=survey, quality_variance=quality_variance)


SCENARIOS = (
    Scenario(
        "4,000 units, survey of 600", 1000, _product(4000, 600, SEAL, BEARING), weibull_figures(SEAL, BEARING)
    ),
    Scenario(
        "20,000 units, survey of 150, reporting lag, 20% of readings missing",
        1000,
        _product(20_000, 150, WEAK_SEAL, WEAK_BEARING),
        weibull_figures(WEAK_SEAL, WEAK_BEARING),
        mean_lag=25,
        missing_readings=0.2,
    ),
    Scenario(
        f"2 plants of 2,000 units, one lasting {PLANT_RATIO} times as long",
        500,
        _product(2000, 150, SEAL, BEARING),
        [
            Figure("life ratio", "segment_effects", "life_ratio", mode, PLANT_RATIO)
            for mode in (SEAL, BEARING)
        ],
        two_plants=True,
    ),
    Scenario(
        "3,000 units of unequal quality, repeat claims, survey of 300",
        500,
        _product(3000, 300, FUSE, FILTER, quality_variance=1.0),
        [
            Figure("constant rate", "claim_processes", "rate", FUSE, 1 / FUSE.scale),
            Figure("power-law shape (no trend)", "claim_processes", "shape", FUSE, FUSE.shape),
            Figure("power-law shape", "claim_processes", "shape", FILTER, FILTER.shape),
            Figure("power-law scale", "claim_processes", "scale_parameter", FILTER, FILTER.scale),
        ],
    ),
)


def simulated_fleet(scenario: Scenario, seed: int, fleets: int, **settings: Any) -> wc.Results:
    """Sold over a year and seen after 18 months. The products are named 0, 1, ..."""
    products = [replace(scenario.product, name=f"{number}/A") for number in range(fleets)]
    if scenario.two_plants:
        modes = tuple(replace(mode, scale=mode.scale * PLANT_RATIO) for mode in scenario.product.modes)
        products += [replace(scenario.product, name=f"{number}/B", modes=modes) for number in range(fleets)]
    design = FleetDesign(tuple(products), date(2023, 1, 1), 365, date(2024, 6, 30))
    drawn = simulate(
        replace(design, mean_lag=scenario.mean_lag, missing_readings=scenario.missing_readings), seed
    )
    name = pl.col("product").str.split("/")
    usual = {
        "warranty": {"age_limit_days": AGE_LIMIT, "usage_limit": USAGE_LIMIT},
        "analysis": {"segments": ["plant"] if scenario.two_plants else []},
        "models": {"distributions": [] if scenario.figures[0].table != "fits" else ["weibull"]},
    }
    return wc.estimate(
        drawn.sales.with_columns(product=name.list.first(), plant=name.list.last()),
        drawn.claims,
        drawn.survey.with_columns(product=name.list.first()),
        as_of=design.end,
        **usual | settings,
    )


def one_run(number: int, seed: int) -> np.ndarray:
    """(figures, fleets, 2): whether the limits held the truth, and the estimate over the truth."""
    scenario = SCENARIOS[number]
    fleet = simulated_fleet(scenario, 100_000 * (number + 1) + seed, FLEETS_PER_RUN)
    results = []
    for figure in scenario.figures:
        rows = getattr(fleet, figure.table).filter(
            pl.col("product") != "(all)", mode=figure.mode.name, scale=figure.mode.driver
        )
        value, lower, upper = (rows[figure.column + end].to_numpy() for end in ("", "_lower", "_upper"))
        # A fleet with no estimate has NaN limits, and so counts as not covered.
        results.append(
            np.column_stack([(lower <= figure.truth) & (figure.truth <= upper), value / figure.truth])
        )
    return np.array(results)


def study(share: float) -> str:
    rows = []
    for number, scenario in enumerate(SCENARIOS):
        run = partial(one_run, number)
        results = np.concatenate(
            repeat(scenario.label, run, scenario.fleets // FLEETS_PER_RUN, share), axis=1
        )
        for index, (figure, result) in enumerate(zip(scenario.figures, results, strict=True)):
            coverage, bias = result[:, 0].mean(), np.nanmedian(result[:, 1]) - 1
            fleet = ("", "") if index else (scenario.label, f"{len(result):,}")
            rows.append([*fleet, figure.label, figure.mode.driver, f"{bias:+.1%}", f"{coverage:.1%}"])
    return table(["fleet", "runs", "estimate", "scale", "median bias", "coverage"], rows)
