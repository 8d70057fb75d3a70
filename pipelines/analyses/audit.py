"""`rejects`, `row_counts` and `runs`: where every input row went, and what a month was computed from."""

import json
from dataclasses import astuple
from datetime import UTC, date, datetime

import polars as pl

from pipelines.analyses.tables import Tables
from pipelines.exposure.known import Known
from pipelines.findings import Finding
from pipelines.ingest.files import digest_of
from pipelines.ingest.inventory import Inventory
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
        for source in inventory.files
    ]
    return {"rejects": pl.concat(rejects), "row_counts": pl.DataFrame(counts)}


def file_findings(inventory: Inventory, as_of: date) -> list[Finding]:
    """What the readers noted, once for each source rather than for each of its files."""
    first_file: dict[tuple[str, str], str] = {}
    for source, files in inventory.files.items():
        for file in files:
            if file.notes and file.digest_by(as_of) is not None:
                for note in file.notes:
                    first_file.setdefault((source, note), file.name)
    return [Finding("info", "file_note", f"{name}: {note}.") for (_, note), name in first_file.items()]


def run_table(
    inventory: Inventory, settings: str, as_of: date, run_id: str, counts: pl.DataFrame
) -> pl.DataFrame:
    inputs = [
        {"source": source, "file": file.name, "sha256": file.sha256, "rows": file.rows}
        for source, files in inventory.files.items()
        for file in files
    ]
    record = {
        "month": month_key(as_of),
        "provisional": as_of != month_end(as_of),
        "run_id": run_id,
        "finished_at": datetime.now(UTC).replace(tzinfo=None),
        "settings": settings,
        "inputs": json.dumps(inputs),
        "fingerprint": digest_of(*astuple(inventory.basis(as_of, settings))),
        "versions": json.dumps(library_versions()),
    }
    return pl.DataFrame([record]).hstack(counts.select(pl.col("^rows_.*$").exclude("rows_unreadable").sum()))
