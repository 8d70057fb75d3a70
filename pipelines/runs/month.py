"""The work on one month. Each part is done when first asked for, so a run may start at any asset."""

from datetime import date
from functools import cached_property
from pathlib import Path

import polars as pl

from pipelines.analyses.month import Month
from pipelines.analyses.stages import STAGES, Stage
from pipelines.analyses.tables import Tables
from pipelines.exposure.known import Known
from pipelines.ingest.linking import open_linked
from pipelines.months import month_key
from pipelines.progress import announce
from pipelines.runs.previews import exposure_preview
from pipelines.runs.snapshot import Snapshot
from pipelines.runs.staging import Staging
from pipelines.warehouse.layout import scratch_name
from pipelines.warehouse.parquet import StoredTables, write_tables
from pipelines.warehouse.stored_months import write_manifest


class MonthWork:
    def __init__(self, snapshot: Snapshot, as_of: date) -> None:
        self.snapshot = snapshot
        self.as_of = as_of
        self._staging = Staging(snapshot.work, as_of)

    @cached_property
    def month(self) -> Month:
        run = self.snapshot
        return Month(
            run.project.config,
            run.inventory,
            self.as_of,
            lambda: open_linked(run.project, run.inventory, run.work),
        )

    @property
    def known(self) -> Known:
        return self.month.known

    def prepare(self) -> None:
        """All that comes before the estimating stages."""
        self.audit()
        self.exposure()

    def audit(self) -> StoredTables:
        return self._staging.staged("audit", lambda: self.month.tables("known"))

    def assumptions(self) -> pl.DataFrame:
        def compute() -> Tables:
            return self.month.tables("exposure")

        return self._staging.staged("assumptions", compute)["diagnostics"]

    def exposure(self) -> StoredTables:
        """Checks the assumptions while the fleet is in memory, and returns a glimpse of it."""
        self.assumptions()
        return self._staging.previewed("exposure", lambda: exposure_preview(self.month.fleet))

    def stage(self, stage: Stage) -> StoredTables:
        def compute() -> Tables:
            self._announce(stage.name.replace("_", " "))
            return self.month.tables(stage.name)

        return self._staging.staged(stage.name, compute)

    def diagnostics(self) -> pl.DataFrame:
        def compute() -> Tables:
            stages = (self.stage(stage).get("diagnostics") for stage in STAGES)
            every = pl.concat([self.assumptions(), *(frame for frame in stages if frame is not None)])
            return {"diagnostics": every.unique(maintain_order=True)}

        return self._staging.staged("diagnostics", compute)["diagnostics"]

    def finished(self, run_id: str) -> Path:
        """A new folder with all of the month's tables, ready to be stored."""
        snapshot, folder = self.snapshot, scratch_name(self.snapshot.work)
        counts, basis = (
            self.audit()["row_counts"],
            snapshot.inventory.basis(self.as_of, snapshot.project.config.result_settings()),
        )
        run = self.month.record(run_id, counts)
        # The diagnostics are those of all stages, so every table has been staged once they are there.
        write_tables({"runs": run, "diagnostics": self.diagnostics()}, folder)
        self._staging.copy_to(folder)
        write_manifest(folder, self.as_of, run_id, basis)
        return folder

    def _announce(self, step: str) -> None:
        announce(f"{month_key(self.as_of)}: {step}")
