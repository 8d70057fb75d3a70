"""Do the prediction limits hold, and is the forecast closer than a Weibull fit or chain ladder?"""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from benchmarks.calibration.forecast_peers import chain_ladder_forecast, nevada_chart, weibull_forecast
from benchmarks.calibration.runs import estimated, repeat
from benchmarks.markdown import table
from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.labels import ALL
from pipelines.months import add_months
from pipelines.simulation.design import FleetDesign, Mode, Product
from pipelines.simulation.fleet import SimulatedFleet, simulate

# Reading a fleet costs more than forecasting it, so each holds several independent products.
FLEETS, PRODUCTS = 50, 8

_CAR = Product(
    "Car",
    units=20_000,
    modes=(
        Mode("Wear", "usage", 2.0, 90_000, cost=600, cost_spread=0.8),
        Mode("Ageing", "age", 1.5, 6_000, cost=200),
        Mode("Electronics", "age", 0.8, 30_000, cost=300, repeats=True),
    ),
    age_limit_days=730,
    usage_limit=24_000,
    median_usage=14_000,
    survey=600,
    quality_variance=0.3,
)
_PLAIN = Product("Plain", 20_000, (Mode("Any", "age", 1.3, 4_000),), age_limit_days=730)
_MANY_MODES = tuple(
    Mode(f"Mode {n}", "age", shape, 730 / 0.012 ** (1 / shape), cost=100 + 50 * n)
    for n, shape in enumerate(np.linspace(0.7, 2.2, 12))
)


@dataclass(frozen=True)
class Scenario:
    name: str
    months: int
    product: Product = _CAR
    mean_lag: float = 30
    dated_share: float = 1.0
    monthly: bool = False
    named_modes: bool = True
    spread: float = 0.0  # of the factors on each production month's and each reporting month's claims

    def design(self) -> FleetDesign:
        start = date(2022, 1, 1)
        days = (add_months(start, self.months) - start).days
        products = tuple(replace(self.product, name=f"P{n}") for n in range(PRODUCTS))
        end = date.fromordinal(start.toordinal() + days - 1)
        return FleetDesign(products, start, days, end, 20, self.mean_lag, self.dated_share)


SCENARIOS = (
    Scenario("Young", 10),
    Scenario("Mature", 36),
    Scenario("Young, one Weibull mode, no lag or usage limit", 10, _PLAIN, 0),
    Scenario("Mature, one Weibull mode, no lag or usage limit", 36, _PLAIN, 0),
    Scenario("Young, no survey", 10, replace(_CAR, survey=0)),
    Scenario("Young, ages in months", 10, monthly=True),
    Scenario("Young, 10% of sale dates known", 10, dated_share=0.1),
    Scenario("Young, modes not recorded", 10, named_modes=False),
    Scenario("Young, 12 rare modes, no usage limit", 10, replace(_PLAIN, modes=_MANY_MODES)),
    Scenario("Mature, batches and months vary by 20%", 36, replace(_CAR, units=30_000), spread=0.2),
)


def one_fleet(scenario: Scenario, seed: int) -> list[dict[str, float]]:
    design = scenario.design()
    fleet = simulate(design, seed)
    if scenario.spread:
        fleet = _thinned(fleet, scenario.spread, seed)
    claims = fleet.claims if scenario.named_modes else fleet.claims.drop("mode")
    analysis = {"time_step": "month"} if scenario.monthly else {}
    results = estimated(replace(fleet, claims=claims), design, analysis=analysis)
    tables = {"forecasts": results.forecasts, "reserves": results.reserves}
    return [_scored(product, scenario, design, fleet, tables) for product in design.products]


def _scored(
    product: Product, scenario: Scenario, design: FleetDesign, fleet: SimulatedFleet, tables: dict
) -> dict[str, float]:
    sales = fleet.sales.filter(product=product.name)
    own = pl.col("unit_id").is_between(pl.lit(sales["unit_id"][0]), pl.lit(sales["unit_id"][-1]))
    claims, later = fleet.claims.filter(own), fleet.later_claims.filter(own)
    months = tables["forecasts"].filter(product=product.name, mode=ALL)
    month, year = (len(later.filter(pl.col("report_date") < add_months(design.end, n + 1))) for n in (1, 12))
    outcomes = {
        "month": (months.row(0, named=True), "claims", month),
        "year": (months.row(11, named=True), "cumulative_claims", year),
        "reserve": (
            tables["reserves"].filter(product=product.name, mode=ALL).row(0, named=True),
            "cost",
            later["cost"].sum(),
        ),
    }
    scores = {}
    for name, (row, column, actual) in outcomes.items():
        scores[f"{name}_held"] = float(row[f"{column}_lower"] <= actual <= row[f"{column}_upper"])
        scores[f"{name}_above"] = float(actual > row[f"{column}_upper"])
        scores[name] = row[column] / actual - 1
    scores["chance"] = year**-0.5
    # The peers need every sale date.
    if scenario.dated_share == 1:
        limit = 731 / DAYS_PER_MONTH
        lagged = limit + scenario.mean_lag / DAYS_PER_MONTH
        by_report, by_failure = (
            nevada_chart(sales, claims, design.end, x) for x in ("report_date", "failure_date")
        )
        scores["weibull_by_failure"] = weibull_forecast(*by_failure, limit, 12) / year - 1
        scores["weibull_by_report"] = weibull_forecast(*by_report, lagged, 12) / year - 1
        scores["chain_ladder"] = chain_ladder_forecast(by_report[1], lagged, 12) / year - 1
    return scores


def _thinned(fleet: SimulatedFleet, spread: float, seed: int) -> SimulatedFleet:
    """Keeps each claim with a chance that varies with its production month and its reporting month."""
    random = np.random.default_rng([seed, 1])
    units = fleet.sales.select("unit_id", "product", "production_date")
    claims = pl.concat([fleet.claims, fleet.later_claims]).join(units, "unit_id", maintain_order="left")
    kept = np.ones(len(claims))
    for day in ("production_date", "report_date"):
        group = claims.select(pl.struct("product", pl.col(day).dt.truncate("1mo")).rank("dense")).to_series()
        half_range = spread * np.sqrt(3)
        factors = random.uniform(1 - half_range, 1 + half_range, group.max() + 1) / (1 + half_range)
        kept *= factors[group.to_numpy()]
    keep = random.random(len(claims)) < kept
    on_file = len(fleet.claims)
    return replace(
        fleet,
        claims=fleet.claims.filter(keep[:on_file]),
        later_claims=fleet.later_claims.filter(keep[on_file:]),
    )


def _coverage_row(scenario: Scenario, scores: pl.DataFrame) -> list[str]:
    held = [scores[f"{name}_held"].mean() for name in ("month", "year", "reserve")]
    return [
        scenario.name,
        *(f"{share:.0%}" for share in held),
        f"{scores['reserve_above'].mean():.0%}",
        f"{scores['reserve'].median():+.1%}",
    ]


def _error_row(scenario: Scenario, scores: pl.DataFrame) -> list[str]:
    error = scores.select((pl.all() ** 2).mean().sqrt()).row(0, named=True)
    ours, ladder = error["year"], error["chain_ladder"]
    weibull = min(error["weibull_by_failure"], error["weibull_by_report"])
    return [
        scenario.name,
        *(f"{each:.1%}" for each in (error["chance"], ours, weibull, ladder)),
    ]


def study(share: float) -> str:
    coverage, errors = [], []
    for scenario in SCENARIOS:
        fleets = repeat(scenario.name, partial(one_fleet, scenario), FLEETS, share)
        scores = pl.DataFrame([product for fleet in fleets for product in fleet])
        coverage.append(_coverage_row(scenario, scores))
        if "chain_ladder" in scores.columns:
            errors.append(_error_row(scenario, scores))
    runs = len(scores)
    held = [
        "fleet",
        "next month",
        "next 12 months",
        "reserve",
        "cost above the limit",
        "median reserve error",
    ]
    peers = ["fleet", "chance alone", "this model", "Weibull", "chain ladder"]
    return "\n\n".join(
        [
            f"How often the 95% limits held, in {runs} simulated products a row. "
            f"A share near 95% has a standard error of {np.sqrt(0.95 * 0.05 / runs):.1%}.",
            table(held, coverage),
            "Root mean square of the relative error in the next 12 months' claims.",
            table(peers, errors),
        ]
    )
