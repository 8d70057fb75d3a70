"""`forecasts` and `reserves`, per product and in total."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from estimators.arrays import Floats, ratio
from estimators.forecast.limits import whole_claims
from estimators.forecast.outlook import Outlook, pooled
from pipelines.exposure.fleet import Fleet
from pipelines.labels import ALL
from pipelines.results.outlook.caveats import caveats
from pipelines.results.outlook.product_outlook import ProductOutlook, product_outlook
from pipelines.results.outlook.reported import reported_claims
from pipelines.results.outlook.rows import product_label, row_labels
from pipelines.results.outlook.schedule import Schedule, schedule_of
from pipelines.results.tables import Part, Tables, as_tables, texts

_ENDINGS = ("", "_lower", "_upper")


def forecast_tables(fleet: Fleet) -> Tables:
    schedule, findings = schedule_of(fleet)
    usual_cost = _usual_cost(fleet)
    products = [product_outlook(population, schedule, usual_cost) for population in fleet.products]
    tables = as_tables(
        [*_all_rows(fleet, schedule, products), *findings, *caveats(fleet, schedule, products)]
    )
    return tables | {"reported_claims": reported_claims(fleet, schedule.calendar)}


def _usual_cost(fleet: Fleet) -> tuple[float, float] | None:
    if not fleet.has_costs:
        return None
    claims = pl.concat([each.claims.select("cost", "quantity") for each in fleet.products])
    share, size = pl.col("quantity") / pl.col("quantity").sum(), pl.col("cost").abs()
    return claims.select(size=(share * size).sum(), square=(share * size**2).sum()).row(0)


def _all_rows(fleet: Fleet, schedule: Schedule, products: list[ProductOutlook]) -> Iterator[Part]:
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
    measures: dict[str, Outlook],
    members: Sequence[ProductOutlook],
    schedule: Schedule,
) -> Iterator[Part]:
    populations, calendar, rows = [each.population for each in members], schedule.calendar, [*modes.values()]
    confidence = populations[0].axes.config.analysis.confidence
    months = schedule.months[schedule.months <= max(schedule.last_months[p.product] for p in populations)]
    # With nothing exposed there is no rate, and a 0 would pass for one.
    known = 1.0 if any(each.exposed for each in members) else np.nan

    forecasts: dict[str, Floats] = {}
    reserves: dict[str, Floats] = {}
    for name in ("claims", "cost"):
        values = np.full((3, len(rows), len(schedule.spans)), np.nan)
        if outlook := measures.get(name):
            limits = outlook.limits(schedule.spans, confidence)
            # Without credits, no part of what is to come can be more than the whole.
            whole = np.where(np.isclose(outlook.value, outlook.size).all(axis=1), limits[1][:, -1], np.inf)
            for part in (schedule.each_month, schedule.cumulative):
                limits[1][:, part] = np.minimum(limits[1][:, part], whole[:, None])
            if name == "claims":
                most = outlook.value + outlook.room
                limits = whole_claims(outlook.value, limits[0], np.minimum(limits[1], most))
            values = np.array([outlook.value, *limits])[:, rows] * known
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
