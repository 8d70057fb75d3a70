"""Brings Dagster's history in line with the stored months, after what happened to them outside a run."""

from collections.abc import Callable, Collection

import dagster as dg
from dagster._core.storage.event_log.schema import AssetCheckExecutionsTable, SqlEventLogStorageTable

from pipelines.analyses.month import STEPS
from pipelines.assets.graph import ASSETS, Names
from pipelines.warehouse.close_log import closed_months
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.stored_months import StoredMonth, stored_months


def mark_months(
    instance: dg.DagsterInstance,
    names: Names,
    warehouse: Warehouse,
    is_up_to_date: Callable[[StoredMonth], bool] = lambda _: False,
) -> None:
    """The months that are closed or up to date also lose the mark of a run that failed on them."""
    key, keys = names.key("warehouse"), [names.key(asset) for asset in ASSETS]
    # Asked first, so that a month that a run publishes meanwhile is not taken for dropped.
    shown = instance.get_materialized_partitions(key)
    stored, closed = stored_months(warehouse), closed_months(warehouse)
    if dropped := shown - stored.keys():
        _forget(instance, keys, dropped)
    failed = {each: _failed_months(instance, each) for each in keys}
    for month, result in stored.items():
        state = "closed" if month in closed else "open"
        run_id, state_shown = _last_mark(instance, key, month)
        due = {each for each in keys if month in failed[each]}
        if due and not (month in closed or is_up_to_date(result)):
            due = set()
        if run_id != result.run_id:
            due |= {key, *map(names.key, STEPS)}
        elif state_shown != state:
            due.add(key)
        description = f"The month is {state}, and holds the result of run {result.run_id}."
        metadata = {"as_of": str(result.as_of), "run_id": result.run_id, "state": state}
        for each in sorted(due, key=keys.index):  # parents first, or their children would look stale
            instance.report_runless_asset_event(dg.AssetMaterialization(each, description, metadata, month))


def _last_mark(instance: dg.DagsterInstance, key: dg.AssetKey, month: str) -> tuple[object, object]:
    """The run whose result the UI shows, and whether it shows the month as open or closed."""
    for record in instance.fetch_materializations(dg.AssetRecordsFilter(key, [month]), 1).records:
        marked = record.asset_materialization.metadata if record.asset_materialization else {}
        values = {name: each.value for name, each in marked.items()}
        return values.get("run_id", record.run_id), values.get("state", "open")
    return None, None


def _failed_months(instance: dg.DagsterInstance, key: dg.AssetKey) -> set[str]:
    log = instance.event_log_storage
    attempts = log.get_latest_asset_partition_materialization_attempts_without_materializations(key)
    runs = {run_id: instance.get_run_by_id(run_id) for run_id, _ in attempts.values()}
    return {month for month, (run_id, _) in attempts.items() if (run := runs[run_id]) and run.is_failure}


def _forget(instance: dg.DagsterInstance, keys: list[dg.AssetKey], months: Collection[str]) -> None:
    """Dagster's own storage can wipe only all partitions of an asset at once."""
    names = [key.to_string() for key in keys]
    with instance.event_log_storage.index_connection() as connection:  # type: ignore[attr-defined]
        for table in (SqlEventLogStorageTable, AssetCheckExecutionsTable):
            connection.execute(
                table.delete().where(table.c.asset_key.in_(names), table.c.partition.in_(months))
            )
    instance.wipe_asset_cached_status(keys)
