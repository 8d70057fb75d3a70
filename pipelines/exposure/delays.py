"""The reporting lag and the sale delay: who is in service at which age, and what is on file yet."""

from dataclasses import dataclass
from datetime import date, timedelta
from statistics import median_low

import numpy as np
import polars as pl

from estimators.arrays import Floats, Ints, totals
from estimators.bulks import LagEvidence, lag_evidence
from estimators.changing_lag import OWN_CASES, LagHistory, batched_lag, lag_history
from estimators.in_service import InService, correlate, exposed_at_each_age
from estimators.right_truncation import NO_DELAY, Delay, reverse_product_limit
from estimators.sale_delay import PartlyDated, SaleDelay, estimate_sale_delay, exposure_shifts
from estimators.timeline import Calendar
from pipelines.config.analysis import ExposureSettings
from pipelines.errors import InputError
from pipelines.exposure.axes import Axes, ticks_between
from pipelines.months import month_end, months_between

_LEAST_CLAIMS, _LEAST_MONTHS = 30, 2
_BATCH_SHARE = 0.9
# Batches are laid out beyond the records, for back-tests and for forecasts.
_BATCHES_BEFORE, _BATCHES_AFTER = 15, 1200


def batch_days(claims: pl.DataFrame, as_of: date) -> Ints | None:
    """How many days ago each month's batch was, ascending. None if reports come in at any time."""
    day = pl.col("report_date")
    by_day = claims.group_by(day).len().sort("len", day)
    busiest = by_day.group_by(month=day.dt.month_start()).last()
    sizes = busiest["len"]
    if (
        len(claims) < _LEAST_CLAIMS
        or len(busiest) < _LEAST_MONTHS
        or int(sizes.sum()) < _BATCH_SHARE * len(claims)
    ):
        return None
    # One huge delivery, such as the first load of a history, does not make a routine.
    if sizes.sort().head(-1).sum() < (len(claims) - sizes.sort()[-1]) / 2:
        return None
    # A claim or two a month are on their month's busiest day by necessity.
    if median_low(sizes) < 3:
        return None
    seen: dict[date, date] = dict(busiest["month", "report_date"].rows())
    usual = median_low(31 if each == month_end(each) else each.day for each in seen.values())
    first = claims.select(pl.col("failure_date").min()).item()
    days = [
        seen.get(month, min(month + timedelta(usual - 1), month_end(month)))
        for month in months_between(first, as_of)
    ]
    return np.array([(as_of - each).days for each in reversed(days) if each <= as_of])


@dataclass(frozen=True, eq=False)
class Lag:
    source: str
    history: LagHistory  # as it stood on the last day of the records
    week: int  # the ticks between the days on which the lag may change; 0 if no change was looked for
    claims: float
    recorded: Floats  # chance that a failure so many ticks ago is on file
    span: slice  # the ticks ago that the records cover

    def shifts(self) -> Floats:
        """(draws, ticks): errors of `recorded`. They are not kept, since each product would have its own."""
        return _within(self.span, self.history.shifts(len(self.recorded)))

    @property
    def delay(self) -> Delay:
        """The lag of today's failures."""
        return self.history.delays[0]


@dataclass(frozen=True, eq=False)
class SaleDelayModel:
    """The sale delay behind a group's undated units."""

    source: str
    fit: SaleDelay
    errors: Delay
    cases: float


def histogram(frame: pl.DataFrame, column: str, weight: str, length: int) -> Floats:
    """Of the values from 0 to `length - 1`."""
    places = frame[column].fill_null(-1).to_numpy().clip(-1, length) + 1
    return totals(places, frame[weight].to_numpy(), length + 2)[1:-1]


def _batch_calendar(days_ago: Ints, as_of: date) -> Ints:
    """The batches as days from as_of, ascending, continued both ways on their usual day of the month."""
    seen = [as_of - timedelta(int(each)) for each in days_ago[::-1]]
    usual = median_low(31 if each == month_end(each) else each.day for each in seen)
    before = np.datetime64(seen[0], "M") + np.arange(-_BATCHES_BEFORE, 0)
    after = np.datetime64(seen[-1], "M") + np.arange(1, _BATCHES_AFTER)

    def days(months: np.ndarray) -> Ints:
        first, following = (each.astype("datetime64[D]") for each in (months, months + 1))
        return (np.minimum(first + usual, following) - np.datetime64(as_of)).astype(np.int64) - 1

    return np.concatenate([days(before), -days_ago[::-1], days(after).clip(1)])


def evidence_in(claims: pl.DataFrame) -> LagEvidence:
    """Bulks are found by their dates, even where ages are in months."""
    failed, reported = (claims[name].to_physical().to_numpy() for name in ("failure_date", "report_date"))
    return lag_evidence(failed, reported, claims["quantity"].to_numpy())


def estimate_lag(
    source: str, claims: pl.DataFrame, settings: ExposureSettings, as_of: date, length: int
) -> Lag:
    reported = claims.select("lag", "truncation_time", "quantity", "failure_date", "report_date").filter(
        pl.col("lag") >= 0
    )
    last_day = min(settings.claims_end or as_of, as_of)
    missing = -Calendar(as_of, settings.monthly).tick_of(last_day)
    lag, truncation_time = reported["lag"].to_numpy(), reported["truncation_time"].to_numpy() - missing
    evidence = evidence_in(reported)
    if settings.analysis.reporting_lag is False:
        history, week = LagHistory((0,), (NO_DELAY,)), 0
    elif not settings.monthly and (batches := batch_days(reported, last_day)) is not None:
        failed = -truncation_time.astype(np.int64)
        history, week = batched_lag(failed, failed + lag, evidence, _batch_calendar(batches, last_day)), 0
    else:
        week = 1 if settings.monthly else 7
        history = lag_history(lag, truncation_time, evidence, length, week)
    span = slice(missing, None)
    if start := settings.claims_start:
        first = pl.select(ticks_between(pl.lit(start), as_of, settings.monthly)).item()
        span = slice(missing, max(first + 1, 0))
    count = float(reported["quantity"].sum())
    return Lag(source, history, week, count, _within(span, history.recorded(length)), span)


def _within(span: slice, by_tick: Floats) -> Floats:
    """From ticks before the records' end to ticks before as_of, with 0 outside the records."""
    found = np.zeros(by_tick.shape)
    found[..., span] = by_tick[..., : found[..., span].shape[-1]]
    return found


def sale_delay_model(
    source: str, units: pl.DataFrame, claims: pl.DataFrame, lag: Lag, parent: SaleDelayModel | None
) -> SaleDelayModel:
    length = len(lag.recorded)
    first = claims.filter("first")
    timed = pl.col("produced") >= pl.col("in_service")
    delay = (pl.col("produced") - pl.col("in_service")).alias("delay")
    dated = units.filter(timed).with_columns(delay)
    delays = histogram(dated, "delay", "units", length)
    data = PartlyDated(
        undated=histogram(units.filter(pl.col("in_service").is_null()), "produced", "units", length),
        dated=histogram(units, "in_service", "units", length),
        delays=delays,
        first_claims=histogram(first, "age", "quantity", length),
        recorded=lag.recorded,
    )
    if parent and delays.sum() < OWN_CASES:
        return SaleDelayModel(
            parent.source, estimate_sale_delay(data, parent.fit.probabilities), parent.errors, parent.cases
        )
    if not delays.any():
        raise InputError(
            'undated_units = "estimate" needs some units with both a production date and a sale date (from '
            "the sales or from a claim), and there are none yet. Name both columns under [sales.columns], "
            'or choose a later month, or set undated_units = "unsold".'
        )
    # A dated unit's delay could have been as long as its time since production. A claimant's could only
    # have been longer by the time since its report.
    claimants = first.filter(timed).with_columns(
        spare=delay + pl.col("truncation_time") - pl.col("lag").fill_null(0)
    )
    truncation_times = (
        histogram(dated, "produced", "units", length)
        - histogram(claimants, "produced", "quantity", length)
        + histogram(claimants, "spare", "quantity", length)
    )
    return SaleDelayModel(
        source,
        estimate_sale_delay(data),
        reverse_product_limit(delays, truncation_times),
        float(delays.sum()),
    )


def units_by_age(units: pl.DataFrame, sale_delay: SaleDelayModel | None, length: int) -> Floats:
    """Units in service at each age: the dated ones, and the expected share of the undated."""
    dated = histogram(units, "in_service", "units", length)
    return dated if sale_delay is None else dated + sale_delay.fit.in_service(_undated(units, length))


def in_service(
    units: pl.DataFrame, lag: Lag, sale_delay: SaleDelayModel | None, age_limit: int | None, axes: Axes
) -> InService:
    """Of units that all stay until the same age limit."""
    length = len(lag.recorded)
    by_age = units_by_age(units, sale_delay, length)
    by_stratum = np.zeros((len(axes.strata), length))
    by_stratum[axes.stratum_of_age, np.arange(length)] = by_age
    exposed = exposed_at_each_age(by_stratum, lag.recorded)
    shifts = {}
    if len(errors := lag.shifts()):
        shifts[f"lag:{lag.source}"] = correlate(by_age, errors)
    shifts |= sale_delay_shifts(units, lag, sale_delay)

    covered = np.arange(axes.ages) <= (length if age_limit is None else age_limit)
    exposed = exposed[:, : axes.ages] * covered
    reached = exposed.any(axis=0)
    shifts = {source: shift[:, : axes.ages] * reached for source, shift in shifts.items()}
    return InService(by_stratum.sum(axis=1), exposed, shifts)


def sale_delay_shifts(units: pl.DataFrame, lag: Lag, sale_delay: SaleDelayModel | None) -> dict[str, Floats]:
    """The errors that an estimated sale delay leaves in the exposure at each age, by their source."""
    if not (sale_delay and len(sale_delay.errors.log_shifts)):
        return {}
    undated = _undated(units, len(lag.recorded))
    shifts = exposure_shifts(sale_delay.fit, sale_delay.errors, undated, lag.recorded)
    return {f"sale delay:{sale_delay.source}": shifts}


def _undated(units: pl.DataFrame, length: int) -> Floats:
    return histogram(units.filter(pl.col("in_service").is_null()), "produced", "units", length)
