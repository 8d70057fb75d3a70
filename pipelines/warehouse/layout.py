"""Where things are in the warehouse folder."""

from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock


@dataclass(frozen=True)
class Warehouse:
    folder: Path

    @property
    def database(self) -> Path:
        return self.folder / "warranty.duckdb"

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    @property
    def format_file(self) -> Path:
        return self.folder / "format.json"

    @property
    def results(self) -> Path:
        """The record: a folder of Parquet files for each month."""
        return self.folder / "results"

    @property
    def cache(self) -> Path:
        """What can be made again from the inputs and the results."""
        return self.folder / "cache"

    @property
    def work(self) -> Path:
        """A private folder for each run in progress."""
        return self.folder / "work"

    @property
    def dagster(self) -> Path:
        """Dagster's home: its settings and, on one machine, its history of runs."""
        return self.folder / "dagster"

    def lock(self, name: str) -> BaseFileLock:
        """An operating-system lock, which dies with its process."""
        (self.folder / "locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / "locks" / f"{name}.lock")
