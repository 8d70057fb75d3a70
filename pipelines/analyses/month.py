"""One month's way from the linked rows to its tables. The Python API and the assets both take it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date
from pathlib import Path
from threading import Lock, RLock
from typing import Any, Protocol

import polars as pl

from pipelines.analyses.assumptions import assumption_findings
from pipelines.analyses.audit import audit_tables, file_findings, run_table
from pipelines.analyses.liabilities.opening import Closes, Files
from pipelines.analyses.shrinkage import shrink_findings
from pipelines.analyses.stages import FITS, STAGES, SharedFit, Stage
from pipelines.analyses.tables import Output, spooled_tables
from pipelines.config.project import Config
from pipelines.database import Connection
from pipelines.exposure.claim_columns import by_product_and_unit
from pipelines.exposure.fleet import Fleet, build_fleet
from pipelines.exposure.known import Known, select_known
from pipelines.findings import diagnostics_table
from pipelines.ingest.inventory import Inventory
from pipelines.months import month_key
from pipelines.progress import announce
from pipelines.warehouse.closes import Booked, opened_from
from pipelines.warehouse.schema import conformed
from pipelines.warehouse.stored_months import EarlierCounts

_ESTIMATES: dict[str, SharedFit | Stage] = {fit.name: fit for fit in FITS}
_ESTIMATES |= {stage.name: stage for stage in STAGES}
# The tables of each step, in the order of the work. Each step also gives its own `diagnostics`.
STEPS: dict[str, tuple[str, ...]] = {
    "known": ("rejects", "row_counts"),
    "exposure": (),
    **{each.name: each.tables for each in _ESTIMATES.values()},
    "diagnostics": (),
}


class Kept(Protocol):
    """Where the tables of each step go: a dictionary, or the warehouse."""

    def get(self, step: str, /) -> Mapping[str, pl.LazyFrame] | None: ...

    def __setitem__(self, step: str, tables: dict[str, pl.LazyFrame], /) -> None: ...


class _Collected(Mapping[str, pl.DataFrame]):
    """Makes a table only when it is asked for: most callers want a small one, and some are huge."""

    def __init__(self, tables: Mapping[str, pl.LazyFrame]) -> None:
        self._tables = tables

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self._tables[name].collect()

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)


class Month:
    """Computes each part when it is first asked for, and hands each stage the fits and settings it takes.

    Long tables wait in the folder `scratch` until they are kept, or else in memory. `booked` holds the closed
    months before this one, oldest first, and `read_under` reads today's files under the settings of one of
    them.
    """

    def __init__(
        self,
        config: Config,
        inventory: Inventory,
        as_of: date,
        linked: Callable[[], AbstractContextManager[Connection]],
        kept: Kept,
        earlier: EarlierCounts | None = None,
        scratch: Path | None = None,
        booked: Sequence[Booked] = (),
        read_under: Callable[[Config], Files] | None = None,
    ) -> None:
        self.booked, self._closes = booked, Closes(booked, Files(config, inventory, linked), read_under)
        self.config, self.inventory, self.as_of, self.earlier = config, inventory, as_of, earlier
        self._linked, self._kept, self._scratch = linked, kept, scratch
        self._lock = RLock()  # stages may run on threads
        self._known: Known | None = None
        self._fleet: Fleet | None = None
        self._fits: dict[str, Any] = {}
        self._fit_locks = {fit.name: Lock() for fit in FITS}

    @property
    def known(self) -> Known:
        with self._lock:
            if self._known is None:
                self._known = select_known(self._linked, self.inventory, self.config.exposure, self.as_of)
            return self._known

    @property
    def fleet(self) -> Fleet:
        with self._lock:
            if self._fleet is None:
                # The fleet then shares the claims' columns, which are most of a large run's memory.
                self._known = replace(self.known, claims=by_product_and_unit(self.known.claims))
                self._fleet = build_fleet(self.known, self.config.exposure)
            return self._fleet

    def fit(self, name: str) -> Any:
        """One of `FITS`. A thread that asks while another computes it waits for that one."""
        with self._fit_locks[name]:
            if name not in self._fits:
                self._fits[name] = self._computed(_ESTIMATES[name])
            return self._fits[name]

    def take_fit(self, name: str, fit: object) -> None:
        """One that another process has computed."""
        self._fits[name] = fit

    def tables(self, step: str) -> Mapping[str, pl.DataFrame]:
        """The tables of one of `STEPS`, as they are published."""
        return _Collected(self.scan(step))

    def scan(self, step: str) -> Mapping[str, pl.LazyFrame]:
        return self._kept.get(step) or self.compute(step)

    def compute(self, step: str) -> dict[str, pl.LazyFrame]:
        announce(f"{month_key(self.as_of)}: {step.replace('_', ' ')}")
        rows = self._rows(step)
        whole = rows if isinstance(rows, dict) else spooled_tables(rows, self._scratch)
        self._kept[step] = tables = conformed(whole, (*STEPS[step], "diagnostics"), self.as_of)
        return tables

    def record(self, run_id: str) -> pl.DataFrame:
        """The month's row of `runs`."""
        counts = self.tables("known")["row_counts"]
        settings, closes = self.config.result_settings(), opened_from(self.booked)
        row = run_table(self.inventory, settings, self.as_of, run_id, counts, closes)
        return conformed({"runs": row}, ["runs"], self.as_of)["runs"].collect()

    def _rows(self, step: str) -> Output:
        if step == "known":
            tables = audit_tables(self.known, self.inventory)
            shrunk = shrink_findings(tables["row_counts"], self.earlier, self.as_of)
            return tables | {"diagnostics": diagnostics_table(shrunk)}
        if step == "exposure":
            findings = file_findings(self.inventory, self.as_of) + assumption_findings(self.known, self.fleet)
            return {"diagnostics": diagnostics_table(findings)}
        if step == "diagnostics":
            parts = (self.tables(other)["diagnostics"] for other in STEPS if other != step)
            return {"diagnostics": pl.concat(parts).unique(maintain_order=True)}
        estimate = _ESTIMATES[step]
        if isinstance(estimate, Stage):
            return self._computed(estimate)
        fit = self.fit(step)
        return estimate.rows(self.fleet, fit) if estimate.rows else {}

    def _computed(self, estimate: SharedFit | Stage) -> Any:
        sections = [getattr(self.config, name) for name in estimate.sections]
        sections += [self._closes] if isinstance(estimate, Stage) and estimate.takes_closes else []
        return estimate.compute(self.fleet, *map(self.fit, estimate.fits), *sections)
