"""Do false signals stay within the settings, are real problems found in time, and are they explained?"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from zlib import crc32

import numpy as np
import polars as pl

import warranty_curves as wc
from benchmarks.calibration.runs import Result, repeat
from benchmarks.calibration.signal_fleets import FACTORS, WATCHED, Design, Drawn, simulate
from benchmarks.markdown import table

PRODUCTS = 10  # in each simulated fleet
_MONTHS_SAMPLED = 2

_SMALL = Design(units=2_500)
QUIET = {
    "Nothing changes": (_SMALL, 4),
    "Two modes are 3 times as common in summer": (replace(_SMALL, summer=3), 4),
    "The same, and a fix halves one of them": (replace(_SMALL, summer=3, step=(18, 0.5)), 4),
    "A campaign on 2% of the units": (replace(_SMALL, campaign=(26, 0.02)), 4),
    "The mean lag goes from 25 to 60 days": (replace(_SMALL, lag=(25, 26, 60)), 4),
    "The mean lag goes from 60 to 20 days": (replace(_SMALL, lag=(60, 26, 20)), 4),
    "Summers and a shorter lag; 20,000 units a month for 18 months": (
        Design(18, 20_000, summer=3, lag=(60, 10, 20)),
        3,
    ),
}


def false_signals(design: Design, seed: int) -> tuple[int, int]:
    """The products that raised an alert, and the new watches at two month ends of the last year."""
    drawn, alerted, watches = simulate(design, PRODUCTS, seed), set(), 0
    campaign = design.day(design.campaign[0]).item(), design.day(design.campaign[0] + 2).item()
    true = (
        (pl.col("kind") == "burst") & pl.col("first_month").is_between(*campaign) & bool(design.campaign[1])
    )
    for back in (0, 1 + 3 * seed % 11):
        signals = drawn.results((design.day(design.months - back) - 1).item()).signals.filter(~true)
        alerted |= set(signals.filter(level="alert")["product"])
        watches += len(signals.filter("is_new", level="watch"))
    return len(alerted), watches


def _apart(design: Design, seed: int, factors: bool = False) -> Iterator[Drawn]:
    """A fleet for each product. In one fleet, the same problem in all of them would be one signal."""
    return (simulate(design, 1, seed * PRODUCTS + number, factors) for number in range(PRODUCTS))


def _batch(factor: float, earlier: int) -> Design:
    """At its end, the bad batch has been in service for 5.8 months on average."""
    return Design(months=earlier + 7, bad=(earlier, 1, factor))


BAD = {
    "A batch with twice the rate, after 12 months of production": (_batch(2, 12), "batch", 15),
    "A batch with 3 times the rate, after 12 months": (_batch(3, 12), "batch", 15),
    "A batch with 3 times the rate, after 3 months": (_batch(3, 3), "batch", 4),
    "A batch with 3 times the rate, after 20 months, with summers": (
        replace(_batch(3, 20), summer=3),
        "batch",
        4,
    ),
    "The rate doubled 9 months ago": (Design(months=27, step=(18, 2)), "step", 4),
    "A drift of 15% a year in 200,000 units over 36 months": (
        Design(units=5_556, drift=0.15),
        "drift",
        6,
    ),
}


def found(design: Design, kind: str, seed: int) -> tuple[int, ...]:
    """The products whose problem is listed, is an alert, and is listed as one signal of the right kind."""
    of_products = (x.results().signals.with_columns(product=n) for n, x in enumerate(_apart(design, seed)))
    signals = pl.concat(of_products).filter(mode=WATCHED)
    if kind == "batch":
        signals = signals.filter(
            pl.lit(design.day(design.bad[0]).item()).is_between("first_month", "last_month")
        )
    else:
        signals = signals.filter(pl.col("kind").is_in(["step", "drift"]))
    named = signals.filter(pl.len().over("product") == 1, kind=kind)
    return tuple(each["product"].n_unique() for each in (signals, signals.filter(level="alert"), named))


_TWO_BAD_MONTHS = Design(months=20, bad=(12, 2, 2))
CAUSES = {
    "One plant of three has 4 times the rate": replace(_TWO_BAD_MONTHS, bad=(12, 2, 4), bad_plant=True),
    "All units have twice the rate": _TWO_BAD_MONTHS,
    "The same, and one plant is always twice as bad": replace(_TWO_BAD_MONTHS, usual_plant=2),
}


def causes(design: Design, seed: int) -> tuple[int, int, int]:
    """The signals of the bad months, those that name any cause, and those whose first is the first plant."""
    results = (each.results(alerts={"factors": list(FACTORS)}) for each in _apart(design, seed, True))
    counts = np.sum([_causes_named(design, each) for each in results], axis=0)
    return tuple(counts.tolist())


def _causes_named(design: Design, results: wc.Results) -> tuple[int, int, int]:
    first, last = (design.day(design.bad[0] + later).item() for later in (0, 1))
    signals = results.signals.filter(
        pl.col("first_month") <= last, pl.col("last_month") >= first, mode=WATCHED
    )
    named = results.signal_causes.filter(rank=1).drop_nulls("factor").join(signals, "signal_id")
    return len(signals), len(named), len(named.filter(factor="plant", value="0"))


FIXES = {
    "Halves the rate, 12 months ago": (replace(_SMALL, months=24, step=(12, 0.5)), 10),
    "Does nothing, 6 months ago": (replace(_SMALL, months=18, step=(12, 1.0)), 10),
    "Halves the rate, 9 months ago, with summers and a longer lag": (
        replace(_SMALL, months=30, step=(21, 0.5), summer=3, lag=(25, 22, 60)),
        30,
    ),
}


def fix_outcomes(design: Design, seed: int) -> tuple[int, int]:
    """The products whose limits hold the true ratio, and those whose fix is said to have worked."""
    fix = {"name": "Fix", "mode": WATCHED, "built_from": design.day(design.step[0]).item()}
    effects = simulate(design, PRODUCTS, seed).results(fixes=[fix]).fix_effects
    held = (effects["ratio_lower"] <= design.step[1]) & (effects["ratio_upper"] >= design.step[1])
    return int(held.sum()), len(effects.filter(verdict="worked"))


def _fleets(name: str, run: Callable[[int], Result], fleets: int, share: float) -> list[Result]:
    """Each row has seeds of its own, and none that the thresholds were set on."""
    return repeat(name, partial(_from_seed, run, crc32(name.encode(), 1)), fleets, share)


def _from_seed(run: Callable[[int], Result], first: int, number: int) -> Result:
    return run(first + number)


def _percent(share: float) -> str:
    return f"{share:.0%}"


def quiet_table(share: float) -> str:
    rows, sums = [], np.zeros(3)
    for name, (design, fleets) in QUIET.items():
        runs = _fleets(name, partial(false_signals, design), fleets, share)
        products, (alerts, watches) = len(runs) * PRODUCTS, np.sum(runs, axis=0)
        rows.append(
            [name, products, _percent(alerts / products), f"{watches} in {products * _MONTHS_SAMPLED} months"]
        )
        sums += products, alerts, watches
    # One design has too few watches to give a rate.
    yearly = sums[2] / sums[0] * 12 / _MONTHS_SAMPLED
    rows.append(["All of these", int(sums[0]), f"{sums[1] / sums[0]:.1%}", f"{yearly:.2f} a year"])
    return table(["no bad batch", "products", "ever a false alert", "false watches"], rows)


def power_table(share: float) -> str:
    rows = []
    for name, (design, kind, fleets) in BAD.items():
        runs = _fleets(name, partial(found, design, kind), fleets, share)
        rows.append([name, len(runs) * PRODUCTS, *map(_percent, np.mean(runs, axis=0) / PRODUCTS)])
    return table(["problem", "products", "listed", "as an alert", "as one signal of its kind"], rows)


def cause_table(share: float) -> str:
    rows = []
    for name, design in CAUSES.items():
        signals, named, plant = np.sum(_fleets(name, partial(causes, design), 6, share), axis=0)
        first = _percent(plant / signals) if design.bad_plant else ""
        rows.append([name, signals, _percent(named / signals), first])
    return table(["for two months", "signals", "a cause is named", "that plant is first"], rows)


def fix_table(share: float) -> str:
    rows = []
    for name, (design, fleets) in FIXES.items():
        runs = _fleets(name, partial(fix_outcomes, design), fleets, share)
        held, worked = np.mean(runs, axis=0) / PRODUCTS
        rows.append([name, len(runs) * PRODUCTS, _percent(held), _percent(worked)])
    return table(["the fix", "products", "95% limits hold the ratio", 'verdict "worked"'], rows)


def study(share: float) -> str:
    return "\n\n".join(part(share) for part in (quiet_table, power_table, cause_table, fix_table))
