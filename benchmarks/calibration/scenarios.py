"""Bias and coverage of the curves under real-world effects, beside what ignoring each effect gives."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial

import numpy as np
import polars as pl

import warranty_curves as wc
from benchmarks.calibration import scenario_designs as designs
from benchmarks.calibration.runs import estimated, repeat
from benchmarks.markdown import table
from estimators.intervals import probability_limits
from pipelines.config.analysis import DAYS_PER_YEAR
from pipelines.simulation.design import FleetDesign, Product
from pipelines.simulation.fleet import SimulatedFleet, simulate

POOLED = dict.fromkeys(("product", "segment", "mode"), "(all)")
CLASS_CUTS = [6000, 12000, 18000, 24000]
PART_POINTS = {
    "long cover": (6000, 12000, 30000),
    "short cover": (2000, 6000, 12000),
    "any mode": (2000, 6000, 12000),
}
# For each label: the estimates, and the same with the effect ignored, as (points, [value, lower, upper]).
Readings = dict[str, tuple[np.ndarray, np.ndarray]]


Estimator = Callable[..., wc.Results]  # takes a fleet, and changes to [warranty] and to [analysis]


def curve(results: wc.Results, scale: str, estimator: str = "moment") -> pl.DataFrame:
    return results.curves.filter(**POOLED, scale=scale, estimator=estimator)


def read(rows: pl.DataFrame, name: str = "cdf") -> np.ndarray:
    prefix = "" if name == "cdf" else f"{name}_"
    return rows.select(name, f"{prefix}lower", f"{prefix}upper").to_numpy()


def both_estimators(scale: str, fleet: wc.Results, naive: wc.Results) -> Readings:
    return {
        name: (read(curve(fleet, scale, name)), read(curve(naive, scale, name))) for name in ("moment", "ml")
    }


def one_usage_rate(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    survey = drawn.survey.with_columns(
        usage=(pl.col("usage") / pl.col("age_days")).mean() * 100, age_days=100
    )
    return both_estimators("usage", estimate(drawn), estimate(replace(drawn, survey=survey)))


def survey_taken_as_exact(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    results, readings = estimate(drawn), {}
    for name in ("moment", "ml"):
        rows = curve(results, "usage", name)
        cdf, se, exposure = rows.select("cdf", "se_known_censoring", "exposure").to_numpy().T
        readings[name] = read(rows), np.column_stack([cdf, *probability_limits(cdf, se, exposure, 0.95)])
    return readings


def no_adjustment(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    """No allowance for lag, and the production date in place of a sale date that no claim gives."""
    stated = drawn.claims.select("unit_id", stated="sale_date").unique()
    sales = drawn.sales.join(stated, "unit_id", "left", maintain_order="left")
    sales = sales.with_columns(pl.coalesce("sale_date", "stated", "production_date")).drop("stated")
    return both_estimators("age", estimate(drawn), estimate(replace(drawn, sales=sales), reporting_lag=False))


def unread_claims_dropped(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    naive = estimate(replace(drawn, claims=drawn.claims.drop_nulls("usage")))
    return both_estimators("usage", estimate(drawn), naive)


def claims_taken_as_independent(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    rows = [
        estimate(each).claim_rates.filter(**POOLED, scale="usage")
        for each in (drawn, replace(drawn, claims=drawn.claims.drop("unit_id")))
    ]
    return {name: (read(rows[0], name), read(rows[1], name)) for name in ("claims_per_unit", "cost_per_unit")}


def one_curve_for_all_classes(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    results = estimate(drawn)
    classes = results.usage_class_curves.filter(product="(all)", mode="(all)", scale="age")
    pooled = read(curve(results, "age"))
    return {f"class {number}": (read(classes.filter(usage_class=number)), pooled) for number in (1, 2)}


def with_longest_terms(drawn: SimulatedFleet, estimate: Estimator) -> wc.Results:
    return estimate(drawn, {"products": {}, "terms": [], **asdict(designs.LONG_COVER)})


def one_cover_for_all_parts(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    both = estimate(drawn), with_longest_terms(drawn, estimate)

    def of(results: wc.Results, label: str, mode: str) -> np.ndarray:
        rows = results.curves.filter(**POOLED | {"mode": mode}, scale="usage", estimator="moment")
        return read(rows.filter(pl.col("t").cast(pl.Int64).is_in(PART_POINTS[label])))

    modes = dict(zip(PART_POINTS, ("engine", "wear", "(all)"), strict=True))
    return {label: (of(both[0], label, mode), of(both[1], label, mode)) for label, mode in modes.items()}


def new_terms_for_all(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    return both_estimators("usage", estimate(drawn), with_longest_terms(drawn, estimate))


def nobody_leaves(drawn: SimulatedFleet, estimate: Estimator) -> Readings:
    sales = drawn.sales.drop("warranty_end_date", "removal_date", strict=False)
    warranty = {"products": {}, "age_limit_days": 730}
    naive = estimate(replace(drawn, sales=sales), warranty)
    return both_estimators("age", estimate(drawn), naive)


def scrapped_on_failing(drawn: SimulatedFleet) -> SimulatedFleet:
    """Each failure ends its unit on that day, even if the claim has not been reported yet."""
    failures = pl.concat([drawn.claims, drawn.later_claims])["unit_id", "failure_date"]
    failures = failures.filter(pl.col("failure_date") <= designs.WRITE_OFFS.end)
    sales = drawn.sales.join(failures, "unit_id", "left", maintain_order="left")
    sales = sales.with_columns(removal_date=pl.coalesce("failure_date", "removal_date"))
    return replace(drawn, sales=sales.drop("failure_date"))


def truth(product: Product, label: str, scale: str, t: float) -> float:
    if label.startswith("class"):
        number = np.searchsorted(CLASS_CUTS, product.usage_rates() * DAYS_PER_YEAR) + 1
        return float(1 - np.exp(-product.hazard_by_rate(scale, t))[number == int(label[-1])].mean())
    if label.endswith("per_unit"):
        price = product.modes[0].cost if label == "cost_per_unit" else 1
        return float(price * product.hazard_by_rate(scale, t).mean())
    return product.true_cdf(scale, t, {"long cover": "engine", "short cover": "wear"}.get(label))


@dataclass(frozen=True)
class Scenario:
    name: str
    design: FleetDesign
    measure: Callable[[SimulatedFleet, Estimator], Readings]
    ignoring: str
    scale: str = "usage"
    points: tuple[int, ...] = (2000, 6000, 12000)
    runs: int = 1000
    workaround_runs: int = 1000  # the workaround is tried on at most so many of them
    settings: dict = field(default_factory=dict)
    on_file: Callable[[SimulatedFleet], SimulatedFleet] = lambda drawn: drawn  # changes the simulated records

    def points_of(self, label: str) -> tuple[int, ...]:
        return PART_POINTS.get(label, self.points)

    def truths(self, label: str) -> np.ndarray:
        return np.array([truth(self.design.products[0], label, self.scale, t) for t in self.points_of(label)])


_BY_AGE = {"scale": "age", "points": (60, 180, 365)}
_FEWER_RUNS = {"runs": 400, "workaround_runs": 20}
SCENARIOS = (
    Scenario("The paper's cars", designs.CARS, one_usage_rate, "every car at the mean rate"),
    Scenario(
        "200,000 cars, survey of 600", designs.MANY_CARS, survey_taken_as_exact, "survey as exact", runs=400
    ),
    Scenario(
        "Young fleet, lag of 30 days", designs.YOUNG_WITH_LAG, no_adjustment, "no lag", "age", (45, 120, 210)
    ),
    *(
        Scenario(
            f"{share:.0%} of sale dates",
            designs.partly_dated(share),
            no_adjustment,
            "production date",
            **_BY_AGE,
        )
        for share in (0.0, 0.1, 0.9)
    ),
    Scenario("10% of sale dates, and lag", designs.partly_dated(0.1, 30), no_adjustment, "both", **_BY_AGE),
    Scenario(
        "Usage classes",
        designs.CARS,
        one_curve_for_all_classes,
        "one curve for all",
        "age",
        (120, 240, 365),
        settings={"usage_classes": CLASS_CUTS},
    ),
    Scenario(
        "Repeat claims, uneven quality",
        designs.REPEATING_CARS,
        claims_taken_as_independent,
        "claims independent",
    ),
    Scenario("10% without a reading", designs.UNREAD_CARS, unread_claims_dropped, "those claims dropped"),
    Scenario(
        "Terms by component",
        designs.BY_COMPONENT,
        one_cover_for_all_parts,
        "longest terms for all",
        points=(2000, 6000, 12000, 30000),
        **_FEWER_RUNS,
    ),
    Scenario(
        "A change of terms",
        designs.CHANGED_TERMS,
        new_terms_for_all,
        "new terms for all",
        points=(6000, 12000, 30000),
        **_FEWER_RUNS,
    ),
    Scenario(
        "Removals and end dates",
        designs.REMOVALS,
        nobody_leaves,
        "all stay 730 days",
        "age",
        (180, 365, 730),
        **_FEWER_RUNS,
    ),
    Scenario(
        "Removals, and failures that end the unit",
        designs.WRITE_OFFS,
        nobody_leaves,
        "all stay 730 days",
        "age",
        (180, 365, 730),
        on_file=scrapped_on_failing,
        **_FEWER_RUNS,
    ),
)


def one_run(number: int, seed: int) -> Readings:
    scenario = SCENARIOS[number]
    analysis = {f"{scenario.scale}_grid": list(scenario.points), **scenario.settings}
    drawn = scenario.on_file(simulate(scenario.design, 10_000 * number + seed))

    as_it_is = cache(lambda: estimated(drawn, scenario.design, analysis=analysis))

    def estimate(fleet: SimulatedFleet, warranty: dict | None = None, **changes: object) -> wc.Results:
        if seed >= scenario.workaround_runs or (fleet is drawn and not (warranty or changes)):
            return as_it_is()
        return estimated(fleet, scenario.design, warranty=warranty or {}, analysis=analysis | changes)

    # A workaround's curve may end early; it is then carried on flat.
    return {
        label: (right, np.pad(naive, ((0, len(right) - len(naive)), (0, 0)), "edge"))
        for label, (right, naive) in scenario.measure(drawn, estimate).items()
    }


def study(share: float) -> str:
    header = ["scenario", "runs", "estimate", "at", "bias, %", "coverage, %"]
    rows = [row for number in range(len(SCENARIOS)) for row in scenario_rows(number, share)]
    return table([*header, "effect ignored", "its bias, %", "its coverage, %"], rows)


def scenario_rows(number: int, share: float) -> Iterator[list[str]]:
    scenario = SCENARIOS[number]
    results = repeat(scenario.name, partial(one_run, number), scenario.runs, share)
    unit = "days" if scenario.scale == "age" else "miles"
    for label in results[0]:
        at = " / ".join(f"{t:,}" for t in scenario.points_of(label)) + f" {unit}"
        true = scenario.truths(label)
        bias, coverage = _judged(np.array([run[label][0] for run in results]), true)
        naive = _judged(np.array([run[label][1] for run in results[: scenario.workaround_runs]]), true)
        figures = [_listed(bias, "+.1f"), _listed(coverage, ".1f")]
        ignored = [scenario.ignoring, _listed(naive[0], "+.0f"), _listed(naive[1], ".0f")]
        yield [scenario.name, f"{len(results):,}", label, at, *figures, *ignored]


def _judged(readings: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    value, lower, upper = readings.transpose(2, 0, 1)
    return value.mean(axis=0) / true - 1, ((lower <= true) & (true <= upper)).mean(axis=0)


def _listed(shares: np.ndarray, style: str) -> str:
    return " / ".join(format(100 * share, style) for share in shares)
