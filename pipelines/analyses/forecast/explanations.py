"""`forecast_effects`: what the model found, as numbers and in plain words."""

import calendar
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date
from itertools import pairwise

import numpy as np

from estimators.arrays import ratio
from estimators.changing_lag import mean_lag
from estimators.forecast.evidence import GROUPS
from estimators.intervals import z_score
from pipelines.analyses.batches import product_label
from pipelines.analyses.forecast.model import FleetModel, ProductModel
from pipelines.analyses.tables import Part, texts
from pipelines.analyses.wording import months_in_words, times_in_words
from pipelines.config.forecast import Forecast
from pipelines.exposure.fleet import Fleet
from pipelines.findings import Finding
from pipelines.labels import ALL, folded

# The forecast uses every effect that is more likely than not. To be named, one needs these log odds.
_NAMED_LOG_ODDS = 2.5
_LEAST_CHANGE = {"step": 0.05, "drift": 0.02, "batch": 0.2, "shift": 0.05}  # on the log scale
_LEAST_SEASON, _SEASON_Z = 1.25, 1.2
_LEAST_INFLATION, _INFLATION_Z = 0.005, 3.0
_NOTABLE_CURVE_ERROR = 0.1
_DEFECT = (
    " The forecast gives them an age curve of their own, but cannot know how many of them have the defect: "
    "their accruals show what is at stake. The lifetime curves mix "
    "them with the others, so at late ages those are not the curves of a sound unit."
)
_UNDER_WAY = (
    " It may not be over: add what is left of it to the reserve. If the rise is here to stay, the reserve is "
    "too low."
)


@dataclass(frozen=True)
class _Effect:
    mode: str
    kind: str
    description: str
    ratio: float
    ratio_lower: float = np.nan
    ratio_upper: float = np.nan
    first_month: date | None = None
    last_month: date | None = None


def explanations(fleet: Fleet, model: FleetModel, settings: Forecast) -> Iterator[Part]:
    z, named = z_score(fleet.settings.analysis.confidence), len(fleet.groups[0].modes) > 1
    found = [(ALL, effect) for effect in _inflation(model, z)]
    lags = set()
    for each in model.products:
        population = each.setup.records.population
        product, modes = product_label(population, fleet), each.setup.records.modes
        labels = [ALL, *(modes if named else [ALL] * len(modes))]
        whole = labels[: len(each.setup.records.named_modes) + 1]
        effects = *_changes(each, whole, z), *_seasons(each, whole), *_stops(each, whole)
        for effect in _defects(each, whole):
            found.append((product, effect))
            yield Finding("warning", "batch_defect", effect.description + _DEFECT, product, effect.mode)
        found += [(product, effect) for effect in effects]
        if changed := {effect.mode for effect in effects if effect.kind in ("step", "drift")}:
            yield from _old_quality(each, product, changed)
        for effect, under_way in _bursts(each, labels):
            found.append((product, effect))
            message = effect.description + _UNDER_WAY * under_way
            yield Finding("warning" if under_way else "info", "forecast_burst", message, product, effect.mode)
        if population.lag.source not in lags:
            lags.add(population.lag.source)
            for effect in _lag_changes(each):
                found.append((ALL if population.lag.source == ALL else product, effect))
                message = f"{effect.description} The curves and the forecasts allow for that."
                yield Finding("info", "lag_changed", message, found[-1][0])
    for product, effect in found:
        columns = {
            name: np.array([value], "datetime64[D]") if isinstance(value, date) else value
            for name, value in asdict(effect).items()
        }
        yield "forecast_effects", columns | {"product": texts([product])}
    yield from _unused_bursts(model, settings)


def _changes(model: ProductModel, labels: list[str], z: float) -> Iterator[_Effect]:
    fit, cells, first_days = model.fit, model.fit.cells, model.setup.timeline.calendar.first_days
    made = model.setup.records.batches.made
    # Around a defect, these effects only tell its batches from their sound neighbours.
    around = {int(batch) for each in model.setup.records.defects for batch in np.flatnonzero(each.suspect)}
    for kind, least in _LEAST_CHANGE.items():
        span = fit.effects.columns[kind]
        values, odds = fit.posterior.values[:, span], fit.evidence.log_odds[:, span]
        named = (
            fit.picked[:, span]
            & ((odds > _NAMED_LOG_ODDS) | (np.abs(values) > 1.5))
            & (np.abs(values) > least)
        )
        for row, column in np.argwhere(named[: len(labels)]):
            value, place = values[row, column], fit.effects.place[span][column]
            if kind in ("step", "batch") and place in around:
                continue
            half = min(z / np.sqrt(fit.evidence.information[row, span][column]), 10)
            month = (
                None
                if kind == "drift"
                else first_days((cells.months if kind == "shift" else cells.batch_months)[place]).item()
            )
            when, change = _month(month) if month else "", times_in_words(np.exp(value))
            description = {
                "step": f"Units {made} since {when} claim {change}.",
                "drift": f"Units claim {change} for each year later that they were {made}.",
                "batch": f"Units {made} in {when} claim {change}, against those {made} around then.",
                "shift": f"Since {when}, units of all ages claim {change}.",
            }[kind]
            factor, lower, upper = np.exp([value, value - half, value + half])
            yield _Effect(labels[row], kind, description, factor, lower, upper, month)


def _defects(model: ProductModel, labels: list[str]) -> Iterator[_Effect]:
    setup = model.setup
    made = setup.records.batches.made
    for defect in setup.records.defects:
        first, last = setup.timeline.calendar.first_days(
            setup.cells.batch_months[defect.shown][[0, -1]]
        ).tolist()
        description = (
            f"Units {made} {months_in_words(first, last)} wear out early: from an age of about "
            f"{setup.cells.ages[defect.cell]:.0f} months they claim {defect.factor:.1f} times as much as "
            "others of that age."
        )
        if defect.suspect[-1] and not defect.shown[-1]:
            description += " Later units are too young to tell, and are taken to be like them."
        yield _Effect(
            labels[defect.mode + 1], "defect", description, defect.factor, first_month=first, last_month=last
        )


def _old_quality(model: ProductModel, product: str, changed: set[str]) -> Iterator[Finding]:
    """Only early production has reached the late ages, so there a curve shows its quality alone."""
    setup = model.setup
    curve, fleet = model.fit.curve_totals(
        np.diff(setup.edges) * setup.observed[setup.cells.cover], setup.units
    )
    modes = setup.records.named_modes
    curve, fleet = curve[: len(modes)], fleet[: len(modes)]
    errors = {ALL: float(ratio(curve.sum() - fleet.sum(), fleet.sum()))}
    if abs(errors[ALL]) < _NOTABLE_CURVE_ERROR:
        by_mode = zip(modes, ratio(curve - fleet, fleet).tolist(), strict=True)
        errors = {mode: error for mode, error in by_mode if mode in changed}
    for mode, error in errors.items():
        if abs(error) >= _NOTABLE_CURVE_ERROR:
            message = (
                "Quality has changed, and only older units have reached the late ages. At its end, the curve "
                f"by age is therefore about {abs(error):.0%} too {'high' if error > 0 else 'low'} for the "
                "units sold as a whole. The reserve allows for the change. For what a batch will claim, read "
                "its accrual."
            )
            yield Finding("warning" if mode == ALL else "info", "old_quality", message, product, mode)


def _seasons(model: ProductModel, labels: list[str]) -> Iterator[_Effect]:
    fit, group = model.fit, GROUPS.index("season")
    cells, span = fit.cells, fit.cells.axes[2]
    rows = np.flatnonzero(fit.groups[:, group] > _SEASON_Z * fit.evidence.group_error[:, group])
    logs = fit.part("season")[:, span][:, -12:]
    names = [
        calendar.month_name[month % 12 + 1]
        for month in cells.months[: cells.past][-12:] + cells.month_of_year
    ]
    for row in rows[rows < len(labels)]:
        if (swing := float(np.exp(np.ptp(logs[row])))) > _LEAST_SEASON:
            high, low = names[logs[row].argmax()], names[logs[row].argmin()]
            yield _Effect(
                labels[row],
                "season",
                f"Claims follow the seasons: {swing:.1f} times as many in {high} as in {low}.",
                swing,
            )


def _stops(model: ProductModel, labels: list[str]) -> Iterator[_Effect]:
    records = model.setup.records
    unit = "months" if model.setup.timeline.calendar.monthly else "days"
    for label, mode in zip(labels[1:], records.named_modes, strict=True):
        if stop := records.population.stops.get(mode):
            limits = [f"an age of {stop.age:,} {unit}"] if stop.age else []
            limits += [f"a usage of {stop.usage:,.0f}"] if stop.usage else []
            yield _Effect(
                label, "stop", f"Claims stop at {' or '.join(limits)}, and so does the forecast.", 0.0
            )


def _bursts(model: ProductModel, labels: list[str]) -> Iterator[tuple[_Effect, bool]]:
    fit, cells, timeline = model.fit, model.fit.cells, model.setup.timeline
    if not fit.bursts.any():
        return
    of_all = fit.bursts.all(axis=0) & (cells.modes > 1)
    rows = [(0, of_all, cells.by_month.sum(axis=0), fit.usual.sum(axis=0))]
    rows += [
        (mode + 1, fit.bursts[mode] & ~of_all, cells.by_month[mode], fit.usual[mode])
        for mode in range(cells.modes)
    ]
    for row, months, seen, usual in rows:
        for start, end in np.flatnonzero(np.diff(months, prepend=False, append=False)).reshape(-1, 2):
            first, last = timeline.calendar.first_days(cells.months[[start, end - 1]]).tolist()
            claims, due = seen[start:end].sum(), usual[start:end].sum()
            description = (
                f"A burst {months_in_words(first, last)}: {claims:,.0f} claims where {due:,.0f} were due. "
                "It is taken for a single event, such as a campaign, and is not projected."
            )
            stated = cells.stated_bursts[max(row - 1, 0), start:end].all()
            effect = _Effect(
                labels[row],
                "burst",
                description,
                claims / due if due >= 0.5 else np.nan,
                first_month=first,
                last_month=last,
            )
            yield effect, bool(end == cells.past and not stated)


def _lag_changes(model: ProductModel) -> Iterator[_Effect]:
    timeline = model.setup.timeline
    lag, unit, digits = timeline.lag, *(("months", 1) if timeline.calendar.monthly else ("days", 0))
    for start, delays in zip(lag.starts[1:], pairwise(lag.delays), strict=True):
        new, old = map(mean_lag, delays)
        month = timeline.calendar.first_days(
            timeline.calendar.months_at(np.array(timeline.now + 1 - start))
        ).item()
        now, before = (f"{each:.{digits}f}" for each in (new, old))
        change = f"take {now} {unit.removesuffix('s' * (now == '1'))} to arrive, not {before}"
        if now == before:
            change = f"arrive in another pattern, though still in {now} {unit} on average"
        description = f"Claims for failures since {_month(month)} {change}."
        yield _Effect(ALL, "lag", description, new / old if old else np.nan, first_month=month)


def _inflation(model: FleetModel, z: float) -> Iterator[_Effect]:
    if (found := model.inflation) and abs(found.trend) > max(_LEAST_INFLATION, _INFLATION_Z * found.error):
        description = (
            f"Prices {'rise' if found.trend > 0 else 'fall'} by {abs(np.expm1(found.trend)):.1%} a year."
        )
        if model.stated_inflation is not None:
            description += f" The forecasts use the stated {model.stated_inflation:.1%}."
        yield _Effect(
            ALL, "inflation", description, *np.exp(found.trend + z * found.error * np.array([0, -1, 1]))
        )


def _unused_bursts(model: FleetModel, settings: Forecast) -> Iterator[Finding]:
    records = [each.setup.records for each in model.products]
    for number, burst in enumerate(settings.bursts, 1):
        own = [
            each
            for each in records
            if burst.product is None or folded(burst.product) == folded(each.population.product)
        ]
        modes = {folded(mode) for each in own for mode in each.modes}
        # In a backfill, a campaign's own mode has no claims before it begins.
        begun = burst.first_month <= f"{model.schedule.calendar.as_of:%Y-%m}"
        if begun and (not own or (burst.mode is not None and folded(burst.mode) not in modes)):
            unknown = (
                f"no claim has the mode {burst.mode!r}" if own else f"no product is called {burst.product!r}"
            )
            yield Finding(
                "warning",
                "burst_unused",
                f"Burst {number} under [forecast] changes nothing: {unknown}. Check its spelling.",
            )


def _month(day: date) -> str:
    return f"{calendar.month_name[day.month]} {day.year}"
