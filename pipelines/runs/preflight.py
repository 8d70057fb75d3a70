"""Takes a project as far as the exposure, to find its problems without publishing anything."""

from pipelines.config.project import Project
from pipelines.errors import InputError
from pipelines.runs.blocking_checks import unreadable_rows
from pipelines.runs.month import MonthWork
from pipelines.runs.snapshot import open_snapshot


def preflight(project: Project) -> list[str]:
    """The warnings that a run of the default month would give. Raises what would stop it."""
    with open_snapshot(project) as snapshot:
        month = MonthWork(snapshot, snapshot.inventory.default_as_of(snapshot.today))
        if fault := unreadable_rows(
            month.audit()["rejects"], snapshot.inventory, project.config.checks.max_unreadable_share
        ):
            raise InputError(fault)
        return [
            text for severity, text in month.assumptions()["severity", "message"].rows() if severity != "info"
        ]
