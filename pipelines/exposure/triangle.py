"""The only place that builds a triangle: from a month's fleet, and the sales that are planned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints, narrow, totals
from estimators.stays import Stays
from estimators.timeline import LONG_AGO, Calendar, Reporting
from estimators.triangle import (
    NEXT_BATCH,
    NEXT_UNIT,
    PLANNED,
    SOLD,
    UNDATED_BATCH,
    UNRECORDED,
    Claims,
    Product,
    Triangle,
    Units,
)
from pipelines.config.forecast import Forecast
from pipelines.exposure.axes import ticks_between
from pipelines.exposure.cohorts import NEVER
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.known import ENTITY
from pipelines.exposure.plans import planned_sales
from pipelines.exposure.population import Population
from pipelines.exposure.record_changes import (
    RecordChange,
    record_ends,
    record_starts,
    renamed_modes,
    unrecorded_sales,
)
from pipelines.findings import Finding
from pipelines.labels import ALL, UNSPECIFIED
from pipelines.progress import counted

# Production months are used when at least these shares of the units have one, and of the claims have a unit.
_TRACED_SHARE, _LINKED_SHARE = 0.8, 0.95
# The reading of a younger unit is mostly its delivery, or rounding.
_READING_DAYS, _READING_MONTHS = 14, 2
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Book:
    """A month's triangle, with what was allowed for in building it.

    The triangle's claims are those of the fleet's products, in their order.
    """

    triangle: Triangle
    changes: Sequence[RecordChange]
    findings: Sequence[Finding]
    named_products: bool  # Otherwise the one product has results only as "(all)".
    named_modes: bool  # Likewise.

    def label(self, product: int) -> str:
        return self.triangle.products[product].name if self.named_products else ALL


def build_triangle(fleet: Fleet, forecast: Forecast, attributes: Sequence[str] = ()) -> Book:
    """`attributes` are further columns of the units and claims, such as factors, that set groups apart.

    The legal entity always does, if the units have one.
    """
    attributes = [*attributes, *{ENTITY}.intersection(fleet.products[0].units.columns) - {*attributes}]
    calendar, populations = Calendar(fleet.as_of, fleet.settings.monthly), fleet.products
    modes = populations[0].mode_labels or [UNSPECIFIED]
    plans, findings = planned_sales([each.product for each in populations], calendar, forecast)
    unrecorded, late_sales = unrecorded_sales(fleet)
    next_unit: Floats = np.ones(int(np.diff(calendar.ticks_to_end(np.arange(2)))[0]))
    next_unit = np.pad(next_unit / len(next_unit), (int(calendar.ticks_to_end(np.array(0))) + 1, 0))
    # The number of each group, by its product, status, batch and attributes.
    keys: dict[tuple[int, ...], int] = {}
    products, units, groups, traced = [], list[Units](), [], []
    for number, population in enumerate(counted(populations, "products")):
        by = _batch_by(population)
        sold = list(_sold_units(population, by, attributes, calendar, keys, number))
        for status, first, by_tick in (
            (UNRECORDED, 1 - len(unrecorded[number]), unrecorded[number][::-1]),
            (PLANNED, 0, plans.get(population.product, np.zeros(0))),
            (NEXT_UNIT, 0, next_unit),
        ):
            if by_tick.any():
                group = keys.setdefault((number, status, NEXT_BATCH, *(-1 for _ in attributes)), len(keys))
                units += _new_units(population, group, first, by_tick)
        units += sold
        of_claims, known = _claim_groups(population, by, attributes, calendar, keys, number, sold)
        groups.append(of_claims)
        traced.append(known)
        products.append(_product(population, fleet, by, modes))
    claims = _claims(populations, calendar, np.concatenate(groups), np.concatenate(traced))
    renamed, successor = renamed_modes(claims, len(modes)), np.arange(len(modes))
    for old, new in (each.modes for each in sorted(renamed, key=lambda each: each.day) if each.modes):
        successor[successor == old] = successor[new]
    cover_of = {mode: cover for cover, members in enumerate(populations[0].mode_sets) for mode in members}
    columns = np.array(list(keys), dtype=np.int64).T
    triangle = Triangle(
        calendar,
        products,
        modes,
        np.array([cover_of.get(mode, 0) for mode in modes]),
        successor,
        dict(zip(("product", "status", "batch", *attributes), columns, strict=True)),
        units,
        claims,
        fleet.has_costs,
    )
    spans = [*record_starts(fleet), *record_ends(fleet)]
    triangle = triangle.with_spans([_within(each, spans, calendar) for each in products])
    triangle = replace(triangle, products=[_with_sure_stops(n, triangle) for n in range(len(products))])
    changes = [*spans, *renamed, *filter(None, [late_sales])]
    return Book(triangle, changes, findings, len(fleet.whole_groups()) > 1, len(fleet.groups[0].modes) > 1)


def _batch_by(population: Population) -> str:
    units, quantity = population.units, population.column("quantity")
    counts = units["units"].to_numpy()
    dated = counts @ (units["produced"] >= 0).fill_null(False).to_numpy() >= _TRACED_SHARE * counts.sum()
    # A claim that is not linked to its unit has no production date, even if every unit has one.
    linked = quantity @ population.column("linked") >= _LINKED_SHARE * quantity.sum()
    return "production" if dated and linked else "sale"


def batches_of(rows: pl.DataFrame, by: str, calendar: Calendar) -> Ints:
    """For rows of a population's units or claims."""
    ago = rows["produced" if by == "production" else "in_service"].fill_null(-1).to_numpy().astype(np.int64)
    return np.where(ago >= 0, calendar.months_at(-ago.clip(0)), UNDATED_BATCH)


def _values(rows: pl.DataFrame, by: str, attributes: Sequence[str], calendar: Calendar) -> Ints:
    """(batch and attributes, rows); -1 where a row has no value."""
    codes = [rows[name].to_physical().cast(pl.Int64).fill_null(-1).to_numpy() for name in attributes]
    return np.array([batches_of(rows, by, calendar), *codes])


def distinct_columns(values: Ints) -> tuple[Ints, Ints]:
    """The distinct columns, as rows, and for each column its place among them."""
    place = np.zeros(values.shape[1], dtype=np.int64)
    for each in values:
        place = place * (int(np.ptp(each)) + 1) + each - each.min() if len(each) else place
        place = (np.bincount(place) > 0).cumsum()[place] - 1
    found = np.zeros((place.max(initial=-1) + 1, len(values)), dtype=np.int64)
    found[place] = values.T
    return found, place


def _sold_units(
    population: Population,
    by: str,
    attributes: Sequence[str],
    calendar: Calendar,
    keys: dict[tuple[int, ...], int],
    product: int,
) -> Iterator[Units]:
    """Adds the groups of these units to `keys`."""
    rows = population.units
    # By month of sale, a unit's batch is known only once any missing sale date has been estimated.
    values = _values(rows, by, attributes, calendar)
    values[0] *= by == "production"
    kinds, kind = distinct_columns(values)
    for number, cover in enumerate(population.covers):
        if cover.uniform:
            cohorts = [_uniform_stays(cover, kind)]
        else:
            by_kind = [cover.stays(rows.filter(kind == each)) for each in range(len(kinds))]
            cohorts = [
                (np.repeat(np.arange(len(kinds)), [len(each.age) for each in own]), Stays.joined(own))
                for own in zip(*by_kind, strict=True)
            ]
        for (of_row, stays), cohort in zip(cohorts, cover.cohorts, strict=True):
            if len(of_row):
                own = kinds[of_row].T
                own[0] = own[0] if by == "production" else calendar.months_at(-stays.age.astype(np.int64))
                distinct, place = distinct_columns(own)
                groups = np.array(
                    [keys.setdefault((product, SOLD, *x), len(keys)) for x in distinct.tolist()]
                )
                yield Units(number, cohort.usage_limit or inf, groups[place], stays)


def _uniform_stays(cover: Population, kind: Ints) -> tuple[Ints, Stays]:
    """Of units that all stay until one age limit, with the kind of each row."""
    rows, length = cover.units, len(cover.lag.recorded)
    age, count = rows["in_service"].fill_null(-1).to_numpy(), rows["units"].to_numpy()
    places, counts = [(kind * length + age)[age >= 0]], [count[age >= 0]]
    for each in np.unique(kind[age < 0]):
        by_age = cover.units_by_age(rows.filter((kind == each) & (age < 0)))
        places.append(each * length + np.flatnonzero(by_age > 0))
        counts.append(by_age[by_age > 0])
    distinct, place = np.unique(np.concatenate(places), return_inverse=True)
    units = totals(place, np.concatenate(counts), 0)
    return distinct // length, _until_limit(cover, distinct % length, units)


def _until_limit(cover: Population, age: Ints, units: Floats) -> Stays:
    last = np.broadcast_to(np.int64(cover.terms.age_limit or NEVER), len(age))
    return Stays(age, last, np.broadcast_to(False, len(age)), units, cover.leaving)


def _new_units(population: Population, group: int, first: int, by_tick: Floats) -> Iterator[Units]:
    """Units that are not in the sales, sold from the tick `first` on, under the terms of their time."""
    for number, cover in enumerate(population.covers):
        if cover.uniform:
            cohorts = [_until_limit(cover, -first - np.flatnonzero(by_tick), by_tick[by_tick != 0])]
        else:
            cohorts = cover.planned_stays(by_tick[::-1], 1 - first - len(by_tick))
        for stays, cohort in zip(cohorts, cover.cohorts, strict=True):
            if len(stays.age):
                yield Units(number, cohort.usage_limit or inf, np.full(len(stays.age), group), stays)


def _claim_groups(
    population: Population,
    by: str,
    attributes: Sequence[str],
    calendar: Calendar,
    keys: dict[tuple[int, ...], int],
    product: int,
    sold: Sequence[Units],
) -> tuple[Ints, np.ndarray]:
    """`Claims.group` and `traced`. A claim whose own group sold no unit on its day goes to one that did."""
    distinct, place = distinct_columns(_values(population.claims, by, attributes, calendar))
    group = np.array([keys.setdefault((product, SOLD, *x), len(keys)) for x in distinct.tolist()], np.int64)[
        place
    ]
    own, age = [each for each in sold if each.cover == 0], population.column("in_service").astype(np.int64)
    if not own:
        return narrow(group), np.ones(len(group), dtype=bool)
    of_units, ages, units = (
        np.concatenate(x) for x in zip(*((y.group, y.stays.age, y.stays.units) for y in own), strict=True)
    )
    order = np.argsort(selling := ages.astype(np.int64) * len(keys) + of_units, kind="stable")
    selling, running = selling[order], np.append(0, units[order].cumsum())
    lost = np.flatnonzero(
        selling.take(np.searchsorted(selling, age * len(keys) + group), mode="clip")
        != age * len(keys) + group
    )
    lost = lost[np.argsort(age[lost], kind="stable")]
    low, high = (running[np.searchsorted(selling, (age[lost] + each) * len(keys))] for each in (0, 1))
    # Steps of the golden ratio spread any run of claims evenly.
    levels = low + (high - low) * ((np.arange(len(lost)) * _GOLDEN_RATIO + 0.5) % 1)
    allotted = selling.take(np.searchsorted(running, levels, side="right") - 1, mode="clip") % len(keys)
    traced = distinct[place, 0] != UNDATED_BATCH
    group[lost] = np.where(high > low, allotted, group[lost])
    return narrow(group), traced


def _claims(populations: Sequence[Population], calendar: Calendar, group: Ints, traced: np.ndarray) -> Claims:
    rows = pl.concat([each.claims for each in populations], rechunk=False)
    youngest = _READING_MONTHS if calendar.monthly else _READING_DAYS

    def column(expression: pl.Expr, kind: type[pl.DataType] = pl.Int32) -> np.ndarray:
        values = rows.select(expression.cast(kind)).to_series().to_numpy()
        # Most often a column has one value throughout, which then needs no array.
        return (
            np.broadcast_to(values[0], len(values)) if len(values) and (values == values[0]).all() else values
        )

    def optional(name: str, default: float) -> np.ndarray:
        return column(pl.col(name), pl.Float64) if name in rows else np.broadcast_to(default, len(rows))

    reported = pl.col("lag").fill_null(0) - pl.col("truncation_time")
    adjusted = -ticks_between(pl.col("adjusted_on"), calendar.as_of, calendar.monthly)
    return Claims(
        group=group,
        traced=traced,
        mode=column(pl.col("mode").to_physical()),
        sold=column(-pl.col("in_service")),
        failed=column(pl.col("age") - pl.col("in_service")),
        reported=column(reported),
        has_lag=column(pl.col("lag").is_not_null(), pl.Boolean),
        failure_day=column(pl.col("failure_date")),
        report_day=column(pl.max_horizontal("failure_date", "report_date")),
        count=column(pl.col("quantity"), pl.Float64),
        cost=column(pl.col("cost").fill_null(0.0), pl.Float64),
        priced=column(pl.col("stated_cost").is_not_null(), pl.Boolean),
        adjustment=column(pl.col("adjustment").fill_null(0.0), pl.Float64),
        adjusted=column(adjusted.fill_null(LONG_AGO)),
        standing=optional("standing", 1.0),
        write_down=optional("write_down", 0.0),
        kept=optional("kept", 1.0),
        exchange=optional("exchange", 0.0),
        rate=column(pl.when(pl.col("age") >= youngest).then("rate").fill_null(-1.0), pl.Float32),
        usage_limit=column(pl.col("usage_limit"), pl.Float64),
        unit=column(pl.when("repeats").then(pl.col("first").cum_sum().cast(pl.Int64)).otherwise(-1)),
    )


def _product(population: Population, fleet: Fleet, by: str, modes: Sequence[str]) -> Product:
    settings, calendar, lag = fleet.settings, Calendar(fleet.as_of, fleet.settings.monthly), population.lag
    reporting = Reporting(
        lag.source,
        lag.source == ALL,
        lag.history,
        lag.week,
        last_report=min(calendar.tick_of(settings.claims_end or fleet.as_of), 0),
        first_failure=calendar.tick_of(settings.claims_start) if settings.claims_start else LONG_AGO,
    )
    limits, usage = [each.terms.age_limit for each in population.covers], population.usage
    stops = {modes.index(mode): (x.age or inf, x.usage or inf) for mode, x in population.stops.items()}
    shifts = [each for source, each in population.service.shifts.items() if source.startswith("sale delay")]
    return Product(
        population.product,
        by,
        None if None in limits else max(limit or 0 for limit in limits),
        reporting,
        usage,
        usage is not None and sum(each.usage is usage for each in fleet.products) > 1,
        stops,
        np.vstack(shifts) if shifts else np.zeros((0, 0)),
    )


def _with_sure_stops(number: int, triangle: Triangle) -> Product:
    """A code that has been replaced seems to stop, and so do the oldest ages where the records end early."""
    product, oldest = triangle.products[number], inf
    if product.stops and product.reporting.last_report < 0:
        units = triangle.select(product=number, status=SOLD).units
        ages, counts = (np.concatenate([getattr(x.stays, name) for x in units]) for name in ("age", "units"))
        oldest = (
            np.quantile(ages, 0.97, weights=counts, method="inverted_cdf") + product.reporting.last_report
        )
        oldest -= triangle.calendar.ticks_per_year / 6
    stops = {
        mode: (age, usage)
        for mode, (age, usage) in product.stops.items()
        if triangle.successor[mode] == mode and not oldest < age < inf
    }
    return replace(product, stops=stops)


def _within(product: Product, spans: Sequence[RecordChange], calendar: Calendar) -> Reporting:
    """The product's reporting, with any start or end that the claims show."""
    found = product.reporting
    for each in (each for each in spans if each.product in (ALL, product.name)):
        if each.first_failure:
            found = replace(found, first_failure=calendar.tick_of(each.first_failure))
        if each.first_report:
            found = replace(found, first_report=calendar.tick_of(each.first_report))
        if each.kind == "end":
            found = replace(found, last_report=min(found.last_report, calendar.tick_of(each.day)))
    return found
