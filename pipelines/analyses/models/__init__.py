"""Parametric models of the fleet: fits, their curves and plots, segment effects, processes and systems."""

from collections.abc import Iterator, Mapping

from pipelines.analyses.joint.scales import FleetScales, wrong_scales
from pipelines.analyses.models.fit_rows import Misfits, fit_tables
from pipelines.analyses.models.fitted import fit_risk_set
from pipelines.analyses.models.life_axis import Convention
from pipelines.analyses.models.processes import process_rows
from pipelines.analyses.models.segments import segment_tables
from pipelines.analyses.models.systems import system_tables, unknown_parts
from pipelines.analyses.rows import by_group, shown
from pipelines.analyses.tables import Part
from pipelines.config.models import Models, System
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group
from pipelines.labels import ALL


def model_tables(
    fleet: Fleet, scales: FleetScales, models: Models, systems: Mapping[str, System]
) -> Iterator[Part]:
    convention = Convention.of(fleet, models)
    yield from convention.findings()
    yield from unknown_parts(fleet, systems)
    wrong = wrong_scales(fleet, scales)

    poor_fits: dict[str, Misfits] = {}

    def of_group(group: Group) -> Iterator[Part]:
        misfits = poor_fits[group.product] = Misfits()
        for risk_set in group.risk_sets():
            fitted = fit_risk_set(risk_set, convention, models, wrong)
            for table, rows in shown(risk_set, fit_tables(fitted)):
                yield table, rows
                if table == "fits":
                    misfits.add(rows)
            yield from system_tables(fitted, systems, fleet.products[0].mode_sets)
            if len(fitted.cells.edges):
                yield from shown(risk_set, [("claim_processes", process_rows(risk_set, fitted.cells))])

    yield from by_group(fleet.whole_groups(), of_group)
    yield from segment_tables(fleet, convention)
    for group in fleet.whole_groups():  # a product that is left out has repeated its pool's fits
        yield from poor_fits.get(group.product, poor_fits[ALL]).findings(group.product)
