"""Checks of what the estimators assume about the data."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from pipelines.analyses.record_span import span_findings
from pipelines.analyses.terms_findings import terms_findings
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.known import Known
from pipelines.exposure.population import Population
from pipelines.findings import Finding
from pipelines.labels import ALL, UNSPECIFIED

_SMALL_SURVEY = 30


def assumption_findings(known: Known, fleet: Fleet) -> list[Finding]:
    findings = [*known.findings, *span_findings(known, fleet), *_young_delays(fleet)]
    findings += [*_incomplete_columns(fleet), *terms_findings(fleet)]
    for population in fleet.products:
        named = population.product != UNSPECIFIED or len(fleet.products) > 1
        findings += _usage(population, population.product if named else ALL, len(fleet.products) > 1)
    return findings + [finding for pattern in fleet.usage.values() if pattern for finding in pattern.findings]


def _young_delays(fleet: Fleet) -> Iterator[Finding]:
    unit = fleet.axes.unit("age")
    truncation_times = pl.concat([each.claims["truncation_time"] for each in fleet.products]).to_numpy()
    lag = fleet.lag.delay.cdf
    if len(lag) > 1 and np.searchsorted(lag, 0.95) > truncation_times.max() / 2:
        message = (
            f"Reporting lags of up to {len(lag) - 1} {unit} were seen in only "
            f"{truncation_times.max()} {unit} of claims. Longer lags cannot show yet; if there are any, "
            "the curves are too low."
        )
        yield Finding("warning", "lag_incomplete", message)
    if fleet.settings.analysis.reporting_lag and not fleet.lag.claims and len(truncation_times):
        message = "[analysis] reporting_lag is on, but no claim has a report_date, so no lag was allowed for."
        yield Finding("warning", "lag_incomplete", message)
    if not fleet.sale_delay:
        return
    delay = np.cumsum(fleet.sale_delay.fit.probabilities)
    oldest = max(each.units.select(pl.col("produced").max().fill_null(0)).item() for each in fleet.products)
    if np.searchsorted(delay, 0.95) > oldest / 2 or fleet.sale_delay.cases < _SMALL_SURVEY:
        message = (
            f"Sale dates were estimated from {fleet.sale_delay.cases:,.0f} known delays of up to "
            f"{len(delay) - 1} {unit}, in {oldest} {unit} of production. Every unit is assumed to sell "
            "within that; the data are too young or too few to confirm it. If more units are still in "
            "stock, the curves are too low."
        )
        yield Finding("warning", "sale_delay_incomplete", message)
    if not all(each.sale_delay.fit.converged for each in fleet.products if each.sale_delay):
        message = "The estimate of the sale delay did not settle: the data say little about it."
        yield Finding("warning", "sale_delay_incomplete", message)


def _incomplete_columns(fleet: Fleet) -> Iterator[Finding]:
    claims = pl.concat([each.claims.select("unit", "report_date", "lag") for each in fleet.products])
    if anonymous := claims["unit"].null_count():
        message = f"{anonymous:,} claims rows have no unit_id, so each claim is taken for its unit's first."
        yield Finding("info", "no_unit_ids", message)
    if fleet.lag.claims and (unreported := claims["lag"].null_count()):
        message = (
            f"{unreported:,} of {len(claims):,} claims have no report_date, or one before the failure. They "
            "count as known on the day of failure, and are left out of the lag distribution."
        )
        yield Finding(
            "warning" if unreported > 0.05 * len(claims) else "info", "missing_report_dates", message
        )
    if fleet.costs_filled:
        message = (
            f"{fleet.costs_filled:,} claims have no cost, and were given the mean of their product and mode."
        )
        yield Finding(
            "warning" if fleet.costs_filled > 0.05 * len(claims) else "info", "missing_costs", message
        )
    for name in fleet.unsplit:
        message = (
            f"No curves by {name}: some claims cannot be placed in a segment that has sales. Give each claim "
            f"its unit_id, or its {name}."
        )
        yield Finding("warning", "segment_unknown", message)
    sold = pl.concat([each.units["sale_date"] for each in fleet.products]).drop_nulls().unique()
    if not fleet.settings.monthly and len(sold) > 2 and (sold.dt.day() == 1).all():
        message = (
            'All sale dates are the first of a month. If they stand for months, set time_step = "month".'
        )
        yield Finding("warning", "monthly_dates", message)


def _usage(population: Population, product: str, pooled: bool) -> Iterator[Finding]:
    usage, claims = population.usage, population.claims
    left_out = " The pooled curves leave this product out." if pooled else ""
    if usage is None:
        if population.common.usage_limited:
            some = any(len(each.claims) and not each.usage_limited for each in population.covers)
            message = (
                f"No curves can be estimated{' for some modes' if some else ''}: "
                "there is a usage limit, but no survey of two or more units, so "
                "it is not known how many units have passed the limit. The claims and cost per unit that "
                "the warranty pays, and the forecasts, do not need that. Add a [survey], or state a "
                f"distribution under [usage].{left_out}"
            )
            yield Finding("error", "no_survey", message, product)
        elif population.has_readings:
            message = (
                "No usage curves: the claims' readings say nothing about the units that did not claim. "
                "Add a [survey], or state a distribution under [usage]."
            )
            if population.axes.settings.has_survey:
                message = f"No usage curves: the survey has fewer than two units of this product.{left_out}"
            yield Finding(
                "warning" if population.axes.settings.has_survey else "info", "no_survey", message, product
            )
        return
    if usage.respondents is None:
        message = "Usage rates are stated, not surveyed. The intervals take them as exact."
        yield Finding("info", "stated_usage", message, product)
    elif usage.respondents < _SMALL_SURVEY:
        message = f"The survey has only {usage.respondents} units, too few for its limits to be trusted."
        yield Finding("warning", "small_survey", message, product)
    if not population.has("usage"):
        yield Finding(
            "warning", "no_readings", f"No usage curves: no claim has a reading.{left_out}", product
        )
    elif missing := claims["usage"].null_count():
        message = (
            f"{missing:,} of {len(claims):,} claims have no usage reading. On the usage scale, claims of "
            "similar age stand in for them."
        )
        yield Finding(
            "warning" if missing > 0.3 * len(claims) else "info", "missing_readings", message, product
        )
    if claims["rate"].count() >= _SMALL_SURVEY and (surveyed := float(usage.quantile(0.5))):
        factor = claims.select(pl.col("rate").median()).item() / surveyed
        if not 1 / 4 < factor < 4:
            message = f"Claimants' usage rates are {factor:.2g} times the fleet's. Are both in the same unit?"
            yield Finding("warning", "usage_mismatch", message, product)
