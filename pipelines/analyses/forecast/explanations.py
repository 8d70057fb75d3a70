"""`forecast_effects`: what the model found, as numbers and in plain words."""

import calendar
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from itertools import pairwise

import numpy as np

from estimators.arrays import ratio
from estimators.changing_lag import mean_lag
from estimators.intervals import z_score
from estimators.rates.costs import CostFit
from estimators.rates.effects import Comparison, Jump, jumps, runs_of
from estimators.rates.fit import RateFit
from estimators.timeline import Calendar
from pipelines.analyses.forecast.records import record_findings
from pipelines.analyses.signals.fixes import compared, fixes_of
from pipelines.analyses.signals.watch import Watch, watches
from pipelines.analyses.tables import Part, texts
from pipelines.analyses.wording import against_in_words, months_in_words, times_in_words
from pipelines.config.alerts import Fix
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL

# The forecast uses every term. To be named, a change must be at least so large on the log scale.
_LEAST_CHANGE = {"step": 0.1, "drift": 0.02, "batch": 0.2, "shift": 0.1}
_LEAST_SEASON, _SEASON_Z = 1.25, 3.5
_LEAST_INFLATION, _LEAST_PRICE_STEP = 0.005, 0.03
_NOTABLE_CURVE_ERROR = 0.1
_DEFECT = (
    " The forecast gives them an age curve of their own, but cannot know how many of them have the defect: "
    "their accruals show what is at stake. The lifetime curves mix them with the others, so at late ages "
    "those are not the curves of a sound unit."
)
_UNDER_WAY = (
    " It may not be over: the limits allow for a little more of it, and the reserve does not. If the rise is "
    "here to stay, the reserve is too low."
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


def explanations(book: Book, fit: RateFit, fixes: Sequence[Fix], confidence: float) -> Iterator[Part]:
    found = (
        [(ALL, each) for each in _prices(fit.costs, book.triangle.calendar, confidence)] if fit.costs else []
    )
    lags = set()
    yield from record_findings(book)
    for watch in watches(book, fit):
        product, reporting = watch.product, watch.layout.product.reporting
        for effect in _defects(watch):
            found.append((product, effect))
            yield Finding("warning", "batch_defect", effect.description + _DEFECT, product, effect.mode)
        for worn, description in watch.wear_outs:
            found.append(
                (product, _Effect(watch.label_of(worn.row), "wear_out", description, worn.size.ratio))
            )
        changes = [*_quality(watch, fixes, confidence), *_shifts(watch, confidence)]
        found += [(product, effect) for effect in (*changes, *_seasons(watch), *_stops(watch))]
        if changed := {effect.mode for effect in changes if effect.kind in ("step", "drift")}:
            yield from _old_quality(watch, changed)
        for effect, under_way in _bursts(watch):
            found.append((product, effect))
            message = effect.description + _UNDER_WAY * under_way
            yield Finding("warning" if under_way else "info", "forecast_burst", message, product, effect.mode)
        for fall in watch.falls:
            yield Finding("warning" if fall.recent else "info", "claims_put_off", fall.description, product)
        yield from _in_doubt(watch)
        if reporting.source not in lags:
            lags.add(reporting.source)
            for effect in _lag_changes(watch):
                found.append((ALL if reporting.pooled else product, effect))
                message = f"{effect.description} The curves and the forecasts allow for that."
                yield Finding("info", "lag_changed", message, found[-1][0])
    for product, effect in found:
        columns = {
            name: np.array([value], "datetime64[D]") if isinstance(value, date) else value
            for name, value in asdict(effect).items()
        }
        yield "forecast_effects", columns | {"product": texts([product])}


def _quality(watch: Watch, fixes: Sequence[Fix], confidence: float) -> Iterator[_Effect]:
    effects, made, order = watch.effects, watch.made, np.arange(len(watch.batch_months))

    def effect(jump: Jump, kind: str, found: Comparison, words: str) -> _Effect:
        change = against_in_words(found.observed, found.expected)
        limits, month = found.limits(confidence), watch.batch_day(jump.place)
        return _Effect(
            watch.label_of(jump.row),
            kind,
            words.format(f"{month:%B %Y}", change),
            found.ratio,
            *limits,
            month,
        )

    steps = [each for each in effects.jumps("step", _LEAST_CHANGE["step"]) if 0 < each.place < len(order)]
    for jump in steps:
        modes = effects.modes_of(jump.row)
        # A stated fix is judged on its own months, and has the same size here.
        stated = [
            each
            for each in fixes_of(watch, fixes)
            if (each.modes == modes).all()
            and each.after.any()
            and abs(int(each.after.argmax()) - jump.place) <= 1
        ]
        end = min((x.place for x in steps if x.row == jump.row and x.place > jump.place), default=len(order))
        found = (
            compared(watch, stated[0])
            if stated
            else effects.of_batches(modes, (order >= jump.place) & (order < end))
        )
        yield effect(jump, "step", found, f"Units {made} since {{}} claim {{}}.")
    for jump in (
        each for each in effects.jumps("batch", _LEAST_CHANGE["batch"]) if 0 < each.place < len(order)
    ):
        found = effects.of_batches(effects.modes_of(jump.row), order == jump.place)
        yield effect(jump, "batch", found, f"Units {made} in {{}} claim {{}}, against earlier production.")
    for jump in effects.jumps("drift", _LEAST_CHANGE["drift"]):
        factor, half = effects.yearly_drift(effects.modes_of(jump.row)), z_score(confidence) * jump.error
        words = f"Units claim {times_in_words(factor)} for each year later that they were {made}."
        yield _Effect(
            watch.label_of(jump.row), "drift", words, factor, factor * np.exp(-half), factor * np.exp(half)
        )


def _shifts(watch: Watch, confidence: float) -> Iterator[_Effect]:
    for jump in watch.effects.jumps("shift", _LEAST_CHANGE["shift"]):
        found, month = watch.effects.of_shift(jump), watch.period_day(jump.place)
        change = against_in_words(found.observed, found.expected)
        words = f"Since {month:%B %Y}, units of all ages claim {change}."
        lower, upper = found.ratio * np.exp(z_score(confidence) * jump.error * np.array([-1, 1]))
        yield _Effect(watch.label_of(jump.row), "shift", words, found.ratio, lower, upper, month)


def _defects(watch: Watch) -> Iterator[_Effect]:
    for defect in watch.defects:
        description = defect.description
        if defect.too_young:
            description += (
                " Later units are too young to tell, and the reserve allows that they may be like them."
            )
        yield _Effect(
            watch.label_of(defect.region.row),
            "defect",
            description,
            defect.size.ratio,
            np.nan,
            np.nan,
            *defect.months,
        )


def _in_doubt(watch: Watch) -> Iterator[Finding]:
    """Says why the limits are wide, where two readings of the claims both have weight and are far apart."""
    product = watch.effects.product
    if len(product.readings) < 2 or product.readings[1].weight < 0.15:
        return
    first, second = product.claims_to_come()[:2]
    regions = set(product.readings[0].regions) ^ set(product.readings[1].regions)
    if abs(first - second) > 0.2 * max(first, second) and regions:
        region = min(regions, key=lambda each: (each.kind, each.row, each.batches))
        what = "a campaign" if region.kind == "campaign" else "a defect of some batches"
        message = (
            f"The claims cannot yet tell how far {what} explains a rise. The two likeliest readings leave "
            f"{min(first, second):,.0f} and {max(first, second):,.0f} claims to come, and the limits allow "
            "for both. State any campaign under [forecast] bursts, and any fix under [[fixes]]."
        )
        yield Finding("warning", "forecast_in_doubt", message, watch.product, watch.label_of(region.row))


def _old_quality(watch: Watch, changed: set[str]) -> Iterator[Finding]:
    """Only early production has reached the late ages, so there a curve shows its quality alone."""
    curve, fleet = watch.effects.curve_totals()
    errors = {ALL: float(ratio(curve.sum() - fleet.sum(), fleet.sum()))}
    if abs(errors[ALL]) < _NOTABLE_CURVE_ERROR:
        by_row = {watch.label_of(row): float(error) for row, error in enumerate(ratio(curve - fleet, fleet))}
        errors = {mode: error for mode, error in by_row.items() if mode in changed - {ALL}}
    for mode, error in errors.items():
        if abs(error) >= _NOTABLE_CURVE_ERROR:
            message = (
                "Quality has changed, and only older units have reached the late ages. At its end, the curve "
                f"by age is therefore about {abs(error):.0%} too {'high' if error > 0 else 'low'} for the "
                "units sold as a whole. The reserve allows for the change. For what a batch will claim, read "
                "its accrual."
            )
            yield Finding("warning" if mode == ALL else "info", "old_quality", message, watch.product, mode)


def _seasons(watch: Watch) -> Iterator[_Effect]:
    posterior, axes, rows = watch.effects.product.readings[0].posterior, watch.layout.axes, watch.layout.rows
    columns = posterior.design.columns("season")
    sizes, errors = posterior.coefficients[: rows + 1], posterior.errors[: rows + 1]
    if rows == 1:
        sizes, errors = sizes.sum(axis=0, keepdims=True), errors.max(axis=0, keepdims=True)
    logs, names = (
        posterior.design.logs(sizes * columns)[:, -12:],
        (axes.months[-12:] + axes.month_of_year) % 12 + 1,
    )
    for row in np.flatnonzero(np.sqrt((ratio(sizes, errors)[:, columns] ** 2).sum(axis=1)) > _SEASON_Z):
        if axes.past > 12 and (swing := float(np.exp(np.ptp(logs[row])))) > _LEAST_SEASON:
            high, low = (
                calendar.month_name[names[each]] for each in (logs[row].argmax(), logs[row].argmin())
            )
            words = f"Claims follow the seasons: {swing:.1f} times as many in {high} as in {low}."
            yield _Effect(watch.label_of(int(row) - 1 if row else None), "season", words, swing)


def _stops(watch: Watch) -> Iterator[_Effect]:
    unit = "months" if watch.calendar.monthly else "days"
    stops = watch.layout.product.stops.items()
    for mode, (age, usage) in (each for each in stops if each[0] in watch.layout.mix.modes):
        limits = [f"an age of {age:,} {unit}"] * (age < np.inf) + [f"a usage of {usage:,.0f}"] * (
            usage < np.inf
        )
        label = watch.effects.part.modes[mode] if watch.named_modes else ALL
        yield _Effect(label, "stop", f"Claims stop at {' or '.join(limits)}, and so does the forecast.", 0.0)


def _bursts(watch: Watch) -> Iterator[tuple[_Effect, bool]]:
    effects = watch.effects
    for row, months in watch.bursts_by_row(effects.bursts):
        for start, end in runs_of(months):
            found, span = effects.of_months(effects.modes_of(row), start, end), watch.months_of(start, end)
            due = f"{found.expected:,.0f} were" if found.expected >= 1.5 else "hardly any were"
            description = (
                f"A burst {months_in_words(*span)}: {found.observed:,.0f} claims where {due} due. "
                "It is taken for a single event, such as a campaign, and is not projected."
            )
            under_way = end == len(months) and not effects.stated_bursts[row or 0, start:end].all()
            yield (
                _Effect(watch.label_of(row), "burst", description, found.ratio, np.nan, np.nan, *span),
                under_way,
            )


def _lag_changes(watch: Watch) -> Iterator[_Effect]:
    reporting, dates = watch.layout.product.reporting, watch.calendar
    unit, digits = ("months", 1) if dates.monthly else ("days", 0)
    for start, delays in zip(reporting.lag.starts[1:], pairwise(reporting.lag.delays), strict=True):
        (new, old), month = (
            map(mean_lag, delays),
            dates.day_of(reporting.last_report + 1 - start).replace(day=1),
        )
        now, before = (f"{each:.{digits}f}" for each in (new, old))
        change = f"take {now} {unit.removesuffix('s' * (now == '1'))} to arrive, not {before}"
        if now == before:
            change = f"arrive in another pattern, though still in {now} {unit} on average"
        description = f"Claims for failures since {month:%B %Y} {change}."
        yield _Effect(ALL, "lag", description, new / old if old else np.nan, first_month=month)


def _prices(costs: CostFit, dates: Calendar, confidence: float) -> Iterator[_Effect]:
    """The changes that all products and modes share."""

    def sizes(jump: Jump) -> tuple[float, float, float]:
        size, half = np.exp(jump.log_size), np.exp(z_score(confidence) * jump.error)
        return size, size / half, size * half

    rows = len(costs.logs)
    for jump in (
        each for each in jumps(costs.posterior, rows, "inflation", _LEAST_INFLATION) if each.row is None
    ):
        words = (
            f"Prices {'rise' if jump.log_size > 0 else 'fall'} by {abs(np.expm1(jump.log_size)):.1%} a year."
        )
        if costs.stated_inflation is not None:
            words += f" The forecasts use the stated {costs.stated_inflation:.1%}."
        yield _Effect(ALL, "inflation", words, *sizes(jump))
    for jump in (
        each for each in jumps(costs.posterior, rows, "shift", _LEAST_PRICE_STEP) if each.row is None
    ):
        month = dates.first_days(costs.months[jump.place]).item()
        words = f"Since {month:%B %Y}, a claim costs {times_in_words(float(np.exp(jump.log_size)))}."
        yield _Effect(ALL, "price", words, *sizes(jump), month)
    if abs(change := costs.development.remaining[0]) > _LEAST_PRICE_STEP:
        words = f"After its report, credits and adjustments make a claim cost {times_in_words(1 + change)}."
        yield _Effect(ALL, "credits", words, 1 + change)
