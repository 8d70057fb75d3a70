"""The version of the warehouse's format, and the steps from each version to the next."""

import json
from collections.abc import Callable
from pathlib import Path

from pipelines.errors import InputError
from pipelines.warehouse.checksums import write_checksums
from pipelines.warehouse.layout import Warehouse, write_whole

FORMAT_VERSION = 1

# MIGRATIONS[n](warehouse, scratch) turns `results/` from format n into n + 1. A step that is cut short runs
# again, so it must be safe to repeat. New tables and columns need none: older months leave them empty.
# A step must leave the booked months in `closes/` as they are, so their formats must stay readable.
MIGRATIONS: dict[int, Callable[[Warehouse, Path], None]] = {}


def stored_format(warehouse: Warehouse) -> int | None:
    """None for a new warehouse. Refuses one from a later release."""
    try:
        version = json.loads(warehouse.format_file.read_bytes())["format"]
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        version = None
    if not isinstance(version, int) or version < 1:
        raise InputError(
            f"{warehouse.format_file}: cannot be read. Restore it from a backup; it holds "
            f'one line, such as {{"format": {FORMAT_VERSION}}}.'
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"{warehouse.folder}: was written in format {version} by a later release, and this one knows "
            f"formats up to {FORMAT_VERSION}. Nothing was changed. Upgrade warranty-curves."
        )
    return version


def upgrade(warehouse: Warehouse, scratch: Path) -> None:
    if stored_format(warehouse) == FORMAT_VERSION:
        return
    with warehouse.lock("publish"):
        version = stored_format(warehouse)
        if version is None:
            # Results without a format file can only be taken for the oldest format.
            version = 1 if warehouse.results.exists() else FORMAT_VERSION
            _record(warehouse, version, scratch)
        for step in range(version, FORMAT_VERSION):
            MIGRATIONS[step](warehouse, scratch)
            for folder in warehouse.results.glob("*/"):
                write_checksums(folder)
            _record(warehouse, step + 1, scratch)


def _record(warehouse: Warehouse, version: int, scratch: Path) -> None:
    write_whole(warehouse.format_file, json.dumps({"format": version}) + "\n", scratch)
