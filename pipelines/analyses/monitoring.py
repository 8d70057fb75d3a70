"""`alerts` and `batch_claims`. Each month end is replayed, to find the first at which a batch stood out."""

from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np
import polars as pl

from estimators.age_cells import cell_edges, cell_of, counted, sums_by_cell
from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.forecast.to_come import with_total
from estimators.in_service import exposed_at_each_age
from estimators.monitoring import Look, Signals, monitor
from pipelines.analyses.batches import (
    Batches,
    Calendar,
    batches_of,
    column,
    modes_of,
    product_label,
    row_labels,
    since_report,
)
from pipelines.analyses.comparable import comparable_parts, exposure_by_time, usage_weights
from pipelines.analyses.tables import Tables
from pipelines.config.alerts import Alerts
from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.findings import Finding, diagnostics_table
from pipelines.labels import ALL

_CELL = ["production_month", "months_in_service"]
_CELL_GROWTH = 0.2
_SETTLED_LAG = 0.99
_SCHEMA = {
    **{"product": pl.String, "mode": pl.String, "production_month": pl.Date, "batch_by": pl.String},
    **{"units": pl.Float64, "observed": pl.Int64, "expected": pl.Float64, "ratio": pl.Float64},
    **{"first_fired": pl.Date, "p_value": pl.Float64, "active": pl.Boolean},
}


def batch_claims(fleet: Fleet, batches: list[Batches], calendar: Calendar) -> pl.DataFrame:
    parts = [_of_product(*each, fleet, calendar) for each in zip(fleet.products, batches, strict=True)]
    products = pl.concat(parts)
    if len(fleet.whole_groups()) == 1:
        return products
    # A mode's pooled exposure is that of all products, as in the curves.
    exposure = products.filter(mode=ALL).group_by(_CELL).agg(pl.col("exposure").sum())
    ended = products.join(products.filter(mode=ALL), ["product", *_CELL], suffix="_of_any").group_by(
        "mode", *_CELL
    )
    ended_cover = ended.agg(ended=(pl.col("exposure_of_any") - pl.col("exposure")).sum())
    counts = products.group_by("mode", *_CELL).agg(pl.col("observed", "expected").sum())
    kinds = {each.by for each in batches}
    pooled = (
        counts.join(exposure, _CELL)
        .join(ended_cover, ["mode", *_CELL])
        .with_columns(
            exposure=(pl.col("exposure") - pl.col("ended")).clip(0),
            product=pl.lit(ALL),
            batch_by=pl.lit(kinds.pop() if len(kinds) == 1 else "mixed"),
        )
    )
    return pl.concat([pooled.select(products.columns).sort("mode", *_CELL), products])


def _of_product(population: Population, batches: Batches, fleet: Fleet, calendar: Calendar) -> pl.DataFrame:
    claims, limit = population.claims, population.terms.age_limit
    ticks = 1.0 if calendar.monthly else DAYS_PER_MONTH
    ages = fleet.axes.ages if limit is None else min(fleet.axes.ages, limit + 1)
    # A day or two left over at the limit join the last month.
    months = max(int(np.ceil(ages / ticks - 0.1)), 1)
    edges = np.append(np.ceil(np.arange(months) * ticks).astype(np.int64), ages)
    exposure = _exposure(population, None, batches, edges) / ticks
    modes, mode = modes_of(population)
    labels = row_labels(population, modes, fleet)
    places = (mode, batches.of_claim, cell_of(column(claims, "age"), edges))
    counts = counted(
        (len(modes), len(batches.units_by_age), months), places, column(claims, "quantity").astype(float)
    )
    counts = with_total(counts)[: len(labels), :-1]
    expected = ratio(counts.sum(axis=1), exposure.sum(axis=0))[:, None] * exposure
    by_row = np.repeat(exposure[None], len(labels), axis=0)
    if len(population.claims) and (population.mode_sets or not population.uniform):
        by_mode = np.zeros((len(modes), *exposure.shape))
        for part, weights in comparable_parts(population):
            rows = np.array([modes.index(each) for each in modes_of(part)[0]])
            comparable = _exposure(part, weights, batches, edges)
            own = counts[rows + 1] if len(labels) > 1 else counts
            by_mode[rows] = ratio(own.sum(axis=1), comparable.sum(axis=0))[:, None] * comparable
            if len(labels) > 1:
                by_row[rows + 1] = _exposure(part, None, batches, edges) / ticks
        expected = with_total(by_mode)[: len(labels)]
    batch, month = np.nonzero((exposure > 0) | (counts[0] > 0))
    return pl.DataFrame(
        {
            "mode": pl.Series(labels).gather(np.repeat(np.arange(len(labels)), len(batch))),
            "production_month": np.tile(calendar.first_days(batches.months)[batch], len(labels)),
            "months_in_service": np.tile(month.astype(np.int32), len(labels)),
            "observed": counts[:, batch, month].ravel().astype(np.int64),
            "exposure": by_row[:, batch, month].ravel(),
            "expected": expected[:, batch, month].ravel(),
        }
    ).with_columns(product=pl.lit(product_label(population, fleet)), batch_by=pl.lit(batches.by))


def _exposure(population: Population, weights: Floats | None, batches: Batches, edges: Ints) -> Floats:
    """(batches, cells), on file. With `usage_weights`, as if all units had the same usage limit."""
    recorded = population.lag.recorded
    if population.uniform:
        by_age = exposed_at_each_age(batches.units_by_age, recorded)
        return sums_by_cell(by_age[:, : (population.terms.age_limit or len(recorded)) + 1], edges)[:-1]
    weights = np.ones((len(population.cohorts), 1)) if weights is None else weights
    by_batch = [
        recorded[::-1] @ exposure_by_time(stays, weights, edges, 1 - len(recorded), 0)
        for stays in batches.stays(population)
    ]
    return np.array(by_batch)[:-1]


def alert_tables(fleet: Fleet, alerts: Alerts) -> Tables:
    calendar = Calendar(fleet.as_of, fleet.settings.monthly)
    batches = [batches_of(population, calendar) for population in fleet.products]
    products = list(zip(fleet.products, batches, strict=True))
    return {
        "alerts": pl.concat([_alerts(*each, fleet, calendar, alerts) for each in products]),
        "batch_claims": batch_claims(fleet, batches, calendar),
        "diagnostics": diagnostics_table(found for each in products for found in _findings(*each, fleet)),
    }


def _alerts(
    population: Population, batches: Batches, fleet: Fleet, calendar: Calendar, settings: Alerts
) -> pl.DataFrame:
    modes, mode = modes_of(population)
    # A single mode is watched once, not again as its own total.
    labels = [ALL, *modes] if len(modes) > 1 else modes if len(fleet.groups[0].modes) > 1 else [ALL]
    oldest = int(calendar.months_at(np.array(1 - len(population.lag.recorded))))
    months = np.arange(oldest, 0 if calendar.month_left else 1)
    ticks_back = -calendar.ticks_to_end(months)
    if not len(population.claims) or (population.uniform and not population.mode_sets):
        looks = _looks(population, None, batches, mode, len(labels), ticks_back)
        signals = monitor(looks, settings.false_alarm_rate, settings.tolerated_ratio)
    else:
        signals = _signals_by_cover(population, batches, labels, calendar, ticks_back, settings)
    if signals is None:
        return pl.DataFrame(schema=_SCHEMA)
    fired = signals.first_look >= 0
    # The total is listed only where no single mode accounts for it.
    fired[0] &= ~fired[1:].any(axis=0)
    row, batch = np.nonzero(fired)
    observed, expected = signals.observed[fired], signals.expected[fired]
    columns = {
        "product": [product_label(population, fleet)] * len(row),
        "mode": [labels[each] for each in row],
        "production_month": calendar.first_days(batches.months[batch]),
        "batch_by": [batches.by] * len(row),
        "units": batches.units_by_age.sum(axis=1)[batch],
        "observed": observed.astype(np.int64),
        "expected": expected,
        "ratio": np.where(expected > 0, ratio(observed, expected), np.nan),
        "first_fired": calendar.last_days(months[signals.first_look[fired]]),
        "p_value": signals.p_value[fired],
        "active": signals.active[fired],
    }
    return pl.DataFrame(columns, _SCHEMA, nan_to_null=True)


def _signals_by_cover(
    product: Population,
    batches: Batches,
    labels: list[str],
    calendar: Calendar,
    ticks_back: Ints,
    settings: Alerts,
) -> Signals | None:
    """Each mode is watched against its own exposure, and their total while all of them are covered."""
    parts = [(modes_of(part)[0], part, weights) for part, weights in comparable_parts(product)]
    if len(labels) > 1:
        parts.append(([ALL], product.common, usage_weights(product.common)))
    found = {}
    for names, part, weights in parts:
        own = replace(batches, of_claim=batches.of(part.claims, calendar))
        looks = _looks(part, weights, own, modes_of(part)[1], len(names) + (len(names) > 1), ticks_back)
        looks = (Look(look.counts[-len(names) :], look.exposure) for look in looks)
        signals = monitor(
            looks, settings.false_alarm_rate * len(names) / len(labels), settings.tolerated_ratio
        )
        if signals is None:
            return None
        for row, name in enumerate(names if len(labels) > 1 else labels):
            found[name] = [values[row] for values in astuple(signals)]
    return Signals(*map(np.array, zip(*(found[label] for label in labels), strict=True)))


def _looks(
    population: Population, weights: Floats | None, batches: Batches, mode: Ints, rows: int, ticks_back: Ints
) -> Iterator[Look]:
    """What was on file so many ticks ago, for each of the descending `ticks_back`."""
    claims, units = population.claims, batches.units_by_age[:-1]
    length, opened = units.shape[1], _ticks_since_records_settled(population)
    edges = cell_edges(length, _CELL_GROWTH, length)
    # The ticks that units have served beyond each age.
    served = np.pad(units, ((0, 0), (0, 1)))[:, ::-1].cumsum(axis=1).cumsum(axis=1)[:, ::-1]

    since = column(claims, since_report())
    by_failure = weights is not None and not population.uniform
    cell = cell_of(column(claims, "age") if by_failure else column(claims, "in_service") - since, edges)
    look = np.searchsorted(-ticks_back, -np.arange(length))[since]
    usable = (batches.of_claim < len(units)) & (since <= opened) & (look < len(ticks_back))
    first, first_of_mode = _first_reported(claims, since, mode)
    of_any, of_mode = np.flatnonzero(usable & first), np.flatnonzero(usable & first_of_mode & (rows > 1))
    claim, row = np.append(of_any, of_mode), np.append(np.zeros_like(of_any), mode[of_mode] + 1)
    order = np.argsort(look[claim].astype(np.int16), kind="stable")
    claim, row = claim[order], row[order]
    starts = np.searchsorted(look[claim], np.arange(len(ticks_back) + 1))
    quantity = column(claims, "quantity").astype(float)

    def served_by(back: int) -> Floats:
        return -np.diff(served[:, np.minimum(edges + back, length)])

    if weights is not None and by_failure:
        # A claim may be reported after its unit has left, so the cells are of the age at failure.
        exposures = _on_file_at(population, weights, batches, edges, ticks_back, opened)
    else:
        unrecorded = served_by(opened + 1)
        exposures = (np.maximum(served_by(back) - unrecorded, 0) for back in ticks_back)
    counts = np.zeros((rows, len(units), len(edges) - 1))
    for index, exposure in enumerate(exposures):
        part = slice(starts[index], starts[index + 1])
        new = claim[part]
        counts = counts + counted(counts.shape, (row[part], batches.of_claim[new], cell[new]), quantity[new])
        yield Look(counts, exposure)


def _on_file_at(
    population: Population, weights: Floats, batches: Batches, edges: Ints, ticks_back: Ints, opened: int
) -> Iterator[Floats]:
    """For each look, the exposure whose claims were reported by then, and at most `opened` ticks ago."""
    ago, cdf = np.arange(len(population.lag.recorded))[::-1], np.append(0.0, population.lag.delay.cdf)
    reported = cdf.take(ago - ticks_back[:, None] + 1, mode="clip") - cdf.take(ago - opened, mode="clip")
    by_batch = [
        reported.clip(0) @ exposure_by_time(stays, weights, edges, -ago[0], 0)
        for stays in batches.stays(population)
    ]
    yield from np.stack(by_batch, axis=1)[:, :-1]


def _first_reported(claims: pl.DataFrame, since: Ints, mode: Ints) -> tuple[Bools, Bools]:
    """Each unit's first claim, and its first of each mode: one troublesome unit must not raise an alert."""
    repeats = np.flatnonzero(column(claims, "repeats"))
    unit = np.cumsum(column(claims, "first"))[repeats]

    def first_of(group: Ints) -> Bools:
        order = np.argsort(group * (since.max(initial=0) + 1) - since[repeats], kind="stable")
        first = np.ones(len(claims), dtype=bool)
        first[repeats[order]] = np.diff(group[order], prepend=-1) != 0
        return first

    return first_of(unit), first_of(unit * (mode.max(initial=0) + 1) + mode[repeats])


def _ticks_since_records_settled(population: Population) -> int:
    """Just after the claims' start_date reports are too few, as failures before it are not on file."""
    settings, recorded = population.axes.settings, population.lag.recorded
    if settings.claims_start is None:
        return len(recorded)
    on_file = np.flatnonzero(recorded)
    settling = int(np.searchsorted(population.lag.delay.cdf, _SETTLED_LAG))
    if not len(on_file):
        return -1
    return len(recorded) if on_file[-1] == len(recorded) - 1 else max(int(on_file[-1]) - settling, -1)


def _findings(population: Population, batches: Batches, fleet: Fleet) -> Iterator[Finding]:
    product = product_label(population, fleet)
    units, rows = batches.units_by_age[-1].sum(), (batches.of_claim == len(batches.months)).sum()
    if batches.by == "sale":
        message = (
            "Alerts compare months of sale, because too few claims can be traced to a production date. A bad "
            "production batch is then spread over several months, and is found later."
        )
        yield Finding("info", "alerts_by_sale_month", message, product)
    elif units or rows:
        message = (
            f"{units:,.0f} units and {rows:,} claims rows have no production date, and are left out of the "
            "alerts and of batch_claims."
        )
        yield Finding("info", "alerts_untraced", message, product)
    if len(batches.months) < 2:
        message = (
            "No alert can fire yet: all units are of one month, so there is no earlier one to compare with."
        )
        yield Finding("info", "alerts_no_baseline", message, product)
