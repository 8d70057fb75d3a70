"""Tells Dagster of the months that were published without its instance, from the command line."""

from typing import Any

import dagster as dg
import polars as pl

from pipelines.assets.definitions import publishing_job
from pipelines.assets.metadata import described
from pipelines.config.project import Project
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.parquet import StoredTables
from pipelines.warehouse.stored_months import StoredMonth, stored_months

_PUBLISHED_BY = "published by run"


def report_published(project: Project, instance: dg.DagsterInstance) -> None:
    warehouse = Warehouse(project.warehouse)
    keys = publishing_job(project).asset_layer.asset_graph.toposorted_asset_keys
    with warehouse.lock("publish"):
        months = stored_months(warehouse)
    for month, stored in months.items():
        # The last asset is reported last, so a month that was cut short is reported again.
        if instance.has_run(stored.run_id) or _reported(instance, keys[-1], month, stored):
            continue
        with warehouse.lock("publish"):
            stored = stored_months(warehouse)[month]
            tables = StoredTables(stored.folder).scans()
        for key in keys:
            metadata = {"as_of": str(stored.as_of), _PUBLISHED_BY: stored.run_id}
            instance.report_runless_asset_event(
                dg.AssetMaterialization(
                    key, partition=month, metadata=_about(key.to_user_string(), tables) | metadata
                )
            )


def _reported(instance: dg.DagsterInstance, key: dg.AssetKey, month: str, stored: StoredMonth) -> bool:
    records = instance.fetch_materializations(dg.AssetRecordsFilter(key, [month]), limit=1).records
    event = records[0].asset_materialization if records else None
    return event is not None and event.metadata.get(_PUBLISHED_BY) == dg.MetadataValue.text(stored.run_id)


def _about(asset: str, tables: dict[str, pl.LazyFrame]) -> dict[str, Any]:
    if len(rows := tables["row_counts"].filter(source=asset).collect()):
        return {"dagster/row_count": rows["rows_in"][0]}
    names = {
        "known": ("rejects", "row_counts"),
        "usage_classes": ("scale_verdicts", "usage_class_curves"),
        "failure_modes": ("cumulative_incidence", "mode_pairs"),
        "models": ("fits",),
        "warehouse": ("runs",),
    }.get(asset, (asset,))
    shown = {name: tables[name] for name in names if name in tables}
    return described([shown]) if shown else {}
