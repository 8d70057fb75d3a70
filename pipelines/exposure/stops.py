"""Where a product's claims stop although, by the config, its units are still covered."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints, blocks, ratio, totals
from estimators.bulks import on_bulk_days
from estimators.claims_stop import Drop, abrupt_stops, has_stopped
from estimators.counts import Counts
from estimators.places import Places
from pipelines.config.analysis import DAYS_PER_MONTH
from pipelines.exposure.axes import Axes
from pipelines.exposure.population import Population, Stop

_SHORTEST_COVER_DAYS = 55
_FEWEST_CLAIMS = 30
# A spell with no claim at all is a gap in the records if it would usually hold so many.
_GAP_CLAIMS, _LATE_EXTRACT_DAYS = 10, 90
_USAGE_CELLS, _RATES = 400, 50
# On the other scale, a curve is sound while a stop takes no more than this share of its exposure.
_HARMLESS_SHARE = 0.05
# Where so many units have failed, claims may stop for want of units.
_MOST_FAILED = 0.8


@dataclass(frozen=True)
class Searches:
    """How many series of claims a fleet has in which to find a stop."""

    products: int
    modes: int  # of each product, summed

    @classmethod
    def in_fleet(cls, claims_by_product: Collection[pl.DataFrame]) -> "Searches":
        return cls(len(claims_by_product), sum(each["mode"].n_unique() for each in claims_by_product))


def stops_of(product: Population, all_claims: pl.DataFrame, searches: Searches) -> dict[str, Stop]:
    """By mode, for the modes whose claims stop. `all_claims` are those of the whole fleet."""
    stops: dict[str, Stop] = {}
    for cover in product.covers:
        if cover.column("quantity").sum() >= _FEWEST_CLAIMS and any(_stops(cover, searches)):
            # Among units of one age, a gap in the records looks like a stop. So look again without the gaps.
            recorded = cover.lag.recorded * ~_gaps(all_claims, cover.axes)
            stops.update(_stops(replace(cover, lag=replace(cover.lag, recorded=recorded)), searches))
    return stops


def _gaps(claims: pl.DataFrame, axes: Axes) -> Bools:
    """By ticks ago: the long spells between claims, and a short one since the last, in which none failed."""
    ticks = np.unique(claims["truncation_time"].to_numpy())
    gaps, usual = (
        np.zeros(len(axes.stratum_of_age), dtype=bool),
        (np.ptp(ticks) + 1) / float(claims["quantity"].sum()),
    )
    gaps[: ticks[0]] = ticks[0] * axes.days_per_tick <= _LATE_EXTRACT_DAYS
    for later, earlier in pairwise(ticks):
        gaps[later + 1 : earlier] = earlier - later > max(_GAP_CLAIMS * usual, 7 / axes.days_per_tick)
    return gaps


def _stops(cover: Population, searches: Searches) -> Iterator[tuple[str, Stop]]:
    axes, rates, quantity = cover.axes, _usage_rates(cover), cover.column("quantity")
    # What follows a campaign is no stop.
    quantity = quantity * ~on_bulk_days(cover.column("failure_date"), quantity)
    present = np.flatnonzero(np.bincount(cover.column("mode")))
    row = np.searchsorted(present, np.arange(present[-1] + 1))[cover.column("mode")]
    by_age = _counted(row, cover.column("age"), quantity, len(present), axes.ages)
    on_age = _on_age(cover, rates, inf)
    drops = _drops(by_age, on_age, int(np.ceil(_SHORTEST_COVER_DAYS / axes.days_per_tick)), searches)
    ages: dict[int, int] = {}
    for index, drop in drops.items():
        own = row == index
        failed = _of_row(by_age, index) @ ratio(1.0, on_age)
        if failed < _MOST_FAILED or not cover.column("first_of_mode")[own].all():
            ages[index] = _usual_age(drop, axes)

    usages: dict[int, float] = {}
    middles = np.zeros(0)
    if len(rates) and (top := _usage_top(cover)):
        width = top / _USAGE_CELLS
        middles = (np.arange(_USAGE_CELLS) + 0.5) * width
        cell = np.nan_to_num(np.ceil(cover.column("usage") / width), nan=0).clip(0, _USAGE_CELLS + 1)
        by_usage = _counted(row, cell.astype(np.int64), quantity, len(present), _USAGE_CELLS + 2)
        by_usage = by_usage.of_points(slice(1, _USAGE_CELLS + 1))
        # A stop in age thins out the high readings, which must not pass for a second stop.
        last_ages = np.array([ages.get(index, inf) for index in range(len(present))])
        for last_age in np.unique(last_ages):
            alike = np.flatnonzero(last_ages == last_age)
            exposure = _on_usage(cover, rates, middles, last_age)
            for index, drop in _drops(by_usage.select(alike), exposure, _USAGE_CELLS // 40, searches).items():
                usages[int(alike[index])] = _round_usage(drop, width)

    for index in sorted(ages.keys() | usages.keys()):
        age, usage = ages.get(index), usages.get(index)
        sound_age, sound_usage = age or inf, usage or inf
        if usage:
            sound_age = min(sound_age, _sound(axes.points("age"), _on_age(cover, rates, usage), on_age))
        if age and len(middles):
            cut, whole = (_on_usage(cover, rates, middles, last) for last in (age, inf))
            sound_usage = min(sound_usage, _sound(middles, cut, whole))
        yield cover.mode_labels[present[index]], Stop(age, usage, sound_age, sound_usage)


def _counted(row: Ints, point: Ints, quantity: Floats, rows: int, points: int) -> Counts:
    places, place = Places.of(row, point, rows, points)
    claims = totals(place, quantity, len(places))
    return Counts(places, claims, claims, claims)


def _of_row(counts: Counts, row: int) -> Floats:
    own = counts.of_rows(slice(row, row + 1))
    return own.places.dense(own.claims)[0]


def _drops(counts: Counts, exposure: Floats, earliest: int, searches: Searches) -> dict[int, Drop]:
    """A mode with too few claims to show a stop shares that of all modes together, or that of another."""
    total, found = counts.places.rows, dict[int, Drop]()
    for rows in blocks(total):
        block = counts.of_rows(rows)
        stops = abrupt_stops(block.places.dense(block.claims), exposure, earliest, searches.modes)
        found |= {rows.start + row: drop for row, drop in stops.items()}
    if total > 1:
        together = totals(counts.places.point, counts.claims, counts.places.points)[None]
        stops = abrupt_stops(together, exposure, earliest, searches.products)
        found |= {total + row: drop for row, drop in stops.items()}
    # Modes whose stops may be the same take one place: that of all together, else the latest.
    drops, candidates = {}, sorted(found.items(), key=lambda each: (each[0] != total, -each[1].last))
    for row in range(total if found else 0):
        claims = _of_row(counts, row)
        for source, drop in candidates:
            if own := found.get(row):
                shares = drop.earliest <= own.latest and own.earliest <= drop.latest
            else:
                shares = has_stopped(claims, exposure, drop.last, 0 if source == total else 3)
            if shares:
                drops[row] = drop
                break
    return drops


def _usage_rates(cover: Population) -> Floats:
    """Equally likely rates. With no survey the claimants' must do: the test allows for a smooth error."""
    levels = (np.arange(_RATES) + 0.5) / _RATES
    if cover.usage:
        return np.maximum(cover.usage.quantile(levels), 1e-12)
    rates = _some(cover.claims["rate"])
    return np.maximum(np.quantile(rates, levels), 1e-12) if len(rates) else rates


def _some(values: pl.Series) -> Floats:
    """Enough for quantiles, however many claims there are."""
    values = values.drop_nulls()
    return values.gather_every(len(values) // 20_000 + 1).to_numpy()


def _usage_top(cover: Population) -> float:
    readings = _some(cover.claims["usage"])
    if len(readings) < _FEWEST_CLAIMS:
        return 0.0
    return min(2 * float(np.quantile(readings, 0.99)), cover.terms.usage_limit or inf)


def _on_age(cover: Population, rates: Floats, stop: float) -> Floats:
    exposure = np.zeros(cover.axes.ages)
    for cohort in cover.cohorts:
        limit, inside = min(cohort.usage_limit or inf, stop), np.ones(1)
        if len(rates) and limit < inf:
            inside = np.searchsorted(rates, limit / cover.axes.points("age").clip(0.5), "right") / len(rates)
        exposure += cohort.service.total * inside
    return exposure


def _on_usage(cover: Population, rates: Floats, middles: Floats, stop: float) -> Floats:
    there = np.rint(middles[:, None] / rates)
    ages: Ints = np.where(there > min(stop, cover.axes.ages - 1), -1, there).astype(np.int64)
    exposure = np.zeros(len(middles))
    for cohort in cover.cohorts:
        in_service = np.append(cohort.service.total, 0.0)[ages].mean(axis=1)
        exposure += in_service * (middles <= (cohort.usage_limit or inf))
    return exposure


def _sound(points: Floats, cut: Floats, whole: Floats) -> float:
    harmed = cut < (1 - _HARMLESS_SHARE) * whole
    return float(points[harmed.argmax()]) if harmed.any() else inf


def _usual_age(drop: Drop, axes: Axes) -> int:
    """Covers end after whole years, half-years or months, if the claims allow any of those."""
    # Calendar months differ in length, so the last claim may be a day or two off.
    leeway = 0.0 if axes.settings.monthly else 2.0
    steps = np.array([12, 6, 3, 1]) * (1.0 if axes.settings.monthly else DAYS_PER_MONTH)
    return round(_roundest(drop.last, drop.earliest - leeway, drop.latest + leeway, steps))


def _round_usage(drop: Drop, width: float) -> float:
    end = (drop.last + 1) * width
    steps = 10.0 ** np.floor(np.log10(end)) * np.array([1, 0.5, 0.1, 0.05, 0.01])
    return float(f"{_roundest(end, drop.earliest * width, (drop.latest + 2) * width, steps):.4g}")


def _roundest(value: float, low: float, high: float, steps: Floats) -> float:
    multiples = np.rint(value / steps) * steps
    return float(next((each for each in multiples if low <= each <= high), value))
