"""How earlier forecasts fared: `backtests`, and the outcomes in `reported_claims`."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints
from estimators.forecast.limits import whole_claims
from estimators.forecast.to_come import with_total
from pipelines.analyses.batches import Calendar, column, modes_of, product_label, row_labels, since_report
from pipelines.analyses.forecast.group_forecasts import GroupForecast, group_forecasts, limit_columns
from pipelines.analyses.forecast.model import FleetModel, ProductModel, model_at
from pipelines.analyses.forecast.schedule import Schedule, Targets
from pipelines.analyses.tables import Part, texts
from pipelines.config.forecast import Forecast
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.findings import Finding
from pipelines.labels import ALL

_MONTHS_BACK = (3, 6, 12)
# One outcome in twenty falls outside sound limits. A miss is one that chance would give this seldom, over all
# products and forecasts together, and that is large enough to matter.
_FALSE_MISS_CHANCE, _LEAST_MISS = 0.02, 0.1
_LEAST_CLAIMS = 30  # behind a forecast; with fewer, its own warning said not to rely on it


def backtests(fleet: Fleet, model: FleetModel, settings: Forecast) -> Iterator[Part]:
    confidence = fleet.settings.analysis.confidence
    strict = max(1 - _FALSE_MISS_CHANCE / (len(_MONTHS_BACK) * len(fleet.whole_groups())), confidence)
    misses: dict[str, list[str]] = {}
    # Records with a defect were replaced by divided ones, so only those without are among these.
    sound = {each.setup.records for each in model.products}
    for months in _MONTHS_BACK:
        schedule = model.schedule.earlier(months)
        records = [each.setup.records for each in model.undivided]
        records = [each for each in records if each.batches.units_by_age[:, -schedule.now :].any()]
        if not any((each.claims.reported <= schedule.now).any() for each in records):
            break
        targets = Targets({"reserve": 1}, np.ones(months), np.zeros(0, dtype=np.int64), {})
        day = schedule.calendar.last_days(schedule.months[:1] - 1)
        for group in group_forecasts(
            fleet, model_at(records, schedule, settings, model.stated_inflation, sound), targets
        ):
            actual = group.summed([_outcomes(each, schedule) for each, _ in group.members]).T
            columns = {"product": group.product, "mode": texts(group.labels), "months_back": months}
            columns["forecast_as_of"] = day.repeat(len(group.labels))
            for name, outcome in zip(("claims", "cost"), actual, strict=True):
                found = _estimates(group, name, confidence)
                columns |= limit_columns(name, found)
                held = (found[1] <= outcome + 1e-9) & (outcome - 1e-9 <= found[2])
                columns[f"{name}_within"] = None if np.isnan(found).all() else held
            columns["actual_claims"] = np.rint(actual[0]).astype(np.int64)
            yield "backtests", columns | {"actual_cost": actual[1] if "cost" in group.measures else None}
            if miss := _miss(group, actual[:, 0], strict):
                misses.setdefault(group.product, []).append(f"from {day[0]} it {miss}")
        del group  # it holds the whole model, while the next is fitted
    for product, each in misses.items():
        message = (
            f"Tried on past months, the forecast missed by more than its limits allow: {'; '.join(each)}. "
            "Today's forecast has learnt from those claims, but its limits may be too narrow as well. See "
            "what the forecast found for what changed, and allow a margin if it could happen again."
        )
        yield Finding("warning", "forecast_missed", message, product)


def _estimates(group: GroupForecast, measure: str, confidence: float) -> Floats:
    found = group.estimates(measure, confidence)[..., 0]
    if measure == "claims":
        found[1:] = whole_claims(*found)
    return found


def _outcomes(model: ProductModel, schedule: Schedule) -> Floats:
    """(modes, 2): the claims and cost since, of the units that the forecast covered."""
    records, last = model.setup.records, schedule.calendar.ticks_to_end(schedule.months[-1])
    claims = records.claims
    since = claims.quantity * (
        (claims.sold <= schedule.now) & (claims.reported > schedule.now) & (claims.reported <= last)
    )
    return np.column_stack(
        [counted((len(records.modes),), (claims.mode,), since * each) for each in (1.0, claims.cost)]
    )


def _miss(group: GroupForecast, actual: Floats, confidence: float) -> str | None:
    if sum(model.setup.cells.by_month.sum() for model, _ in group.members) < _LEAST_CLAIMS:
        return None
    for name, outcome in zip(("claims", "cost"), actual, strict=True):
        value, lower, upper = _estimates(group, name, confidence)[:, 0]
        if (outcome < lower or outcome > upper) and abs(outcome - value) > _LEAST_MISS * abs(value):
            off = f" ({outcome / value - 1:+.0%})" if value > 0 else ""
            expected = f"{value:,.0f} claims" if name == "claims" else f"a cost of {value:,.0f}"
            return f"expected {expected}, and {outcome:,.0f} came{off}"
    return None


def reported_claims(fleet: Fleet, calendar: Calendar) -> pl.DataFrame:
    """By month of sale too, because a forecast covers only the units sold before it was made."""
    months_ago = [
        np.array(
            [calendar.months_ago(column(each.claims, ticks)) for ticks in ("in_service", since_report())]
        )
        for each in fleet.products
    ]
    # Only the months that occur get a place, so that one stray date costs no memory.
    occurs = np.bincount(np.concatenate(months_ago, axis=None)) > 0
    first_days, place = calendar.first_days(-np.flatnonzero(occurs)), occurs.cumsum() - 1
    row_of = {mode: row for row, mode in enumerate(fleet.groups[0].modes)}
    pooled, parts = np.zeros((len(row_of), 2, len(first_days), len(first_days))), []
    for population, months in zip(fleet.products, months_ago, strict=True):
        labels, sums = _reported_by(population, fleet, place[months], len(first_days))
        pooled[[row_of[label] for label in labels]] += sums
        if product_label(population, fleet) != ALL:
            parts.append(_reported_rows(population.product, labels, sums, first_days))
    table = pl.concat([_reported_rows(ALL, list(row_of), pooled, first_days), *parts])
    return table if fleet.has_costs else table.with_columns(cost=pl.lit(None, pl.Float64))


def _reported_by(population: Population, fleet: Fleet, places: Ints, months: int) -> tuple[list[str], Floats]:
    claims, (modes, mode) = population.claims, modes_of(population)
    quantity = column(claims, "quantity").astype(float)
    amounts = (quantity, quantity * column(claims, pl.col("cost").fill_null(0)))
    sums = [counted((len(modes), months, months), (mode, *places), each) for each in amounts]
    labels = row_labels(population, modes, fleet)
    return labels, with_total(np.stack(sums, axis=1))[: len(labels)]


def _reported_rows(product: str, labels: list[str], sums: Floats, first_days: np.ndarray) -> pl.DataFrame:
    row, sold, reported = np.nonzero(sums[:, 0])
    return pl.DataFrame(
        {
            "mode": pl.Series(labels).gather(row),
            "sale_month": first_days[sold],
            "month": first_days[reported],
            "claims": sums[row, 0, sold, reported].astype(np.int64),
            "cost": sums[row, 1, sold, reported],
        }
    ).with_columns(product=pl.lit(product))
