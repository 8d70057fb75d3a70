"""Does the reserve hold when quality, prices, the season or the lag change, and in a campaign?"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

import warranty_curves as wc
from benchmarks.calibration.forecast_fleets import (
    AGE_LIMIT_DAYS,
    AS_OF,
    USAGE_LIMIT,
    Campaign,
    ChangingFleet,
    Defect,
    Effects,
    simulate,
)
from benchmarks.calibration.runs import repeat
from benchmarks.markdown import table

FLEETS = 100


@dataclass(frozen=True)
class Scenario:
    name: str
    effects: Effects
    kinds: tuple[str, ...] = ()  # of `forecast_effects`, that should be found
    young: bool = False

    def fleet(self, seed: int) -> ChangingFleet:
        """Each scenario has seeds of its own."""
        seed += 10_000 * (SCENARIOS.index(self) + 1)
        return simulate(self.effects, *((30_000, 10) if self.young else (100_000, 36)), seed)


def _scenarios(young: bool) -> list[Scenario]:
    """In a young fleet, the changes are more recent."""
    base = Effects(step_months=5, lag_months=4) if young else Effects()
    ago = 5 if young else 7
    listed = [
        ("Nothing changes", {}, ()),
        ("A fix halved the rate", {"step": 0.5}, ("step",)),
        ("The rate doubled", {"step": 2}, ("step",)),
        ("Quality drifts by 15% a year", {"drift": 0.15}, ("drift",)),
        ("Prices rise by 6% a year", {"inflation": 0.06}, ("inflation",)),
        ("A campaign on 2% of the units", {"campaign": Campaign(0.02, ago)}, ("burst",)),
        ("A campaign on 10%", {"campaign": Campaign(0.1, ago)}, ("burst",)),
        ("A campaign on 10%, in the last two months", {"campaign": Campaign(0.1, 2)}, ("burst",)),
        ("The mean lag went from 25 to 60 days", {"new_lag": 60}, ("lag",)),
        ("A mode is three times as common in summer", {"season": 3}, ("season",)),
        (
            "The fix, the prices and the season",
            {"step": 0.5, "inflation": 0.06, "season": 3},
            ("step", "inflation", "season"),
        ),
    ]
    if not young:
        three = {"drift": -0.08, "campaign": Campaign(0.05, 4.5, 3, "Recall"), "new_lag": 45, "lag_months": 3}
        listed += [
            ("8% better a year, a recall and a new lag of 45 days", three, ("drift", "burst", "lag")),
            (
                "One mode 30% better, and Pareto costs of index 2",
                {"step": 0.7, "only": "Wear", "cost_tail": 2},
                ("step",),
            ),
        ]
    return [Scenario(name, replace(base, **changes), kinds, young) for name, changes, kinds in listed]


_FIRST_BUILDS = Effects(campaign=Campaign(0.1, 3.3, 3, built=(36, 33)))
SCENARIOS = (
    *_scenarios(young=False),
    *_scenarios(young=True),
    Scenario("A campaign on 10% of the three oldest batches", _FIRST_BUILDS, ("burst",)),
    Scenario(
        "Half of the three oldest batches wear out early",
        Effects(defect=Defect((36, 33), 0.5, 30)),
        ("defect",),
    ),
    Scenario(
        "A third of two later batches wear out early", Effects(defect=Defect((22, 20), 0.3, 18)), ("defect",)
    ),
)


def one_fleet(scenario: Scenario, seed: int) -> dict[str, float]:
    fleet = scenario.fleet(seed)
    warranty = {"age_limit_days": AGE_LIMIT_DAYS, "usage_limit": USAGE_LIMIT}
    results = wc.estimate(
        fleet.sales, fleet.claims, fleet.survey, as_of=AS_OF, warranty=warranty, resources={"threads": 1}
    )
    reserve, actual = results.reserves.row(0, named=True), fleet.later_claims["cost"].sum()
    kinds = set(results.forecast_effects["kind"])
    later = (
        fleet.later_claims.filter(mode="Cooling").group_by(month=pl.col("report_date").dt.month_start()).len()
    )
    monthly = results.forecasts.filter(mode="Cooling").head(12).join(later, "month")
    return {
        "error": reserve["cost"] / actual - 1,
        "held": float(reserve["cost_lower"] <= actual <= reserve["cost_upper"]),
        "width": (reserve["cost_upper"] - reserve["cost_lower"]) / reserve["cost"],
        "found": float(kinds >= set(scenario.kinds)),
        "invented": float(bool(kinds - set(scenario.kinds))),
        "monthly": float((monthly["claims"] / monthly["len"] - 1).abs().mean()),
    }


def _row(scenario: Scenario, share: float) -> list[str]:
    scores = pl.DataFrame(repeat(scenario.name, partial(one_fleet, scenario), FLEETS, share))
    mean = scores.mean().row(0, named=True)
    return [
        scenario.name,
        f"{mean['error']:+.1%}",
        f"{np.sqrt((scores['error'] ** 2).mean()):.1%}",
        f"{mean['held']:.0%}",
        f"{scores['width'].median():.0%}",
        f"{mean['monthly']:.0%}",
        f"{mean['found']:.0%}" if scenario.kinds else "",
        f"{mean['invented']:.0%}",
    ]


def study(share: float) -> str:
    header = [
        "mean error",
        "RMS error",
        "limits held",
        "median width",
        "Cooling by month",
        "all named",
        "another named",
    ]
    parts = []
    for young, label in ((False, "mature fleets"), (True, "young fleets")):
        rows = [_row(each, share) for each in SCENARIOS if each.young == young]
        parts.append(table([f"{max(round(FLEETS * share), 2)} {label} a row", *header], rows))
    return "\n\n".join(parts)
