"""What Dagster must know of the data before it has read any: noted by each run, for the next definitions."""

import json

from pipelines.months import month_key
from pipelines.runs.snapshot import Snapshot
from pipelines.warehouse.layout import Warehouse, write_whole

_BEFORE_ANY_RUN = "2000-01"


def first_month(warehouse: Warehouse) -> str:
    try:
        return str(json.loads((warehouse.cache / "extent.json").read_bytes())["first_month"])
    except (OSError, ValueError, TypeError, KeyError):
        return _BEFORE_ANY_RUN


def note_extent(snapshot: Snapshot) -> None:
    month = month_key(min(snapshot.inventory.first_sale(), snapshot.today))
    if month != first_month(snapshot.warehouse):
        text = json.dumps({"first_month": month})
        write_whole(snapshot.warehouse.cache / "extent.json", text, snapshot.work)
