"""Parametric models of the fleet: fits, their curves and plots, segment effects, processes and systems."""

from collections.abc import Iterator, Mapping

import polars as pl

from pipelines.analyses.joint.scales import FleetScales, wrong_scales
from pipelines.analyses.models.fit_rows import fit_tables, misfit_findings
from pipelines.analyses.models.fitted import fit_risk_set
from pipelines.analyses.models.life_axis import Convention
from pipelines.analyses.models.processes import process_rows
from pipelines.analyses.models.segments import segment_tables
from pipelines.analyses.models.systems import system_tables, unknown_parts
from pipelines.analyses.rows import by_group, shown
from pipelines.analyses.tables import Part, Tables, as_tables
from pipelines.config.models import Models, System
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group
from pipelines.findings import diagnostics_table


def model_tables(fleet: Fleet, scales: FleetScales, models: Models, systems: Mapping[str, System]) -> Tables:
    tables = as_tables(_parts(fleet, scales, models, systems))
    if "fits" in tables:
        misfits = diagnostics_table(misfit_findings(tables["fits"]))
        tables["diagnostics"] = pl.concat([tables["diagnostics"], misfits])
    return tables


def _parts(
    fleet: Fleet, scales: FleetScales, models: Models, systems: Mapping[str, System]
) -> Iterator[Part]:
    convention = Convention.of(fleet, models)
    yield from convention.findings()
    yield from unknown_parts(fleet, systems)
    wrong = wrong_scales(fleet, scales)

    def of_group(group: Group) -> Iterator[Part]:
        for risk_set in group.risk_sets():
            fitted = fit_risk_set(risk_set, convention, models, wrong)
            yield from shown(risk_set, fit_tables(fitted))
            yield from system_tables(fitted, systems, fleet.products[0].mode_sets)
            if len(fitted.data.cells.edges):
                yield from shown(risk_set, [("claim_processes", process_rows(risk_set, fitted.data.cells))])

    yield from by_group(fleet.whole_groups(), of_group)
    yield from segment_tables(fleet, convention)
