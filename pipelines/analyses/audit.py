"""`rejects`, `row_counts` and `runs`: where every input row went, and what a month was computed from."""

import json
from dataclasses import astuple, replace
from datetime import UTC, date, datetime
from typing import Any

import polars as pl

from pipelines.analyses.tables import Tables
from pipelines.exposure.known import Known
from pipelines.findings import Finding
from pipelines.ingest.files import digest_of
from pipelines.ingest.inventory import Inventory
from pipelines.ingest.unread_columns import unread_findings
from pipelines.months import month_end, month_key
from pipelines.release import library_versions


def audit_tables(known: Known, inventory: Inventory) -> Tables:
    rejects = [
        known.rejects.filter(source=source).with_columns(
            file=pl.lit(pl.Series([file.name for file in files])).gather("file")
        )
        for source, files in inventory.files.items()
    ]
    counts = [
        {"source": source, "rows_in": inventory.rows(source)}
        | {f"rows_{name}": count for name, count in vars(known.rows[source]).items()}
        | _costs(known, inventory.cost(source))
        for source in inventory.files
    ]
    return {"rejects": pl.concat(rejects), "row_counts": pl.DataFrame(counts)}


def _costs(known: Known, total: float | None) -> dict[str, float | None]:
    """Rounded, since the last digits of a sum depend on the order in which threads finish."""
    # Under dated rates, the costs were read in their own currencies.
    converted = known.file_amounts.total * known.file_amounts.sign
    costs = {"in": converted if known.payments.rates.place else total, **vars(known.costs)}
    return {f"cost_{name}": None if total is None else round(cost, 6) for name, cost in costs.items()}


def unaccounted_cost(counts: pl.DataFrame) -> str | None:
    """The complaint, if the costs of `row_counts` do not tie out."""
    for total, *parts in counts.select("^cost_.*$").drop_nulls().rows():
        if abs(total - sum(parts)) > 1e-3 + 1e-10 * sum(map(abs, parts)):
            return (
                f"The claims that were read cost {total:,.2f}, but {sum(parts):,.2f} is accounted for. "
                "This is a fault in warranty-curves: please report it."
            )
    return None


def file_findings(inventory: Inventory, as_of: date) -> list[Finding]:
    """What the readers noted, once for each source rather than for each of its files."""
    first_file: dict[tuple[str, Any, str, str], str] = {}
    for source, files in inventory.files.items():
        for file in files:
            found = [*(("info", "file_note", note) for note in file.notes), *file.findings]
            if found and file.digest_by(as_of) is not None:
                for severity, code, message in found:
                    first_file.setdefault((source, severity, code, message), file.name)
    findings = [
        Finding(severity, code, f"{name}: {message}{'' if message.endswith('?') else '.'}")
        for (_, severity, code, message), name in first_file.items()
    ]
    if mixed := inventory.mixed_currencies():
        findings.append(Finding("warning", "mixed_currencies", mixed))
    for field in inventory.case_sensitive if inventory.inputs.ids.case_sensitive is None else ():
        message = (
            f"Some values of {field} differ only by case, so case was taken to matter in all of them. "
            "If it does not, set case_sensitive = false under [ids]."
        )
        findings.append(Finding("info", "case_sensitive_ids", message))
    return findings + unread_findings(inventory, as_of)


def run_table(
    inventory: Inventory, settings: str, as_of: date, run_id: str, counts: pl.DataFrame, closes: str
) -> pl.DataFrame:
    rates = inventory.dated_rates
    inventory = replace(inventory.with_digests(), dated_rates=rates) if inventory.with_digests else inventory
    inputs = [
        {"source": source, "file": file.name, "sha256": file.sha256, "rows": file.rows}
        for source, files in inventory.files.items()
        for file in files
    ]
    if rates:
        inputs.append(
            {"source": "rates", "file": rates.name, "sha256": rates.sha256, "rows": len(rates.rows)}
        )
    record = {
        "month": month_key(as_of),
        "provisional": as_of != month_end(as_of),
        "run_id": run_id,
        "finished_at": datetime.now(UTC).replace(tzinfo=None),
        "settings": settings,
        "inputs": json.dumps(inputs),
        "fingerprint": digest_of(*astuple(inventory.basis(as_of, settings, closes))),
        "versions": json.dumps(library_versions()),
    }
    return pl.DataFrame([record]).hstack(counts.select(pl.col("^rows_.*$").exclude("rows_unreadable").sum()))
