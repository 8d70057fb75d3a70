"""Fits the forecast's model to a fleet as it was known at some tick: rates, bursts and prices."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from threading import Lock
from weakref import WeakKeyDictionary

import numpy as np

from estimators.arrays import totals
from estimators.bulks import lag_evidence
from estimators.changing_lag import BatchedLag, LagHistory, batched_lag, lag_history
from estimators.forecast.borrowing import borrow
from estimators.forecast.cells import age_edges
from estimators.forecast.costs import Costs, Inflation, Prices, fit_prices
from estimators.forecast.defects import find_defects
from estimators.forecast.rates import SCATTERS, RateFit, search_rates
from estimators.forecast.scatter import common_scatter, few_months_factor, least_scatters, report_scatter
from pipelines.analyses.batches import Calendar
from pipelines.analyses.forecast.records import Records, fleet_records, with_defects_apart
from pipelines.analyses.forecast.schedule import Schedule, schedule_of
from pipelines.analyses.forecast.setup import Setup, setup_of
from pipelines.config.forecast import Forecast
from pipelines.exposure.fleet import Fleet
from pipelines.findings import Finding
from pipelines.labels import ALL

_NOTABLE_SCATTER = 0.05**2


@dataclass(frozen=True, eq=False)
class ProductModel:
    setup: Setup
    fit: RateFit
    prices: Prices | None

    @property
    def borrows(self) -> bool:
        return self.fit.posterior.problem.prior.borrowed is not None

    @cached_property
    def known(self) -> bool:
        """Whether there is anything to go by: exposure of its own, or another product's rates."""
        return bool(self.setup.cells.exposure.any()) or self.borrows


@dataclass(frozen=True, eq=False)
class FleetModel:
    schedule: Schedule
    products: list[ProductModel]
    undivided: list[ProductModel]  # with no defect modelled apart, so that its batches can be compared
    modes: list[str]  # of all products
    scatter: float  # the variance of a month's shock to all products at once
    inflation: Inflation | None  # as estimated; None without costs
    stated_inflation: float | None
    findings: list[Finding]

    @cached_property
    def past(self) -> int:
        """The months of the longest history."""
        return max(each.setup.cells.past for each in self.products)

    @property
    def future_scatter(self) -> float:
        return self.scatter * few_months_factor(self.past)


_MODELS: WeakKeyDictionary[Fleet, tuple[tuple[Forecast, float | None], FleetModel]] = WeakKeyDictionary()
_LOCK = Lock()


def fleet_model(fleet: Fleet, settings: Forecast, inflation: float | None) -> FleetModel:
    """As of the fleet's own day. The stages of a month share one fit, which lasts as long as the fleet."""
    with _LOCK:
        if fleet not in _MODELS or _MODELS[fleet][0] != (settings, inflation):
            records = fleet_records(fleet, Calendar(fleet.as_of, fleet.settings.monthly))
            schedule, findings = schedule_of(fleet, settings, records)
            model = model_at(records, schedule, settings, inflation)
            _MODELS[fleet] = (settings, inflation), replace(model, findings=findings)
        return _MODELS[fleet][1]


def model_at(
    records: Sequence[Records],
    schedule: Schedule,
    settings: Forecast,
    inflation: float | None,
    sound: Container[Records] = (),
) -> FleetModel:
    """From what was known at the schedule's start. The `sound` are not searched for defects."""
    monthly, modes = schedule.calendar.monthly, sorted({mode for each in records for mode in each.modes})
    horizon = int(schedule.calendar.ticks_to_end(schedule.months[-1:])[0])
    ages = (
        max(horizon - each.first_sale if each.age_limit is None else each.age_limit for each in records) + 1
    )
    edges, lags = age_edges(ages, monthly), _lags(records, schedule.now)
    setups = [setup_of(each, schedule, edges, lags[each.population.lag.source], settings) for each in records]
    fits, scatter = _searched(setups)
    undivided, estimated = _settled(setups, fits, modes, inflation)
    for index, (setup, fit) in enumerate(zip(setups, fits, strict=True)):
        if setup.records not in sound and (defects := list(find_defects(fit, setup.units[:-1], len(fits)))):
            apart = with_defects_apart(setup.records, defects, setup.batches[:-1])
            setups[index] = setup_of(apart, schedule, edges, setup.timeline.lag, settings)
            fits[index] = search_rates(setups[index].cells, (0.0, scatter))
    divided = any(each.records.defects for each in setups)
    products = _settled(setups, fits, modes, inflation)[0] if divided else undivided
    return FleetModel(schedule, products, undivided, modes, scatter, estimated, inflation, [])


def _settled(
    setups: Sequence[Setup], searched: Sequence[RateFit], modes: list[str], inflation: float | None
) -> tuple[list[ProductModel], Inflation | None]:
    # A defect is like no mode of another product.
    unused = count(len(modes))
    numbers = [
        np.array(
            [*np.searchsorted(modes, each.records.named_modes), *islice(unused, len(each.records.defects))]
        )
        for each in setups
    ]
    fits = borrow(searched, numbers)
    prices: Sequence[Prices | None] = [None] * len(setups)
    estimated = None
    if any(each.records.population.claims["cost"].count() for each in setups):
        prices, estimated = fit_prices(lambda index: _costs(setups[index], fits[index]), numbers, inflation)
    return [ProductModel(*each) for each in zip(setups, fits, prices, strict=True)], estimated


def _searched(setups: Sequence[Setup]) -> tuple[list[RateFit], float]:
    """The fits and their common scatter. A product is searched again if its scatter proves larger."""
    fits = [search_rates(each.cells) for each in setups]
    scatter = common_scatter(fits)
    least = least_scatters(fits, [_report_scatter(*each) for each in zip(setups, fits, strict=True)], scatter)
    again = [
        (own > fit.groups[0, SCATTERS] + _NOTABLE_SCATTER).any() for fit, own in zip(fits, least, strict=True)
    ]
    for index in np.flatnonzero(again).tolist():
        fits[index] = search_rates(setups[index].cells, least[index])
    return fits, common_scatter(fits) if any(again) else scatter


def _report_scatter(setup: Setup, fit: RateFit) -> tuple[float, float]:
    timeline = setup.timeline
    if timeline.first_open == timeline.past:
        return 0.0, 1.0
    usual = fit.outside_bursts()
    observed = totals(timeline.period_of(setup.claims.reported), usual, timeline.past)
    expected = (fit.usual * ~fit.bursts).sum(axis=0) @ timeline.reported_so_far()
    return report_scatter(observed, expected, setup.records.clustering[0])


def _lags(records: Sequence[Records], now: int) -> dict[str, LagHistory]:
    """By source, as they would have been estimated then."""
    found = {}
    for each in records:
        lag = each.population.lag
        if lag.source in found:
            continue
        found[lag.source] = lag.history
        if now < 0 and (lag.week or isinstance(lag.history, BatchedLag)):
            parts = [other.claims for other in records if lag.source == ALL or other is each]
            failed, reported, *by_date = (
                np.concatenate([getattr(part, name)[part.has_lag & (part.reported <= now)] for part in parts])
                for name in ("failed", "reported", "failure_day", "report_day", "quantity")
            )
            evidence = lag_evidence(*by_date)
            found[lag.source] = (
                batched_lag(failed - now, reported - now, evidence, lag.history.batches - now)
                if isinstance(lag.history, BatchedLag)
                else lag_history(reported - failed, now - failed, evidence, len(lag.recorded), lag.week)
            )
    return found


def _costs(setup: Setup, fit: RateFit) -> Costs:
    claims, counts, timeline = setup.claims, setup.cells.counts, setup.timeline
    years = (claims.failed - timeline.now - 0.5) / timeline.ticks_per_year
    usual = claims.quantity * ~fit.bursts[counts.mode, counts.month]
    return Costs(claims.mode, years, setup.cells.ages[counts.cell], claims.cost, usual)
