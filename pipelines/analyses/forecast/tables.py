"""`forecasts`, `reserves` and `reported_claims`, and what a reader must know before relying on them."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio
from estimators.forecast.limits import whole_claims
from estimators.forecast.prediction import Forecast, pooled
from estimators.forecast.triangle import with_total
from pipelines.analyses.batches import Calendar, column, modes_of, product_label, row_labels, since_report
from pipelines.analyses.forecast.product import ProductForecast, product_forecast
from pipelines.analyses.forecast.schedule import Schedule, schedule_of
from pipelines.analyses.tables import Part, Tables, as_tables, texts
from pipelines.config.forecast import Forecast as ForecastSettings
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.findings import Finding
from pipelines.labels import ALL

_FEW_CLAIMS = 30
_MUCH_EXTRAPOLATED, _SOME_EXTRAPOLATED = 0.25, 0.01
_ENDINGS = ("", "_lower", "_upper")


def caveats(
    fleet: Fleet, schedule: Schedule, products: list[ProductForecast], horizon: int
) -> Iterator[Finding]:
    if schedule.now < 0:
        message = (
            "Ages count in months and this month is not over, so the forecasts rest on the claims reported "
            "before it. The rest of the month is forecast in proportion to its days."
        )
        yield Finding("info", "forecast_part_month", message)
    for each in products:
        yield from _product_caveats(each, product_label(each.population, fleet), horizon)


def _product_caveats(forecast: ProductForecast, product: str, horizon: int) -> Iterator[Finding]:
    if not forecast.exposed:
        message = (
            "No forecast or reserve: no unit has been in service long enough for a claim to be on file. "
            "Totals over products count nothing for it."
        )
        yield Finding("error", "no_forecast", message, product)
        return
    if forecast.population.terms.age_limit is None:
        message = (
            f"There is no age limit, so the reserve counts only the claims reported in the next {horizon} "
            "months. State the limit under [warranty], or set horizon_months under [forecast]."
        )
        yield Finding("warning", "forecast_horizon", message, product)
    if forecast.claims_used < _FEW_CLAIMS:
        message = (
            f"The forecasts rest on few claims ({forecast.claims_used:.0f}). Go by their limits, not by the "
            "expected values. With no claim, the upper limit assumes a constant rate."
        )
        yield Finding("warning", "forecast_few_claims", message, product)
    claims = forecast.measures["claims"]
    share = claims.modelled[0, -1] / claims.value[0, -1] if claims.value[0, -1] else 0.0
    if share > _MUCH_EXTRAPOLATED:
        message = (
            f"{share:.0%} of the claims in the reserve fall at ages that few or no units have reached. Their "
            "rates continue each mode's trend; the limits cannot allow for wear-out that is yet to show."
        )
        yield Finding("warning", "forecast_extrapolated", message, product)
    if forecast.usage_unknown and share > _SOME_EXTRAPOLATED:
        message = (
            "Neither a survey nor the claims' readings say when units pass the usage limit, so the reserve "
            "is too high at ages not yet observed. Add a [survey], or state a distribution under [usage]."
        )
        yield Finding("warning", "forecast_usage_unknown", message, product)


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


def forecast_tables(fleet: Fleet, forecast: ForecastSettings) -> Tables:
    schedule, findings = schedule_of(fleet, forecast)
    usual_cost = _usual_cost(fleet)
    products = [product_forecast(population, schedule, usual_cost) for population in fleet.products]
    tables = as_tables(
        [
            *_all_rows(fleet, schedule, products),
            *findings,
            *caveats(fleet, schedule, products, forecast.horizon_months),
        ]
    )
    return tables | {"reported_claims": reported_claims(fleet, schedule.calendar)}


def _usual_cost(fleet: Fleet) -> tuple[float, float] | None:
    if not fleet.has_costs:
        return None
    claims = pl.concat([each.claims.select("cost", "quantity") for each in fleet.products])
    share, size = pl.col("quantity") / pl.col("quantity").sum(), pl.col("cost").abs()
    return claims.select(size=(share * size).sum(), square=(share * size**2).sum()).row(0)


def _all_rows(fleet: Fleet, schedule: Schedule, products: list[ProductForecast]) -> Iterator[Part]:
    modes = [ALL, *sorted({mode for each in products for mode in each.modes})]
    row_of = {mode: row for row, mode in enumerate(modes)}
    places = [np.array([0, *(row_of[mode] for mode in each.modes)]) for each in products]
    totals = {
        name: pooled([each.measures[name] for each in products], places, len(modes))
        for name in products[0].measures
    }
    shown = {mode: row_of[mode] for mode in fleet.groups[0].modes}
    yield from _rows(ALL, shown, totals, products, schedule)
    for each in products:
        if product_label(each.population, fleet) != ALL:
            shown = {mode: row for row, mode in enumerate(row_labels(each.population, each.modes, fleet))}
            yield from _rows(each.population.product, shown, each.measures, [each], schedule)


def _rows(
    product: str,
    modes: dict[str, int],
    measures: dict[str, Forecast],
    members: Sequence[ProductForecast],
    schedule: Schedule,
) -> Iterator[Part]:
    populations, calendar, rows = [each.population for each in members], schedule.calendar, [*modes.values()]
    confidence = populations[0].axes.settings.analysis.confidence
    months = schedule.months[schedule.months <= max(schedule.last_months[p.product] for p in populations)]
    # With nothing exposed there is no rate, and a 0 would pass for one.
    known = 1.0 if any(each.exposed for each in members) else np.nan

    forecasts: dict[str, Floats] = {}
    reserves: dict[str, Floats] = {}
    for name in ("claims", "cost"):
        values = np.full((3, len(rows), len(schedule.spans)), np.nan)
        if forecast := measures.get(name):
            limits = forecast.limits(schedule.spans, confidence)
            # Without credits, no part of what is to come can be more than the whole.
            whole = np.where(np.isclose(forecast.value, forecast.size).all(axis=1), limits[1][:, -1], np.inf)
            for part in (schedule.each_month, schedule.cumulative):
                limits[1][:, part] = np.minimum(limits[1][:, part], whole[:, None])
            if name == "claims":
                most = forecast.value + forecast.room
                limits = whole_claims(forecast.value, limits[0], np.minimum(limits[1], most))
            values = np.array([forecast.value, *limits])[:, rows] * known
        planned = values[..., schedule.with_plan] if schedule.plans else values * np.nan
        series = {
            name: values[..., schedule.each_month],
            f"cumulative_{name}": values[..., schedule.cumulative],
            f"{name}_with_plan": planned,
        }
        for label, each in series.items():
            forecasts |= {label + end: each[i, :, : len(months)].ravel() for i, end in enumerate(_ENDINGS)}
        reserves |= {name + end: values[i, :, -1] for i, end in enumerate(_ENDINGS)}
        reserves[f"unreported_{name}"] = values[0, :, schedule.unreported]

    labels, claims = texts(modes), measures["claims"]
    keys = {
        "product": product,
        "mode": labels.repeat(len(months)),
        "month": np.tile(calendar.first_days(months), len(rows)),
    }
    yield "forecasts", keys | forecasts
    about = {
        "units": sum(each.units for each in members),
        "extrapolated_share": ratio(claims.modelled, claims.value)[rows, -1].clip(0, 1),
        "last_month": calendar.first_days(
            np.full(len(rows), max(schedule.last_in_field[p.product] for p in populations))
        ),
        "to_end_of_warranty": all(p.terms.age_limit is not None for p in populations),
    }
    yield "reserves", {"product": product, "mode": labels, **reserves, **about}
