"""The work on one month. Each part is done when first asked for, so a run may start at any asset."""

import shutil
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import asdict
from datetime import date
from functools import cached_property
from pathlib import Path

import polars as pl

from pipelines.exposure.fleet import Fleet, build_fleet
from pipelines.findings import Finding, diagnostics_table
from pipelines.ingestion.linked import open_linked
from pipelines.months import month_key
from pipelines.progress import announce
from pipelines.results.assumptions import assumption_findings
from pipelines.results.audit import audit_tables, file_findings, run_table
from pipelines.results.stages import STAGES, Stage
from pipelines.results.tables import Tables
from pipelines.runs.snapshot import Snapshot
from pipelines.selection.known import Known, select_known
from pipelines.warehouse.durable import scratch_name
from pipelines.warehouse.parquet import conformed, read_tables, write_tables
from pipelines.warehouse.stored_months import write_manifest


class MonthWork:
    def __init__(self, snapshot: Snapshot, as_of: date) -> None:
        self.snapshot = snapshot
        self.as_of = as_of
        self._folder = snapshot.work / as_of.isoformat()
        self._assumptions: list[Finding] | None = None

    @cached_property
    def known(self) -> Known:
        snapshot = self.snapshot
        with open_linked(snapshot.project, snapshot.inventory, snapshot.work) as connection:
            self._announce("selecting what was known")
            return select_known(connection, snapshot.project.config, self.as_of)

    @cached_property
    def fleet(self) -> Fleet:
        known = self.known
        self._announce("exposure")
        return build_fleet(known, self.snapshot.project.config)

    def free_memory(self) -> None:
        for name in ("known", "fleet"):
            vars(self).pop(name, None)

    def audit(self) -> Tables:
        return self._staged("audit", lambda: audit_tables(self.known, self.snapshot.inventory))

    def stage(self, stage: Stage) -> Tables:
        def compute() -> Tables:
            fleet = self.fleet
            self._announce(stage.name.replace("_", " "))
            return stage.compute(fleet)

        return self._staged(stage.name, compute)

    def compute_together(self, stages: Sequence[Stage]) -> None:
        """Computes the stages that are still to do side by side, since they share the fleet's exposures.

        A stage that fails here is left undone, and fails again when it is asked for.
        """
        missing = [stage for stage in stages if not self._done(stage)]
        if len(missing) > 1:
            self.assumptions()
            pool = ThreadPoolExecutor(self.snapshot.project.config.resources.parallel_tasks())
            try:
                # The slowest come late in the list, and should not be left to finish alone.
                wait([pool.submit(self.stage, stage) for stage in reversed(missing)])
            finally:
                pool.shutdown(cancel_futures=True)
            if all(map(self._done, STAGES)):
                self.free_memory()

    def assumptions(self) -> list[Finding]:
        if self._assumptions is None:
            notes = file_findings(self.snapshot.inventory, self.as_of)
            self._assumptions = [*notes, *assumption_findings(self.known, self.fleet)]
        return self._assumptions

    def diagnostics(self) -> pl.DataFrame:
        def compute() -> Tables:
            stages = (self.stage(stage).get("diagnostics") for stage in STAGES)
            found = [frame.drop("as_of") for frame in stages if frame is not None]
            every = pl.concat([diagnostics_table(self.assumptions()), *found], how="diagonal")
            return {"diagnostics": every.unique(maintain_order=True)}

        return self._staged("diagnostics", compute)["diagnostics"]

    def finished(self) -> Path:
        """A new folder with all of the month's tables, ready to be stored."""
        snapshot, folder = self.snapshot, scratch_name(self.snapshot.work)
        counts, basis = self.audit()["row_counts"], snapshot.inventory.basis(self.as_of)
        run = run_table(snapshot.inventory, self.as_of, snapshot.run_id, asdict(basis), counts)
        write_tables(conformed({"runs": run, "diagnostics": self.diagnostics()}, self.as_of), folder)
        for stage in STAGES:
            if not self._done(stage):
                self.stage(stage)
        for file in self._folder.glob("*/*.parquet"):
            if file.stem != "diagnostics":
                shutil.copyfile(file, folder / file.name)
        write_manifest(folder, self.as_of, snapshot.run_id, basis)
        return folder

    def _done(self, stage: Stage) -> bool:
        return (self._folder / stage.name).exists()

    def _staged(self, name: str, compute: Callable[[], Tables]) -> Tables:
        folder = self._folder / name
        if folder.exists():
            return read_tables(folder)
        tables = conformed(compute(), self.as_of)
        write_tables(tables, draft := scratch_name(self.snapshot.work))
        self._folder.mkdir(exist_ok=True)
        try:
            draft.rename(folder)
        except OSError:
            if not folder.exists():  # else a retry of this step, on another worker, came first
                raise
        return tables

    def _announce(self, step: str) -> None:
        announce(f"{month_key(self.as_of)}: {step}")
