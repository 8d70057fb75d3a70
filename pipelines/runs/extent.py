"""What Dagster must know of the data before it has read any: noted by each run, for the next definitions."""

import json
from dataclasses import asdict, dataclass

from pipelines.database import USUAL_MEMORY
from pipelines.months import month_key
from pipelines.runs.snapshot import Snapshot
from pipelines.warehouse.durable import write_whole
from pipelines.warehouse.layout import Warehouse

# A ranged run keeps its months in memory from one asset to the next, and a third of the memory is for that.
_BYTES_PER_CLAIM, _BYTES_PER_SALE = 180, 4


@dataclass(frozen=True)
class Extent:
    first_month: str = "2000-01"
    months_per_run: int = 12


def known_extent(warehouse: Warehouse) -> Extent:
    try:
        return Extent(**json.loads((warehouse.cache / "extent.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return Extent()


def note_extent(snapshot: Snapshot) -> Extent:
    inventory = snapshot.inventory
    size = inventory.rows("claims") * _BYTES_PER_CLAIM + inventory.rows("sales") * _BYTES_PER_SALE
    room = (inventory.config.resources.memory_limit or USUAL_MEMORY) // 3
    months = min(max(room // (size + 1), 1), Extent.months_per_run)
    extent = Extent(month_key(min(inventory.first_sale(), snapshot.today)), months)
    if extent != known_extent(snapshot.warehouse):
        write_whole(snapshot.warehouse.cache / "extent.json", json.dumps(asdict(extent)), snapshot.work)
    return extent
