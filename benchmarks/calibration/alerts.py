"""Do false alarms stay within the setting, and is a bad batch found in time?"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from benchmarks.calibration.runs import estimated, repeat
from benchmarks.markdown import table
from pipelines.config.forecast import Alerts
from pipelines.months import add_months
from pipelines.simulation.design import BadBatch, FleetDesign, Mode, Product
from pipelines.simulation.fleet import SimulatedFleet, simulate

QUIET_FLEETS, QUIET_PRODUCTS = 25, 8
BAD_FLEETS, BAD_PRODUCTS = 40, 4
POWER = 0.8

_START, _SALE_DELAY, _LAG = date(2022, 1, 1), 20, 30
_BATCH_UNITS = 5_000
_ONE_PERCENT_A_YEAR = Mode("Watched", "age", 1.0, 36_525)
_SETTINGS = (Alerts(), Alerts(tolerated_ratio=1.0), Alerts(tolerated_ratio=1.0, false_alarm_rate=0.5))


def _other_modes(count: int, share_failed: float) -> tuple[Mode, ...]:
    """Early failures and wear-out; each fails the same share of units in two years."""
    return tuple(
        Mode(f"Mode {n}", "age", shape, 730 / share_failed ** (1 / shape), repeats=n % 2 == 0)
        for n, shape in enumerate(np.linspace(0.6, 2.2, count))
    )


def _design(product: Product, copies: int, months: int, dated_share: float = 1.0) -> FleetDesign:
    days = (add_months(_START, months) - _START).days
    products = tuple(replace(product, name=f"P{n}") for n in range(copies))
    return FleetDesign(products, _START, days, _START + timedelta(days - 1), _SALE_DELAY, _LAG, dated_share)


def _alerts(
    drawn: SimulatedFleet, design: FleetDesign, by_sale_month: bool = False, **settings: Any
) -> pl.DataFrame:
    if by_sale_month:
        drawn = replace(drawn, sales=drawn.sales.drop_nulls("sale_date").drop("production_date"))
        settings["analysis"] = {"time_step": "month"}
    return estimated(drawn, design, **settings).alerts


@dataclass(frozen=True)
class Quiet:
    name: str
    dated_share: float = 1.0
    by_sale_month: bool = False


QUIET = (
    Quiet("Production months"),
    Quiet("Sale months, ages in months", by_sale_month=True),
    Quiet("Production months, 10% of sale dates known", dated_share=0.1),
)


def false_alarms(scenario: Quiet, seed: int) -> list[int]:
    """For each setting, the number of products that ever raised an alert."""
    product = Product("", 24_000, _other_modes(8, 0.04), age_limit_days=730, quality_variance=0.5)
    design = _design(product, QUIET_PRODUCTS, 36, scenario.dated_share)
    drawn = simulate(design, seed)
    return [
        _alerts(drawn, design, scenario.by_sale_month, alerts=each.model_dump())["product"].n_unique()
        for each in _SETTINGS
    ]


@dataclass(frozen=True)
class Bad:
    factor: float
    modes: int
    earlier_months: int


BAD = (Bad(3, 5, 12), Bad(3, 20, 12), Bad(3, 5, 3), Bad(2, 5, 12))


def months_to_alert(scenario: Bad, seed: int) -> list[int]:
    """For each product that found its bad batch: calendar months from that batch's month to the alert."""
    batch = BadBatch(add_months(_START, scenario.earlier_months), _ONE_PERCENT_A_YEAR.name, scenario.factor)
    modes = (_ONE_PERCENT_A_YEAR, *_other_modes(scenario.modes - 1, 0.005))
    # Later production has no bearing on this batch's test, so none is simulated.
    made = scenario.earlier_months + 1
    product = Product("", _BATCH_UNITS * made, modes, age_limit_days=730, bad_batch=batch)
    # At this month end the batch has been in service for 5.8 months on average.
    design = replace(_design(product, BAD_PRODUCTS, made), end=add_months(batch.month, 7) - timedelta(1))
    alerts = _alerts(simulate(design, seed), design).filter(mode=batch.mode, production_month=batch.month)
    fired = pl.col("first_fired").dt
    return alerts.select((fired.year() - batch.month.year) * 12 + fired.month() - batch.month.month)[
        :, 0
    ].to_list()


def _marked(share: float, met: bool) -> str:
    return f"{share:.1%}" if met else f"{share:.1%} (missed)"


def study(share: float) -> str:
    quiet_rows, bad_rows = [], []
    for quiet in QUIET:
        fleets = repeat(quiet.name, partial(false_alarms, quiet), QUIET_FLEETS, share)
        quiet_runs = len(fleets) * QUIET_PRODUCTS
        rates = zip(np.sum(fleets, axis=0) / quiet_runs, _SETTINGS, strict=True)
        quiet_rows.append(
            [quiet.name, *(_marked(rate, rate <= each.false_alarm_rate) for rate, each in rates)]
        )
    for bad in BAD:
        fleets = repeat(str(bad), partial(months_to_alert, bad), BAD_FLEETS, share)
        months, bad_runs = np.concatenate(fleets), len(fleets) * BAD_PRODUCTS
        found = len(months) / bad_runs
        early = [f"{(months <= month).sum() / bad_runs:.1%}" for month in (4, 5)]
        # The target is stated for a tripled rate.
        met = found >= POWER or bad.factor < 3
        bad_rows.append([f"{bad.factor:g}", bad.modes, bad.earlier_months, *early, _marked(found, met)])
    settings = [f"rate {each.false_alarm_rate:g}, ratio {each.tolerated_ratio:g}" for each in _SETTINGS]
    found_by = [f"by {months} months" for months in (3.8, 4.8, 5.8)]
    return "\n\n".join(
        [
            f"The share of {quiet_runs} simulated products with no bad batch that raised any alert in 36 "
            "months, with 8 modes. It must stay within `false_alarm_rate`. The defaults come first.",
            table(["batches", *settings], quiet_rows),
            f"The share of {bad_runs} simulated products whose bad batch was flagged, by its mean time in "
            f"service. Batches have {_BATCH_UNITS:,} units and the mode's usual rate is 1% a year. The "
            f"target is {POWER:.0%} within 6 months at 3 times that rate.",
            table(["times the usual rate", "modes", "earlier batches", *found_by], bad_rows),
        ]
    )
