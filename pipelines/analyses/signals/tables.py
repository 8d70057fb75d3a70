"""The stage that watches production: it gathers each product's alerts, signals and fixes into tables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import ratio
from estimators.signals.replay import Flag, Limits, replay
from pipelines.analyses.batches import product_label
from pipelines.analyses.forecast.model import fleet_model
from pipelines.analyses.signals.batch_claims import batch_claims
from pipelines.analyses.signals.causes import causes_of
from pipelines.analyses.signals.claims import factor_columns, listed, with_ids
from pipelines.analyses.signals.fixes import fix_rows
from pipelines.analyses.signals.problems import Signal, product_signals
from pipelines.analyses.signals.watch import Watch
from pipelines.analyses.tables import Tables
from pipelines.config.alerts import Alerts, Fix
from pipelines.config.forecast import Forecast
from pipelines.config.money import Money
from pipelines.exposure.fleet import Fleet
from pipelines.findings import Finding, diagnostics_table

MOST_CLAIMS = 1_000  # listed for one signal

Row = dict[str, Any]


def signal_tables(
    fleet: Fleet, alerts: Alerts, fixes: Sequence[Fix], forecast: Forecast, money: Money
) -> Tables:
    model, factors = fleet_model(fleet, forecast, money.inflation), factor_columns(fleet, alerts)
    limits = Limits(alerts.false_alarm_rate, alerts.watch_rate, alerts.tolerated_ratio)
    rows: dict[str, list[Row]] = defaultdict(list)
    claims, findings, stated = [], list[Finding](), money.inflation is not None

    def watches() -> Iterator[Watch]:
        named = len(fleet.groups[0].modes) > 1
        for population, each, divided in zip(fleet.products, model.undivided, model.products, strict=True):
            yield Watch(each, product_label(population, fleet), named, stated, divided.setup.records.defects)

    for watch in watches():
        findings += _findings(watch)
        if not (len(watch.months) and len(watch.batch_months)):
            continue
        flags = replay(watch.history, limits)
        rows["alerts"] += _alerts(watch, flags)
        for signal in product_signals(watch, flags, alerts.tolerated_ratio):
            causes, cause = causes_of(watch, signal, factors)
            keys = {"signal_id": signal.id, "product": watch.product, "mode": watch.labels[signal.row]}
            context = {"batch_by": watch.records.batches.by, "currency": money.currency, "cause": cause}
            rows["signals"].append(keys | signal.columns | context)
            rows["signal_causes"] += [keys | each | {"rank": rank} for rank, each in enumerate(causes, 1)]
            claims.append(_latest_claims(watch, signal, factors))
    for found in fix_rows(list(watches()), fixes):
        if isinstance(found, Finding):
            findings.append(found)
        else:
            rows["fix_effects"].append(found | {"currency": money.currency})

    tables = {name: _frame(each) for name, each in rows.items() if each}
    if claims:
        by = ["excess_cost", "excess_claims", "excess_cost_to_date", "observed", "signal_id"]
        ranked = tables["signals"].sort(by, descending=True, nulls_last=True)
        behind = with_ids(pl.concat(claims), fleet.claim_ids.added_to)
        tables |= {"signals": ranked.with_row_index("rank", 1), "signal_claims": behind}
    batches = [each.setup.records.batches for each in model.products]
    return tables | {
        "batch_claims": batch_claims(fleet, batches, model.schedule.calendar),
        "diagnostics": diagnostics_table(findings),
    }


def _frame(rows: Sequence[Row]) -> pl.DataFrame:
    frame, number = pl.DataFrame(rows, infer_schema_length=None), pl.col(pl.Float64)
    return frame.with_columns(pl.when(number.is_finite()).then(number))


def _alerts(watch: Watch, flags: Sequence[Flag]) -> Iterator[Row]:
    fired = [each for each in flags if each.kind == "batch" and each.alerted]
    # The total is listed only where no single mode accounts for it.
    of_modes = {each.batch for each in fired if each.row}
    for row in sorted({each.row for each in fired}):
        counts, exposure = watch.by_age(row)
        for flag in sorted((each for each in fired if each.row == row), key=lambda each: each.batch):
            if row or flag.batch not in of_modes:
                earlier = exposure[: flag.batch].sum(axis=0)
                observed = counts[flag.batch] @ (earlier > 0)
                expected = counts[: flag.batch].sum(axis=0) @ ratio(exposure[flag.batch], earlier)
                yield {
                    "product": watch.product,
                    "mode": watch.labels[row],
                    "production_month": watch.batch_day(flag.batch),
                    "batch_by": watch.records.batches.by,
                    "units": float(watch.model.setup.units[flag.batch]),
                    "observed": int(observed),
                    "expected": float(expected),
                    "ratio": float(observed / expected) if expected else np.nan,
                    "first_fired": watch.look_day(min(flag.alerted)),
                    "p_value": flag.p_value,
                    "active": len(watch.months) - 1 in flag.alerted,
                }


def _latest_claims(watch: Watch, signal: Signal, factors: Mapping[str, str]) -> pl.DataFrame:
    own = np.flatnonzero(signal.claims)
    latest = own[np.argsort(-watch.records.claims.reported[own], kind="stable")[:MOST_CLAIMS]]
    claims = listed(watch.records.population.claims[latest], watch.product, factors)
    return claims.with_columns(signal_id=pl.lit(signal.id))


def _findings(watch: Watch) -> Iterator[Finding]:
    batches, product = watch.records.batches, watch.product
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
            "alerts and of the claims by month of production."
        )
        yield Finding("info", "alerts_untraced", message, product)
    if len(batches.months) < 2:
        message = (
            "No alert can fire yet: all units are of one month, so there is no earlier one to compare with."
        )
        yield Finding("info", "alerts_no_baseline", message, product)
