"""One month's tables in the run's folder. A set that is there is not computed again."""

import shutil
from collections.abc import Callable
from datetime import date
from pathlib import Path

from pipelines.analyses.tables import Tables
from pipelines.warehouse.layout import scratch_name
from pipelines.warehouse.parquet import StoredTables, write_tables


class Staging:
    def __init__(self, work: Path, as_of: date) -> None:
        self._work, self._as_of = work, as_of
        self._folder = work / as_of.isoformat()

    def staged(self, name: str, compute: Callable[[], Tables]) -> StoredTables:
        """Tables of the published schema."""
        return self._kept(self._folder / name, compute)

    def previewed(self, name: str, compute: Callable[[], Tables]) -> StoredTables:
        """Tables that are only shown."""
        return self._kept(self._folder / "previews" / name, compute)

    def copy_to(self, target: Path) -> None:
        """All staged tables that the target does not have yet."""
        for file in self._folder.glob("*/*.parquet"):
            if not (target / file.name).exists():
                shutil.copyfile(file, target / file.name)

    def _kept(self, folder: Path, compute: Callable[[], Tables]) -> StoredTables:
        if not folder.exists():
            write_tables(compute(), draft := scratch_name(self._work))
            folder.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.rename(folder)
            except OSError:
                if not folder.exists():  # else a retry of this step, on another worker, came first
                    raise
        return StoredTables(folder)
