"""Changes in the records, which are no changes in the product.

The claims may begin late or end early, a mode may get a new code, and the newest sales may be missing. The
triangle allows for each, in its exposure or its labels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

import numpy as np
import polars as pl
from scipy import special

from estimators.arrays import Floats, Ints, ratio, totals
from estimators.in_service import correlate
from estimators.timeline import Calendar
from estimators.triangle import Claims
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.population import Population
from pipelines.ingest.cutoff import data_cutoff, names_months
from pipelines.labels import ALL

# So many claims fail to come by chance about once in 20,000 times.
_SURPRISING_CLAIMS = 10
_REPORTED = pl.max_horizontal("failure_date", "report_date")
_BORNE_OUT_DAYS = 120
_MOST_RENAMED = 500
_LATE_SALES_CHANCE, _LATE_DAYS = 0.02, 274  # that sales are missing, and from how long ago at most
_SALES_DELAYS = np.geomspace(7, 150, 24)  # days
# Relative errors: of a month's sales about their level, and of the claims due on the missing units.
_SALES_SWING, _LATE_CLAIMS_ERROR = 0.3, 0.15


@dataclass(frozen=True)
class RecordChange:
    kind: Literal["start", "end", "renamed", "late sales"]
    product: str  # "(all)" for a change in all products
    day: date  # the first complete day, the last, the new code's first, or the first sale missing
    expected: float  # the claims that are missing, or the units
    first_failure: date | None = None  # of a start
    first_report: date | None = None
    modes: tuple[int, int] | None = None  # the old code and the new


def record_ends(fleet: Fleet) -> list[RecordChange]:
    """Where no claim has been reported up to as_of, though many were due. Products may end apart."""
    claimed, found = [each for each in fleet.products if len(each.claims)], []
    days = dict(fleet.claim_days["day", "rows"].iter_rows())
    end = min(fleet.settings.claims_end or fleet.as_of, fleet.as_of)
    end = end.replace(day=1) if fleet.settings.monthly and names_months(days) else end
    if claimed and (cutoff := data_cutoff(days)) and not cutoff.covers(end):
        found.append(
            RecordChange("end", ALL, cutoff.last_day, (end - cutoff.last_day).days * cutoff.rows_per_day)
        )
    last_days = [each.claims.select(_REPORTED.max()).item() for each in claimed]
    calendar = Calendar(fleet.as_of, fleet.settings.monthly)
    for each, last in zip(claimed, last_days, strict=True):
        if (calendar.tick_of(max(last_days)) - calendar.tick_of(last)) * fleet.axes.days_per_tick > 31:
            until, before = (
                np.pad(each.lag.recorded, (-calendar.tick_of(x), 0)) for x in (max(last_days), last)
            )
            since = (until[: len(each.lag.recorded)] - before[: len(each.lag.recorded)]).clip(0)
            if (expected := _expected(each, since)) >= _SURPRISING_CLAIMS:
                found.append(RecordChange("end", each.product, last, expected))
    return found


def record_starts(fleet: Fleet) -> list[RecordChange]:
    """Where the first claims are missing: of all products, or else of each by itself."""
    claimed = [each for each in fleet.products if len(each.claims)]
    if claimed and not fleet.settings.claims_start and (found := list(_late_start(claimed, ALL))):
        return found
    return [change for each in claimed for change in _late_start([each], each.product)] if claimed[1:] else []


def _late_start(products: Sequence[Population], label: str) -> Iterator[RecordChange]:
    """A new system may hold the claims that failed since some day, or those reported since."""
    axes = products[0].axes
    claims = pl.concat(
        [each.claims.select("quantity", failed="failure_date", reported=_REPORTED) for each in products]
    )
    first_failure, first_report = (_first_day(claims[name]) for name in ("failed", "reported"))

    def due_before(day: date) -> float:
        ago = -Calendar(axes.as_of, axes.settings.monthly).tick_of(day)
        return sum(_expected(x, x.lag.recorded * (np.arange(len(x.lag.recorded)) > ago)) for x in products)

    # Early production may have been better, so the months just after the first claim must bear the rates out.
    later = min(first_report + timedelta(_BORNE_OUT_DAYS), axes.as_of)
    came = float(claims.filter(pl.col("failed").is_between(first_report, later, "left"))["quantity"].sum())
    borne_out = min((came + 3) / (max(due_before(later) - due_before(first_report), 0) + 3), 1)
    for day, by_report in ((first_report, True), (first_failure, False)):
        # The stray claims before a first day count against it, or a slow start would pass for a late one.
        due, seen = (
            borne_out * due_before(day),
            float(claims.filter(pl.col("failed") < day)["quantity"].sum()),
        )
        if due > 2 * seen and due - seen - special.xlogy(seen, due / max(seen, 1)) >= _SURPRISING_CLAIMS:
            complete = day if seen > _SURPRISING_CLAIMS / 2 else first_failure
            yield RecordChange(
                "start", label, complete, due - seen, first_failure, day if by_report else None
            )
            return


def _first_day(days: pl.Series) -> date:
    """A few rows long before all others are taken for mistyped dates, as they are at the other end."""
    mirrored = {date.max - (day - date.min): rows for day, rows in days.value_counts().iter_rows()}
    cutoff = data_cutoff(mirrored)
    assert cutoff
    return date.min + (date.max - cutoff.last_day)


def _expected(population: Population, span: Floats) -> float:
    """The claims due in a span, given as weights by ticks ago, at the rates of other times."""
    return sum(_expected_in(cover, span) for cover in population.covers) if span.any() else 0.0


def _expected_in(cover: Population, span: Floats) -> float:
    ages, exposed = cover.axes.ages, cover.service.total
    if cover.uniform:
        inside = correlate(cover.units_by_age(), span)[:ages].clip(0)
    else:
        one_group = np.zeros(len(span), dtype=np.int64)
        inside = np.sum([each.on_file(span, one_group, 1, ages)[0] for each in cover.stays()], axis=0)
    inside = np.minimum(inside, exposed)
    counts = totals(cover.column("age"), cover.column("quantity"), ages)
    # An age that only the span has exposed gives no rate.
    outside = exposed - inside
    return float(ratio(counts, np.where(outside > 0.05 * inside, outside, 0.0)) @ inside)


def renamed_modes(claims: Claims, modes: int) -> list[RecordChange]:
    """Where one code stops on a day, and another gains about as many claims from that day on.

    A code may change with the day of report or with that of the failure.
    """
    found: dict[int, RecordChange] = {}
    for day in (claims.report_day, claims.failure_day) if len(claims) and modes > 1 else ():
        first, last = np.full(modes, day.max()), np.full(modes, day.min())
        np.minimum.at(first, claims.mode, day)
        np.maximum.at(last, claims.mode, day)
        so_far = np.append(0, totals(day - day.min(), claims.count, 0).cumsum())
        year_before, until, year_after = (
            so_far.take(last + x + 1 - day.min(), mode="clip") for x in (-365, 0, 365)
        )
        of_year, of_quarter = (
            totals(claims.mode, claims.count * (day > last[claims.mode] - days), modes) for days in (365, 91)
        )
        due = ratio(of_year - 1, until - year_before) * (year_after - until)
        # A mode that has died out, or a campaign's, did not stop in full flow after a long life.
        stopped = (due > np.log(modes) + 6) & (last - first > 182) & (of_quarter > of_year / 8)
        for old in sorted(set(np.flatnonzero(stopped).tolist()) - set(found), key=lambda x: -due[x])[
            :_MOST_RENAMED
        ]:
            if (new := _successor(claims, day - last[old], old, due[old], modes)) is not None:
                since = (np.datetime64(0, "D") + int(last[old]) + 1).item()
                found[old] = RecordChange("renamed", ALL, since, float(due[old]), modes=(old, new))
    return list(found.values())


def _successor(claims: Claims, days_after: Ints, old: int, due: float, modes: int) -> int | None:
    def between(first: int, last: int) -> Floats:
        return totals(claims.mode, claims.count * ((days_after >= first) & (days_after <= last)), modes)

    best = np.zeros(modes)
    before, after = between(-364, 0), between(1, 365)
    scale = after.sum() / before.sum()
    gain = after - before * scale
    fits = (gain > 4 * np.sqrt(before * scale * (1 + scale)) + 3) & (gain > 0.3 * due) & (gain < 3 * due)
    # A campaign in one mode makes all others seem to fall short, so the rest must show the stop without it.
    rest = before.sum() - before - before[old]
    without = before[old] * ratio(after.sum() - after, rest)
    fits &= np.where(rest >= 30, without > due / 2, days_after.max() > 60)
    fits[old] = False
    # Of several, the one whose gain is nearest wins, and a new code counts for more than one in use.
    best[fits] = np.minimum(gain / due, ratio(due, gain))[fits] * (gain / np.maximum(after, 1))[fits]
    return int(best.argmax()) if fits.any() else None


def unrecorded_sales(fleet: Fleet) -> tuple[list[Floats], RecordChange | None]:
    """For each product, the units by age that its sales are expected to lack, and the change if it is likely.

    Sales that fall off in the last months may have ended, or may be on their way to the file. Claims on units
    that the sales do not have tell which, and how many. Each possible delay counts by its odds.
    """
    ago = (np.datetime64(fleet.as_of) - fleet.claim_days["day"].to_numpy()).astype(np.int64)
    unknown, history = fleet.claim_days["unknown_unit"].to_numpy(), ago.max(initial=0) - _LATE_DAYS
    recent, others = unknown @ (ago < _LATE_DAYS), unknown @ (ago >= _LATE_DAYS)
    if not recent:
        return [np.zeros(0) for _ in fleet.products], None
    days = (np.arange(round(_LATE_DAYS / fleet.axes.days_per_tick)) + 0.5) * fleet.axes.days_per_tick
    # The share of each day's sales that is missing: none, under a random delay, or after a last day.
    away = days / _SALES_DELAYS[:, None]
    shares = np.vstack([0 * days, np.exp(-away), away < 1])
    short, sold, due = [], np.zeros(len(days)), np.zeros(len(shares))
    for each in fleet.products:
        own = np.pad(each.units_by_age(), (0, len(days)))[: len(days)]
        own = own * (each.column("linked").all() and not each.sale_delay)
        known = each.service.total[: len(days)]
        short.append(shares * (own.sum() / (1 - shares).sum(axis=1))[:, None])
        rates = ratio(totals(each.column("age"), each.column("quantity"), len(known))[: len(known)], known)
        claimed = np.pad(np.convolve(rates, each.lag.recorded[: len(days)]), (0, len(days)))[: len(days)]
        sold, due = sold + own, due + short[-1] @ claimed
    due += (others + 0.5) * _LATE_DAYS / max(history, _LATE_DAYS)
    of_claims = (recent * np.log(due) - due) / (1 + recent * _LATE_CLAIMS_ERROR**2)
    months = 1.0 * (days[:, None] // 30.44 == np.arange(3))
    usual = sold.sum() / (1 - shares).sum(axis=1, keepdims=True) * (1 - shares + 0.1) @ months
    misfit = (
        (np.log((sold @ months + 0.1 * usual[0] + 1) / (usual + 1)) ** 2).sum(axis=1) / _SALES_SWING**2 / 2
    )
    # Sales may also have ended, so a fall is no more than so much evidence by itself.
    misfit[0] = min(misfit[0], misfit.min() + 3)
    priors = np.append(1, np.full(len(shares) - 1, _LATE_SALES_CHANCE / (len(shares) - 1)))
    weights = special.softmax(np.log(priors) + of_claims - misfit)
    missing = [weights @ each for each in short]
    since = int(((weights @ shares) > 0.1).sum())
    first = Calendar(fleet.as_of, fleet.settings.monthly).day_of(1 - since)
    change = RecordChange("late sales", ALL, first, sum(each.sum() for each in missing))
    return missing, change if weights[0] < 0.5 and change.expected >= 1 else None
