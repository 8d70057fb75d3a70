"""Glimpses of the stages that publish no table."""

from collections.abc import Sequence

import polars as pl

from pipelines.analyses.tables import Tables
from pipelines.database import attach, connect, fetch
from pipelines.exposure.fleet import Fleet
from pipelines.ingest.files import IngestedFile
from pipelines.ingest.linking import open_linked
from pipelines.runs.snapshot import Snapshot


def ingested_preview(snapshot: Snapshot, files: Sequence[IngestedFile]) -> Tables:
    if not files:
        return {}
    with connect() as connection:
        attach(connection, files[-1].table_file(snapshot.work), "newest")
        return {"newest file": fetch(connection, "SELECT * EXCLUDE (written, unit) FROM newest.rows LIMIT 5")}


def linked_rows(snapshot: Snapshot) -> dict[str, int]:
    with open_linked(snapshot.project, snapshot.inventory, snapshot.work) as connection:
        query = (
            "SELECT table_name || ' rows', estimated_size FROM duckdb_tables() WHERE database_name = 'linked'"
        )
        return dict(connection.execute(query).fetchall())


def exposure_preview(fleet: Fleet) -> Tables:
    rows = [
        {
            "product": each.product,
            "strata": int((each.service.units > 0).sum()),
            "units in service": float(each.service.units.sum()),
            "claims": int(each.claims["quantity"].sum()),
            "survey": each.usage.respondents if each.usage else None,
        }
        for each in fleet.products
    ]
    return {"products": pl.DataFrame(rows, infer_schema_length=None)}
