"""When each amount of the claims was booked and paid, and what the claims that are open will come to.

Without a payment date, an amount counts as paid on the day on which it is booked.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date

import numpy as np
import polars as pl

from estimators.arrays import Floats
from estimators.settlement import Share, overwritten_share, pending_denials, unpaid_after
from pipelines.config.inputs import Claims
from pipelines.errors import InputError
from pipelines.exposure.axes import ticks_between
from pipelines.exposure.exchange import ExchangeRates
from pipelines.ingest.vocabulary import DENIAL

_AMOUNT, _PAID, _BOOKED = pl.col("amount"), pl.col("paid_on"), pl.col("booked_on")
_REPORTED = pl.max_horizontal("failure_date", "report_date")
_CHARGE = (_AMOUNT >= 0).fill_null(True) & ~pl.col("recovery")
_SELDOM = 0.05  # Rows that are excluded for one reason, and paid less often than this, were denied.
# Where more than this share of the paid claims shows an adjustment, the export keeps what was billed.
_SHOWN_ADJUSTED = 0.02
_COMPARED_DAYS, _LEAST_ALIKE = 730, 10  # of the claims that the open ones are compared with
Place = Callable[[dict[str, int]], str]
"""Names the `file` and `line` of a row."""


@dataclass(frozen=True, eq=False)
class Payments:
    """`postings` has a row for each amount of the claims that are used, with these columns.

    `row` is that of its claim, and `amount` is at the closing rate. `at_booking` and `cash` are the same at
    the rates of `booked_on` and of `paid_on`, which is null while it is open. `currency` is null for that of
    the results, and `recovery` marks what a supplier pays. A claim may have no posting, if its cost is one
    amount in the currency of the results, and counts as paid when it was reported.
    """

    rates: ExchangeRates
    postings: pl.DataFrame
    dated: bool  # whether the claims have a payment date
    paid_outside: float  # in the month, on rows that were left out and are no copies of others
    unpaid: Floats = field(default_factory=lambda: np.zeros(1))  # see `unpaid_after`
    # Of the open amounts: what will be denied and excluded, what will be settled at nothing, and what will be
    # cut with no row to show it.
    denied: Share = field(default_factory=Share)
    zeroed: Share = field(default_factory=Share)
    overwritten: Share = field(default_factory=Share)


def with_payments(
    claims: pl.DataFrame,
    parts: pl.DataFrame,
    denials: pl.DataFrame,
    rates: ExchangeRates,
    section: Claims,
    as_of: date,
    monthly: bool,
    place: Place,
) -> tuple[pl.DataFrame, Payments]:
    """Takes the judged claims and their parts, and those of `denied_rows` that the warranty would cover.

    It gives the claims `exchange` if there are dated rates, and with a payment date also `paid_on`,
    `standing`, `write_down` and `kept`: see `estimators.triangle.Claims`.
    """
    dated, used = "payment_date" in section.columns, pl.col("reason").is_null()
    heads = claims.filter(used) if dated or claims["currency"].count() else _not_plain(claims, parts)
    if dated:
        _require_paid_after_report(heads, parts.filter(used), monthly, place)
    postings = pl.concat([_of_versions(heads, claims, section), _of_parts(parts.filter(used))])
    postings = _with_days_paid(postings, as_of) if dated else postings.with_columns(paid_on=_BOOKED)
    # What is still owed needs only the closing rate.
    postings = postings.with_columns(valued_on=_PAID.fill_null(as_of))
    postings = postings.with_columns(
        cash=_AMOUNT * rates.on_days(postings, "valued_on", place),
        at_booking=_AMOUNT * rates.on_days(postings, "booked_on"),
    )
    outside = _paid_outside(claims, parts, rates, dated, as_of)
    kept = postings.drop("file", "line", "valued_on").sort("row", maintain_order=True)
    if not (dated or rates.place):
        return claims, Payments(rates, kept, dated, outside)
    gross = ~pl.col("recovery")
    by_claim = postings.group_by("row").agg(
        exchange=(pl.col("at_booking") - _AMOUNT).filter(gross).sum(), paid_on=_PAID.filter(_CHARGE).min()
    )
    claims = claims.join(by_claim, "row", "left", maintain_order="left")
    claims = claims.with_columns(pl.col("exchange").fill_null(0.0) / pl.col("quantity").clip(1))
    if not dated:
        return claims.drop("paid_on"), Payments(rates, kept, dated, outside)
    unpaid, *shares = _outcomes(claims.filter(used), denials, as_of)
    denied, zeroed, cut = (each.value * _PAID.is_null() for each in shares)
    claims = claims.with_columns(standing=1 - denied, write_down=zeroed, kept=1 - cut)
    return claims, Payments(rates, kept, dated, outside, unpaid, *shares)


def denied_rows(claims: pl.DataFrame, section: Claims) -> pl.DataFrame:
    """The excluded rows that were open claims once, unlike those of a recall, with no `problem`."""
    if "payment_date" not in section.columns:
        return claims.clear()
    rows = claims.filter("excluded", ~pl.col("superseded"), _CHARGE, pl.col("failure_date").is_not_null())
    reasons = rows.group_by("problem").agg(paid=pl.col("payment_date").is_not_null().mean())
    # A reason reads as in: Status is 'Denied'.
    denying = [why for why, paid in reasons.iter_rows() if paid < _SELDOM or why in DENIAL]
    rows = rows.filter(pl.col("problem").cast(pl.String).is_in(denying))
    return rows.with_columns(rows["problem"].clear(len(rows)))


def _not_plain(claims: pl.DataFrame, parts: pl.DataFrame) -> pl.DataFrame:
    has_parts = pl.col("row").is_in(parts["part_of"].drop_nulls().implode())
    return claims.filter(pl.col("reason").is_null(), has_parts | (pl.col("known_on") > _REPORTED))


def _require_paid_after_report(heads: pl.DataFrame, parts: pl.DataFrame, monthly: bool, place: Place) -> None:
    reports = heads.select(part_of="row", reported=_REPORTED)
    columns = "file", "line", "payment_date", "reported"
    rows = pl.concat(
        [
            heads.with_columns(reported=_REPORTED).select(columns),
            parts.join(reports, "part_of").select(columns),
        ]
    )
    paid, reported = pl.col("payment_date"), pl.col("reported")
    # Where ages count in months, the first of a month may stand for all of it.
    early = rows.filter(
        pl.when(monthly & (paid.dt.day() == 1)).then(paid.dt.month_end()).otherwise(paid) < reported
    )
    if len(early):
        first = early.sort("file", "line").row(0, named=True)
        others = f" So are {len(early) - 1:,} more rows." if len(early) > 1 else ""
        raise InputError(
            f"{place(first)}: the payment date, {first['payment_date']}, is before the claim's report on "
            f"{first['reported']}.{others} Correct the dates, or check that payment_date and report_date "
            "under [claims.columns] name the right columns."
        )


def _as_postings(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(
        "row", "file", "line", "amount", "currency", "recovery", booked_on="known_on", paid_on="payment_date"
    )


def _of_parts(parts: pl.DataFrame) -> pl.DataFrame:
    return _as_postings(parts.with_columns(row="part_of"))


def _of_versions(heads: pl.DataFrame, claims: pl.DataFrame, section: Claims) -> pl.DataFrame:
    """A later version of a claim reverses the one before it."""
    own = _as_postings(heads)
    if section.repeated_ids == "lines":
        return own
    replaced = claims.filter("superseded", pl.col("problem").is_null(), _CHARGE, _AMOUNT.is_not_null())
    latest = heads.filter(_AMOUNT.is_not_null()).select("row", "claim", last="known_on")
    earlier = replaced.drop("row").join(latest, "claim").filter(pl.col("known_on") < pl.col("last"))
    if earlier.is_empty():
        return own
    earlier = _as_postings(earlier).sort("file", "line").unique(["row", "booked_on"], keep="last")
    revised = pl.col("row").is_in(earlier["row"].implode())
    versions = pl.concat([earlier, own.filter(revised)]).sort("row", "booked_on")
    versions = versions.with_columns(
        # A payment that the last version no longer shows has been taken back.
        paid_on=pl.when(_PAID.last().is_not_null()).then(_PAID.backward_fill()).over("row"),
    )
    before = pl.col("amount", "currency").shift().over("row")
    reversals = versions.with_columns(before).drop_nulls("amount").with_columns(-_AMOUNT)
    return pl.concat([own.filter(~revised), versions, reversals])


def _with_days_paid(postings: pl.DataFrame, as_of: date) -> pl.DataFrame:
    """A line that repeats the payment date of its claim is paid no earlier than it is booked."""
    kind = pl.when("recovery").then(2).when(_CHARGE).then(0).otherwise(1)
    paid = pl.when(_PAID.is_not_null()).then(pl.max_horizontal(_PAID, _BOOKED))
    postings = postings.with_columns(kind=kind, paid_on=pl.when(paid <= as_of).then(paid))
    gross, of_charges = pl.col("kind") < 2, _PAID.filter(pl.col("kind") == 0).min().over("row")
    postings = postings.with_columns(of_charges=of_charges, never_dated=_PAID.count().over("kind") == 0)
    # Where no credit or no recovery has a date, the ledger sets them off as it books them.
    set_off = pl.col("never_dated") & ((pl.col("kind") == 2) | pl.col("of_charges").is_not_null())
    # A claim that came to nothing before it was paid is not open.
    void = (_AMOUNT.filter(gross).sum().abs() < 1e-6) & (_AMOUNT.filter(gross).count() > 0)
    void = void.over("row") & pl.col("of_charges").is_null() & gross
    return postings.with_columns(
        paid_on=pl.when(void)
        .then(_BOOKED.filter(gross).max().over("row"))
        .when(set_off)
        .then(pl.max_horizontal(_BOOKED, pl.when(gross).then("of_charges")))
        .otherwise(_PAID)
    ).drop("kind", "of_charges", "never_dated")


def _paid_outside(
    claims: pl.DataFrame, parts: pl.DataFrame, rates: ExchangeRates, dated: bool, as_of: date
) -> float:
    day = pl.col("payment_date" if dated else "known_on")
    chosen = pl.col("reason").is_not_null() & ~pl.col("superseded") & ~pl.col("recovery")
    chosen &= day.is_between(as_of.replace(day=1), as_of) & (~pl.col("excluded") | dated)
    rows = pl.concat(
        each.filter(chosen).select("file", "line", "amount", "currency", day=day) for each in (claims, parts)
    )
    return float((rows["amount"] * rates.on_days(rows, "day")).sum())


def _outcomes(claims: pl.DataFrame, denials: pl.DataFrame, as_of: date) -> tuple[Floats, Share, Share, Share]:
    """The last four fields of `Payments`."""
    waited = ticks_between(_REPORTED, as_of, False).cast(pl.Int64)
    first = (pl.col("cost") - pl.col("adjustment").fill_null(0.0)) * pl.col("quantity")
    delay = ticks_between(_REPORTED, _PAID, False).clip(0).cast(pl.Int64)
    kind = pl.struct("product", "mode", "currency", pl.col("^entity$")).rank("dense")
    claims = claims.select("quantity", "adjustment", kind=kind, waited=waited, first=first, delay=delay)
    paid = claims.filter(pl.col("delay").is_not_null(), pl.col("first") > 0)
    unpaid = unpaid_after(*(paid[name].to_numpy() for name in ("delay", "waited", "first")))
    # The lines of one claim are denied together.
    refused = denials.group_by(pl.coalesce("claim", -1 - pl.col("row").cast(pl.Int64))).agg(
        waited=waited.max(), first=_AMOUNT.sum()
    )
    days = np.concatenate([claims["waited"].to_numpy(), refused["waited"].to_numpy()])
    denied = pending_denials(days, np.arange(len(days)) >= len(claims), unpaid)
    dearer, sizes = 1.0, [each["first"].filter(each["first"] > 0).to_numpy() for each in (refused, claims)]
    if denied.value and all(map(len, sizes)):
        # Large claims may be denied more often than small ones. A few claims of the usual size are added.
        size = (sizes[0].sum() / sizes[1].mean() + 10) / (len(sizes[0]) + 10)
        share = denied.value * size / (denied.value * size + 1 - denied.value)
        dearer = (1 - denied.value) / (1 - share)
        denied = Share(float(share), denied.variance * float(share / denied.value) ** 2)
    at_nothing = (claims["first"].abs() < 1e-6).fill_null(False).to_numpy()
    zeroed = pending_denials(claims["waited"].to_numpy(), at_nothing, unpaid)
    return unpaid, denied, zeroed, _overwritten(claims, float(dearer))


def _overwritten(claims: pl.DataFrame, dearer: float) -> Share:
    """The open claims are `dearer` by that factor, for those among them that will be denied."""
    claims, is_open = (
        claims.filter(pl.col("first") > 0, pl.col("waited") < _COMPARED_DAYS),
        pl.col("delay").is_null(),
    )
    if claims.select(
        (pl.col("adjustment").count() > _SHOWN_ADJUSTED * (~is_open).sum()) | ~is_open.any()
    ).item():
        return Share()
    each = pl.col("first") / pl.col("quantity").clip(1) / pl.when(is_open).then(dearer).otherwise(1.0)
    alike = claims.filter(pl.len().over("kind") >= _LEAST_ALIKE)
    relative, waited, delays = alike.select(
        each / each.mean().over("kind"), "waited", pl.col("delay").fill_null(-1)
    )
    return overwritten_share(relative.to_numpy(), waited.to_numpy(), delays.to_numpy())
