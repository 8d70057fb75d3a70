"""Which warehouse an export belongs to. Another one must not take its months for dropped ones."""

import uuid
from dataclasses import dataclass
from pathlib import Path

from pipelines.errors import InputError
from pipelines.warehouse.layout import Warehouse, write_whole


@dataclass(frozen=True)
class Owner:
    id: str
    file: Path

    def require(self, found: str, place: str) -> None:
        """`found` is the id that the destination bears."""
        if found != self.id:
            raise InputError(
                f"{place}: holds the export of another warehouse. Choose another place. If this warehouse "
                f"replaces that one, write {found} into {self.file}: months that it lacks are then removed."
            )


def owner_of(warehouse: Warehouse, scratch: Path) -> Owner:
    """The caller holds the export lock."""
    file = warehouse.folder / "export_id"
    written = file.read_text("ascii", "ignore") if file.exists() else ""
    if not (found := "".join(filter(str.isalnum, written))):  # whatever an editor has added
        write_whole(file, f"{(found := uuid.uuid4().hex)}\n", scratch)
    return Owner(found, file)
