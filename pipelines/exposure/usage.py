"""How fast each product is used: as stated, from a survey, or from readings at service visits."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimators.arrays import Floats, totals
from estimators.joint.survey import (
    Decline,
    ServiceSchedule,
    decline_within_units,
    estimate_decline,
    rates_from_visits,
)
from estimators.joint.usage import FleetUsage, clock
from estimators.usage import UsageRates
from pipelines.config.analysis import DAYS_PER_MONTH, DAYS_PER_YEAR, Analysis, ExposureSettings
from pipelines.findings import Finding
from pipelines.labels import ALL, setting_for

# An estimated decline is used if it is this many standard errors above 0, precise enough to do more good than
# harm, and large enough to matter. One beyond belief shows instead that heavy users were read earlier.
_EVIDENT, _LARGEST_SE, _LEAST, _BEYOND_BELIEF = 3.0, 0.07, 0.02, 0.45  # the last three a year
_MUCH_UNSEEN = 0.25
STATE_SERVICE = (
    "If the readings were taken at service visits, state service_interval_usage and service_interval_months "
    "under [analysis]."
)


@dataclass(frozen=True, eq=False)
class UsagePattern:
    steady: UsageRates  # each unit at one rate for life, as the moment and ml curves take it
    by_age: FleetUsage  # as the joint curves take it
    findings: list[Finding]


def usage_patterns(
    survey: pl.DataFrame, units_of: Mapping[str, pl.DataFrame], settings: ExposureSettings
) -> dict[str, UsagePattern | None]:
    """By product. Readings that name no product serve those that have none of their own."""
    if settings.usage:
        return {product: _stated(product, settings) for product in units_of}
    # One reading says nothing about the spread.
    rows_of = {
        key[0]: rows for key, rows in survey.partition_by("product", as_dict=True).items() if len(rows) > 1
    }
    owners = {product: product if product in rows_of else None for product in units_of}
    patterns = {
        owner: _surveyed(owner, rows, units, settings)
        for owner, rows in rows_of.items()
        if (units := [units_of[product] for product in owners if owners[product] == owner])
    }
    return {product: patterns.get(owner) for product, owner in owners.items()}


def _stated(product: str, settings: ExposureSettings) -> UsagePattern:
    assert settings.usage
    own = setting_for(product, settings.usage.products) or settings.usage
    years = _days_per_tick(settings) / DAYS_PER_YEAR
    rates = UsageRates.stated(own.distribution, own.mean_per_year, own.sd_per_year).scaled(years)
    decline = _stated_decline(settings.analysis) or 0.0
    # The stated rates are those of the first year.
    when_new = rates.scaled(1 / float(clock(np.ones(1), 1.0, decline)[0]))
    return UsagePattern(rates, FleetUsage.of(when_new, decline * years), [])


def _surveyed(
    product: object, rows: pl.DataFrame, units: list[pl.DataFrame], settings: ExposureSettings
) -> UsagePattern:
    source, label, days = f"survey:{product!r}", str(product or ALL), _days_per_tick(settings)
    usage, age = (rows[name].cast(pl.Float64).to_numpy() for name in ("usage", "age_days"))
    schedule = _schedule(rows, units, settings)
    found, findings = _decline(rows, label, settings.analysis, at_visits=schedule is not None)

    def rates(per_year: float) -> tuple[UsageRates, list[UsageRates], float]:
        when_new = usage / clock(age, 1.0, per_year / DAYS_PER_YEAR) * days
        if schedule is None or not when_new.any():
            return UsageRates.surveyed(source, when_new), [], 0.0
        fleet = rates_from_visits(source, when_new, schedule, per_year / DAYS_PER_YEAR * days)
        return fleet.usage, fleet.alternatives, fleet.unseen_share

    own, others, unseen = rates(found.value)
    per_tick = days / DAYS_PER_YEAR
    alternatives = [FleetUsage.of(each, found.value * per_tick) for each in others]
    if found.se:
        steeper = found.value + found.se
        alternatives.append(FleetUsage.of(rates(steeper)[0], steeper * per_tick))
    steady = rates(0.0)[0] if found.value else own
    if schedule and usage.any():
        findings.append(_service_finding(label, float((usage / age).mean() * days), steady, unseen))
    return UsagePattern(steady, FleetUsage.of(own, found.value * per_tick, tuple(alternatives)), findings)


def _decline(
    rows: pl.DataFrame, product: str, analysis: Analysis, at_visits: bool
) -> tuple[Decline, list[Finding]]:
    """Of the logarithm of the rate, a year."""
    if (stated := _stated_decline(analysis)) is not None:
        return Decline(stated, 0.0), []
    usage, age, first_usage, first_age = (
        rows[name].cast(pl.Float64).to_numpy()
        for name in ("usage", "age_days", "first_usage", "first_age_days")
    )
    within = decline_within_units(usage, age / DAYS_PER_YEAR, first_usage, first_age / DAYS_PER_YEAR)
    # At service visits heavy users are read younger, which between units looks like a decline.
    found = within or (None if at_visits else estimate_decline(usage, age / DAYS_PER_YEAR))
    if not found or found.value < max(_EVIDENT * found.se, _LEAST):
        return Decline(0.0, 0.0), []
    share, error = -np.expm1(-found.value), found.se * np.exp(-found.value)
    if not within and found.value - 2 * found.se > _BEYOND_BELIEF:
        younger, older = np.array_split((usage / age)[np.lexsort((usage, age))], 2)
        message = (
            "The survey seems to favour heavy users: the younger half of its units were used "
            f"{younger.mean() / older.mean():.2f} times as fast as the older half, more than slowing with "
            f"age explains. That makes curves by usage too low and lives too long. {STATE_SERVICE} If usage "
            "does slow so much, state usage_decline_per_year there."
        )
        return Decline(0.0, 0.0), [Finding("warning", "survey_favours_heavy_users", message, product)]
    if found.se > _LARGEST_SE:
        return Decline(0.0, 0.0), []
    message = (
        f"By the survey, usage slows with age by {share:.0%} a year (standard error {error:.0%}). The joint "
        "curves and the prices of other terms allow for that; the other estimates do not. To overrule it, "
        "state usage_decline_per_year under [analysis]."
    )
    return found, [
        Finding("info", "usage_slows", message if within else f"{message} {STATE_SERVICE}", product)
    ]


def _stated_decline(analysis: Analysis) -> float | None:
    share = analysis.usage_decline_per_year
    return None if share is None else abs(float(np.log1p(-share)))


def _schedule(
    rows: pl.DataFrame, units: list[pl.DataFrame], settings: ExposureSettings
) -> ServiceSchedule | None:
    usage, months = settings.analysis.service_interval_usage, settings.analysis.service_interval_months
    if not (usage or months):
        return None
    # The few units with a sale date stand for the rest; with none, production dates do.
    every = pl.concat([each.select("in_service", "produced", "units") for each in units])
    column = "in_service" if every["in_service"].count() else "produced"
    dated = every.drop_nulls(column)
    by_age: Floats = totals(dated[column].to_numpy().clip(0), dated["units"].to_numpy(), 1)
    ticks = months * DAYS_PER_MONTH / _days_per_tick(settings) if months else np.inf
    return ServiceSchedule(usage or np.inf, ticks, by_age, every_visit=not rows["first_age_days"].count())


def _service_finding(product: str, as_read: float, fleet: UsageRates, unseen: float) -> Finding:
    message = (
        "The readings come from service visits, and were weighted for who has come in so far. As read, they "
        f"put the mean usage rate at {as_read / (fleet.shares @ fleet.rates):.2f} times the fleet's."
    )
    if unseen:
        message += (
            f" About {unseen:.0%} of the units are used too lightly to have come in yet, so their rates are "
            "extrapolated. Only the limits of the joint curves allow for that; a survey would settle it."
        )
    return Finding("warning" if unseen > _MUCH_UNSEEN else "info", "service_readings", message, product)


def _days_per_tick(settings: ExposureSettings) -> float:
    return DAYS_PER_MONTH if settings.monthly else 1.0
