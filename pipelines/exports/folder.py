"""A folder as the place of an export's Parquet files."""

import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pipelines.exports.owner import Owner
from pipelines.exports.parquet import PART_NAME, RECORD
from pipelines.warehouse.layout import sync


class Folder:
    def __init__(self, root: Path, drafts: Path) -> None:
        self._root, self._drafts = root, drafts

    def sizes(self) -> dict[str, int]:
        files = [*self._root.glob(RECORD), *self._root.glob(PART_NAME.format("*", "*"))]
        return {file.relative_to(self._root).as_posix(): file.lstat().st_size for file in files}

    def read(self, name: str) -> bytes:
        return (self._root / name).read_bytes()

    def drafts(self) -> Path:
        self._drafts.mkdir(parents=True, exist_ok=True)
        return self._drafts

    def put(self, drafts: Mapping[str, Path]) -> None:
        """All that is slow comes before or after the renames, so that they follow each other closely."""
        targets = {self._root / name: draft for name, draft in drafts.items()}
        for target, draft in targets.items():
            sync(draft)
            target.parent.mkdir(parents=True, exist_ok=True)
        for target, draft in targets.items():
            draft.replace(target)
        for target in targets:
            sync(target.parent)

    def delete(self, names: Collection[str]) -> None:
        for file in (self._root / name for name in names):
            file.unlink(missing_ok=True)
            with suppress(OSError):  # the month's folder is gone, or holds someone else's file
                sync(file.parent)
                file.parent.rmdir()


@contextmanager
def open_folder(root: Path, owner: Owner) -> Iterator[Folder]:
    # A rename needs the drafts on the destination's own file system.
    drafts = root / f"_warranty_export.{owner.id}.tmp"
    shutil.rmtree(drafts, ignore_errors=True)  # what a killed export left
    try:
        yield Folder(root, drafts)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
