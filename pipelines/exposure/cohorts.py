"""From rows of units to their exposure, under their terms and with their removals."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import inf

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints, ratio, totals
from estimators.in_service import InService, correlate
from estimators.removals import PastRemovals, removal_hazard
from estimators.stays import Leaving, Stays
from pipelines.config.analysis import DAYS_PER_MONTH, ExposureSettings
from pipelines.exposure.axes import Axes, ticks_between
from pipelines.exposure.delays import Lag, SaleDelayModel, sale_delay_shifts, units_by_age
from pipelines.exposure.terms import limits_of, own_end

NEVER = 10**6  # the last age of a cover with no age limit
_RECENT_DAYS = 365


@dataclass(frozen=True, eq=False)
class Cohort:
    """The units that share a usage limit. Their age limits, which may differ, are in `service`."""

    usage_limit: float | None
    service: InService


@dataclass(frozen=True)
class Scope:
    """Whose terms count: the widest of some modes', or their narrowest."""

    modes: tuple[str | None, ...] = (None,)
    narrowest: bool = False

    def limits(self, rows: pl.DataFrame, settings: ExposureSettings) -> pl.DataFrame:
        each = [limits_of(rows, settings, mode) for mode in self.modes]
        if len(each) == 1:
            return each[0]
        chosen = pl.min_horizontal if self.narrowest else pl.max_horizontal
        return pl.select(chosen([limits[name] for limits in each]).alias(name) for name in each[0].columns)


def has_dates(units: pl.DataFrame, column: str) -> bool:
    return units[column].null_count() < len(units)


def leaving_of(units: pl.DataFrame, scope: Scope, axes: Axes) -> Leaving:
    """Removals are counted only within cover, since after it nobody may hear of them.

    A unit that is written off can no longer be removed, from the tick of its failure on.
    """
    settings = axes.settings
    unrecorded = -float(np.log1p(-(settings.analysis.attrition_per_year or 0.0))) / axes.ticks_per_year
    if not has_dates(units, "removal_date"):
        return Leaving(unrecorded)
    counted = count_stays(units.filter(pl.col("in_service") >= 0), scope, settings)
    now, last, failed, there = (
        counted[name].to_numpy() for name in ("in_service", "last", "written_off", "units")
    )
    within = (counted["removed"] & (counted["last"] < counted["age_limit"])).to_numpy()
    if not within.any():
        return Leaving(unrecorded)
    seen = np.where(within, last, np.minimum(now, np.minimum(last, failed) - 1))
    now, seen, within, there = (each[seen >= 0] for each in (now, seen, within, there))
    watched, removed = totals(seen, there, 1), totals(seen, there * within, 1)
    return Leaving(
        unrecorded,
        removal_hazard(watched, removed, round(DAYS_PER_MONTH / axes.days_per_tick)),
        PastRemovals.of(_month_of_age(axes), now, seen, within, there),
    )


def _month_of_age(axes: Axes) -> Ints:
    """For each age in service, a number for the month of sale, from 0 for the earliest."""
    today = np.datetime64(axes.as_of, "M" if axes.settings.monthly else "D")
    months = (today - np.arange(len(axes.stratum_of_age))).astype("datetime64[M]").astype(np.int64)
    return months - months[-1]


def count_stays(dated: pl.DataFrame, scope: Scope, settings: ExposureSettings) -> pl.DataFrame:
    """Units by `usage_limit` and the columns of `Stays`, with their longest `age_limit`."""
    removal = ticks_between(pl.col("sale_date"), pl.col("removal_date"), settings.monthly)
    removal = pl.when(removal >= 0).then(removal)
    last = pl.min_horizontal(pl.col("age_limit").clip(upper_bound=NEVER).cast(pl.Int64), removal)
    failure = pl.col("written_off") if "written_off" in dated.columns else pl.lit(None, pl.Date)
    failed = ticks_between(pl.col("sale_date"), failure, settings.monthly).cast(pl.Int64).fill_null(NEVER)
    keys = ["usage_limit", "in_service", "last", "removed", "written_off"]
    return (
        dated.hstack(scope.limits(dated, settings))
        .with_columns(last=last, removed=removal.is_not_null(), written_off=failed)
        .group_by(keys, maintain_order=True)
        .agg(pl.col("units").sum(), pl.col("age_limit").max())
    )


def as_stays(counted: pl.DataFrame, usage_limits: Sequence[float], leaving: Leaving) -> list[Stays]:
    names = "in_service", "last", "removed", "units", "written_off"
    parts = [counted.filter(pl.col("units") > 0, usage_limit=limit) for limit in usage_limits]
    columns = [[part[name].to_numpy() for name in names] for part in parts]
    return [Stays(age, last, gone, units, leaving, failed) for age, last, gone, units, failed in columns]


def all_dated(units: pl.DataFrame, sale_delay: SaleDelayModel | None, axes: Axes) -> pl.DataFrame:
    """Units with no sale date are spread over the days on which they may have been sold."""
    if not units["in_service"].has_nulls():
        return units
    dated, undated = (units.filter(pl.col("in_service").is_null() == lacks) for lacks in (False, True))
    spread = [dated]
    for rows in undated.partition_by(_kinds(units)):
        by_age = units_by_age(rows, sale_delay, len(axes.stratum_of_age))
        kind = rows.head(1).with_columns(units=1.0, own_end=pl.lit(None, pl.Int64))
        spread.append(_sold_at(kind, np.flatnonzero(by_age > 0), by_age[by_age > 0], axes))
    return pl.concat(each.select(units.columns).cast(units.schema) for each in spread)


def to_be_sold(dated: pl.DataFrame, ages: Ints, counts: Floats, axes: Axes) -> pl.DataFrame:
    """Rows for so many units of each age, mixed like those of the last year of sales."""
    since = pl.col("in_service")
    recent = dated.filter(since <= since.min() + _RECENT_DAYS / axes.days_per_tick)
    end = own_end(False).cast(pl.Int64)
    kinds = recent.group_by(*_kinds(dated), (end // 30).alias("about"), maintain_order=True).agg(
        pl.col("units").sum(), own_end=end.max()
    )
    return _sold_at(kinds.with_columns(pl.col("units") / pl.col("units").sum()), ages, counts, axes)


def changes_ahead(axes: Axes) -> Ints:
    """The ages, all negative, of the first units to be sold under each of the terms still to come."""
    settings = axes.settings
    days = [each.sold_from for each in settings.warranty.terms if each.sold_from]
    days += [
        min(each.sold_to, date.max - timedelta(1)) + timedelta(1)
        for each in settings.warranty.terms
        if each.sold_to
    ]
    ahead = [(day - axes.as_of).days / axes.days_per_tick for day in days if day > axes.as_of]
    return -np.ceil(ahead).astype(np.int64).clip(max=_RECENT_DAYS * 100 / axes.days_per_tick).astype(np.int64)


def _kinds(units: pl.DataFrame) -> list[str]:
    return ["product", *(name for name in units.columns if name.startswith("where_"))]


def _sold_at(kinds: pl.DataFrame, ages: Ints, counts: Floats, axes: Axes) -> pl.DataFrame:
    """`kinds` has shares in `units`, and days from sale to the end date in `own_end`."""
    if axes.settings.monthly:
        sold = (np.datetime64(axes.as_of, "M") - ages).astype("datetime64[D]") + 14
    else:
        sold = np.datetime64(axes.as_of) - ages
    sales = pl.DataFrame({"in_service": ages, "sale_date": sold, "count": counts})
    return (
        kinds.drop("in_service", "sale_date", strict=False)
        .join(sales, how="cross")
        .with_columns(
            pl.col("units") * pl.col("count"),
            warranty_end_date=pl.col("sale_date") + pl.duration(days="own_end"),
            removal_date=pl.lit(None, pl.Date),
            written_off=pl.lit(None, pl.Date),
        )
    )


def cohorts_of(
    stays: Sequence[Stays],
    usage_limits: Sequence[float],
    units: pl.DataFrame,
    lag: Lag,
    sale_delay: SaleDelayModel | None,
    axes: Axes,
) -> list[Cohort]:
    strata, ages = len(axes.strata), axes.ages
    errors = lag.shifts()
    longest_lag = int(np.flatnonzero(errors.any(axis=0)).max(initial=-1)) + 1
    of_sale_delay = sale_delay_shifts(units, lag, sale_delay)
    by_stratum = [own.on_file(lag.recorded, axes.stratum_of_age, strata, ages) for own in stays]
    of_removals = _removal_shifts(stays, by_stratum, lag, axes)
    cohorts = []
    for own, limit, exposed, removals in zip(stays, usage_limits, by_stratum, of_removals, strict=True):
        shifts = {}
        if longest_lag:
            recent = own.by_time(np.arange(ages + 1), 1 - longest_lag, 0)
            shifts[f"lag:{lag.source}"] = errors[:, :longest_lag] @ recent[::-1]
        for source, shift in of_sale_delay.items():
            # The undated units are taken to be in cover as often as the others of their age.
            everyone = correlate(units_by_age(units, sale_delay, len(lag.recorded)), lag.recorded)[:ages]
            shifts[source] = shift[:, :ages] * np.minimum(ratio(exposed.sum(axis=0), everyone), 1)
        sold = totals(axes.stratum_of_age[own.age], own.units, strata)
        cohorts.append(Cohort(None if limit == inf else limit, InService(sold, exposed, shifts, removals)))
    return cohorts


def _removal_shifts(
    stays: Sequence[Stays], by_stratum: list[Floats], lag: Lag, axes: Axes
) -> list[tuple[Floats, ...]]:
    """`InService.removals` for each cohort."""
    if not (stays and (past := stays[0].leaving.past)):
        return [()] * len(stays)
    by_month = by_stratum
    if not np.array_equal(past.month_of_age, axes.stratum_of_age):
        by_month = [
            own.on_file(lag.recorded, past.month_of_age, len(past.staying), axes.ages) for own in stays
        ]
    return [(shifts,) for shifts in past.shifts(np.array(by_month))]
