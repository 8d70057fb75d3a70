"""The stage that watches production: it gathers each product's alerts, signals and fixes into tables."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from estimators.rates.effects import Comparison
from estimators.signals.replay import Flag, Limits, replay
from estimators.signals.scan import Levels
from pipelines.analyses.factors.strata import Factors
from pipelines.analyses.forecast.model import Names, Rates
from pipelines.analyses.forecast.records import described, mode_of
from pipelines.analyses.mode_names import first_names, under_current_modes
from pipelines.analyses.signals.actions import add_actions
from pipelines.analyses.signals.batch_claims import BatchClaims
from pipelines.analyses.signals.causes import add_causes
from pipelines.analyses.signals.claims import listed, with_ids
from pipelines.analyses.signals.fixes import fix_row, fixes_of
from pipelines.analyses.signals.merging import Lapsed, settle_ids, with_shared, with_worded
from pipelines.analyses.signals.problems import Problems
from pipelines.analyses.signals.reviews import unmatched_review
from pipelines.analyses.signals.shared import SharedSearch
from pipelines.analyses.signals.signal import Row, Signal, labels, signal_columns, signal_id
from pipelines.analyses.signals.text import TextSearch
from pipelines.analyses.signals.watch import Watch, watch_finder
from pipelines.analyses.tables import Part
from pipelines.config.alerts import Alerts, Fix, Review
from pipelines.config.inputs import Claims
from pipelines.config.money import Money
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.triangle import Book
from pipelines.findings import Finding
from pipelines.labels import ALL
from pipelines.progress import counted

MOST_CLAIMS = 1_000  # listed for one signal


def signal_tables(
    fleet: Fleet,
    book: Book,
    rates: Rates,
    factors: Factors,
    alerts: Alerts,
    fixes: Sequence[Fix],
    reviews: Sequence[Review],
    money: Money,
    section: Claims,
) -> Iterator[Part]:
    confidence, currency, names = (
        fleet.settings.analysis.confidence,
        {"currency": money.currency},
        first_names(fleet),
    )
    limits = Limits(alerts.false_alarm_rate, alerts.watch_rate, alerts.tolerated_ratio)
    fixes, rows = under_current_modes(fixes, fleet), defaultdict[str, list[Row]](list)
    signals, judged, productions, lapsed = list[Signal](), [], [], dict[int, list[Lapsed]]()
    batches = np.unique(np.concatenate([each.layout.axes.batches for each in rates.fit.products]))
    by_batch, watch_of = BatchClaims(book, batches, fleet.axes.ages), watch_finder(book, rates.fit)
    for watch in (watch_of(each.number) for each in counted(rates.fit.products, "products")):
        yield from by_batch.of_product(watch.effects)
        yield from _findings(watch)
        for sides in fixes_of(watch, fixes):
            judged.append((fixes.index(sides.fix), fix_row(watch, sides, confidence) | currency))
        if not (watch.looks and len(watch.batch_months)):
            continue
        flags = replay(watch.history, limits)
        problems = Problems(watch, flags, alerts.tolerated_ratio, names)
        rows["alerts"] += _alerts(problems, flags)
        listed_now = {listing for each in problems.signals for listing in each.listings}
        lapsed[watch.effects.product.number] = [
            Lapsed(listing, each.row - 1 if each.row else None, each.batch)
            for each in flags
            if (listing := problems.listing(each)) not in listed_now
        ]
        for signal in problems.signals:
            add_causes(signal, fleet, watch_of, factors.columns)
        signals += problems.signals
        productions.append(watch.production())
    yield from by_batch.of_all()
    yield from _unmatched(book, fixes, {number for number, _ in judged})
    rows["fix_effects"] = [row for _, row in sorted(judged, key=lambda each: each[0])]

    if productions:
        # Each of the two searches over all products may raise half as many false signals as one product.
        levels = Levels.of(alerts.watch_rate / 2, alerts.false_alarm_rate / 2)
        settings = productions, levels, alerts.tolerated_ratio, names
        signals = with_shared(signals, SharedSearch(fleet, book, factors, *settings).problems())
        if "text" in section.columns:
            signals = with_worded(signals, TextSearch(fleet, book, *settings).problems())
    signals += map(Signal, _of_records(book))
    for signal in (each for each in signals if "cause" not in each.columns):
        add_causes(signal, fleet, watch_of, factors.columns)
    settle_ids(signals, lapsed)
    add_actions(signals, fleet, watch_of, factors.columns, reviews)
    ids = {each.listing.id for own in lapsed.values() for each in own}.union(*(each.ids for each in signals))
    yield from map(unmatched_review, sorted({each.signal_id for each in reviews} - ids))

    claims = list[pl.DataFrame]()
    for signal in signals:
        kinds = {book.triangle.products[each.product].batch_by for each in signal.scopes}
        batch_by = kinds.pop() if len(kinds) == 1 else "mixed"
        rows["signals"].append({"batch_by": batch_by} | signal.columns | currency)
        keys = {name: signal.columns[name] for name in ("signal_id", "product", "mode")}
        rows["signal_causes"] += [keys | each | {"rank": rank} for rank, each in enumerate(signal.causes, 1)]
        rows["signal_scopes"] += _scopes(signal, book)
        claims += _latest_claims(signal, fleet, book, factors.columns)
    tables = {name: _frame(each) for name, each in rows.items() if each}
    if "signals" in tables:
        by = ["excess_cost", "excess_claims", "excess_cost_to_date", "observed", "signal_id"]
        is_open = pl.col("status").is_in(["open", "reopened"])
        ranked = tables["signals"].sort(is_open, *by, descending=True, nulls_last=True)
        tables["signals"] = ranked.with_row_index("rank", 1)
    if claims:
        tables["signal_claims"] = with_ids(pl.concat(claims), fleet.claim_ids.added_to)
    yield from tables.items()


def _scopes(signal: Signal, book: Book) -> Iterator[Row]:
    for scope, each in itertools.product(signal.scopes, signal.suspects):
        first, last = each.months or (None, None)
        yield {
            "signal_id": signal.id,
            "product": book.label(scope.product),
            "batch_by": book.triangle.products[scope.product].batch_by,
            **{"first_month": first, "last_month": last, "factor": each.factor, "value": each.value},
        }


def _frame(rows: Sequence[Row]) -> pl.DataFrame:
    frame, number = pl.DataFrame(rows, infer_schema_length=None), pl.col(pl.Float64)
    return frame.with_columns(pl.when(number.is_finite()).then(number))


def _alerts(problems: Problems, flags: Sequence[Flag]) -> Iterator[Row]:
    watch, fired = problems.watch, [each for each in flags if each.kind == "batch" and each.alerted]
    # The total is listed only where no single mode accounts for it.
    of_modes = {each.batch for each in fired if each.row}
    for flag in sorted(fired, key=lambda each: (each.row, each.batch)):
        if flag.row or flag.batch not in of_modes:
            size = problems.size_of(flag.row, slice(flag.batch, flag.batch + 1))
            yield {
                "product": watch.product,
                "mode": watch.labels[flag.row],
                "production_month": watch.batch_day(flag.batch),
                "batch_by": watch.layout.product.batch_by,
                "units": float(watch.layout.units[flag.batch]),
                "observed": round(size.observed),
                "expected": size.expected,
                "ratio": size.ratio,
                "first_fired": watch.look_day(min(flag.alerted)),
                "p_value": flag.p_value,
                "active": watch.looks - 1 in flag.alerted,
            }


def _of_records(book: Book) -> Iterator[Row]:
    """They are not tested again for earlier month ends, so each is dated by the month of the change."""
    calendar = book.triangle.calendar
    for change in book.changes:
        product, mode, month = (
            change.product if book.named_products else ALL,
            mode_of(book, change),
            change.day.replace(day=1),
        )
        since = calendar.month_of(change.day) + (change.kind != "start")
        # The first missing sale moves on each month, though the problem is the same.
        anchor = None if change.kind == "late sales" else month
        columns = signal_columns(
            *("records", Comparison(0, np.nan), (month, month), described(book, change)),
            signal_id=signal_id(
                product,
                mode,
                change.kind + repr(change.modes and book.triangle.modes[change.modes[0]]),
                anchor,
            ),
            is_new=since >= 0 and anchor is not None,
            first_fired=min(calendar.last_days(np.array(min(since, 0))).item(), calendar.as_of),
            observed=None,
            excess_claims=None,
        )
        yield columns | labels(product, mode) | {"batch_by": None}


def _unmatched(book: Book, fixes: Sequence[Fix], judged: set[int]) -> Iterator[Finding]:
    for fix in fixes:
        # In a backfill, a product or mode may be yet to come.
        if fixes.index(fix) not in judged and fix.built_from <= book.triangle.calendar.as_of:
            unknown = (
                Names(book.triangle).unknown(fix.product, fix.mode) or f"no claim has the mode {fix.mode!r}"
            )
            message = f"The fix {fix.name!r} cannot be judged: {unknown}. Check its spelling under [[fixes]]."
            yield Finding("warning", "fix_unmatched", message)


def _latest_claims(
    signal: Signal, fleet: Fleet, book: Book, factors: Mapping[str, str]
) -> Iterator[pl.DataFrame]:
    """As one frame, if it has any."""
    parts, reported = [], pl.max_horizontal("failure_date", "report_date")
    for scope in signal.scopes:
        claims = (
            fleet.products[scope.product]
            .claims[scope.claims]
            .sort(reported, descending=True, maintain_order=True)
        )
        parts.append(listed(claims.head(MOST_CLAIMS), book.label(scope.product), factors))
    if parts:
        latest = pl.concat(parts).sort(reported, descending=True, maintain_order=True).head(MOST_CLAIMS)
        yield latest.with_columns(signal_id=pl.lit(signal.id))


def _findings(watch: Watch) -> Iterator[Finding]:
    product, units, rows = (
        watch.product,
        watch.layout.units[-1],
        (watch.effects.batch == len(watch.batch_months)).sum(),
    )
    if watch.layout.product.batch_by == "sale":
        message = (
            "Alerts compare months of sale, because too few claims can be traced to a production date. A bad "
            "production batch is then spread over several months, and is found later."
        )
        yield Finding("info", "alerts_by_sale_month", message, product)
    elif units or rows:
        message = (
            f"{units:,.0f} units and {rows:,} claims rows have no production date, and are left out of the "
            "alerts and of the claims by month of production."
        )
        yield Finding("info", "alerts_untraced", message, product)
    if len(watch.batch_months) < 2:
        message = (
            "No alert can fire yet: all units are of one month, so there is no earlier one to compare with."
        )
        yield Finding("info", "alerts_no_baseline", message, product)
