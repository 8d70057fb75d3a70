"""One month's way from the linked rows to its tables. The Python API and the assets both take it."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from datetime import date
from threading import RLock

import polars as pl

from pipelines.analyses.assumptions import assumption_findings
from pipelines.analyses.audit import audit_tables, file_findings, run_table
from pipelines.analyses.stages import STAGES
from pipelines.analyses.tables import Tables
from pipelines.config.project import Config
from pipelines.database import Connection
from pipelines.exposure.fleet import Fleet, build_fleet
from pipelines.exposure.known import Known, select_known
from pipelines.findings import diagnostics_table
from pipelines.ingest.inventory import Inventory
from pipelines.warehouse.schema import conformed

# The tables of each step, in the order of the work. Each step also gives its own `diagnostics`.
STEPS: dict[str, tuple[str, ...]] = {
    "known": ("rejects", "row_counts"),
    "exposure": (),
    **{stage.name: stage.tables for stage in STAGES},
}


class Month:
    """Computes each part when it is first asked for, and hands each stage the settings that it needs."""

    def __init__(
        self,
        config: Config,
        inventory: Inventory,
        as_of: date,
        linked: Callable[[], AbstractContextManager[Connection]],
    ) -> None:
        self.config, self.inventory, self.as_of, self._linked = config, inventory, as_of, linked
        self._lock = RLock()  # stages may run on threads
        self._known: Known | None = None
        self._fleet: Fleet | None = None

    @property
    def known(self) -> Known:
        with self._lock:
            if self._known is None:
                with self._linked() as connection:
                    self._known = select_known(
                        connection, self.config.inputs, self.config.exposure, self.as_of
                    )
            return self._known

    @property
    def fleet(self) -> Fleet:
        with self._lock:
            if self._fleet is None:
                self._fleet = build_fleet(self.known, self.config.exposure)
            return self._fleet

    def tables(self, step: str) -> Tables:
        """The tables of one of `STEPS`, as they are published."""
        if step == "known":
            tables = audit_tables(self.known, self.inventory)
        elif step == "exposure":
            findings = file_findings(self.inventory, self.as_of) + assumption_findings(self.known, self.fleet)
            tables = {"diagnostics": diagnostics_table(findings)}
        else:
            (stage,) = (stage for stage in STAGES if stage.name == step)
            tables = stage.compute(self.fleet, *(getattr(self.config, name) for name in stage.sections))
        return conformed(tables, (*STEPS[step], "diagnostics"), self.as_of)

    def record(self, run_id: str, row_counts: pl.DataFrame) -> pl.DataFrame:
        """The month's row of `runs`."""
        row = run_table(self.inventory, self.config.result_settings(), self.as_of, run_id, row_counts)
        return conformed({"runs": row}, ["runs"], self.as_of)["runs"]


def all_diagnostics(of_steps: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(of_steps).unique(maintain_order=True)
