"""How each stored month stands against today's files, settings and release. It only reads."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.assets.run_context import machine_faults
from pipelines.config.differences import changed_settings
from pipelines.config.project import Project
from pipelines.ingest.files import ingest_source
from pipelines.ingest.inventory import Inventory, dated_rates_of
from pipelines.months import month_end, month_key
from pipelines.warehouse.closes import closes_before, opened_from
from pipelines.warehouse.format import stored_format
from pipelines.warehouse.layout import Warehouse
from pipelines.warehouse.publish import closes_in_database, runs_in_database
from pipelines.warehouse.replacing import closed_twins
from pipelines.warehouse.stored_months import StoredMonth, stored_months


@dataclass(frozen=True)
class MonthStatus:
    stored: StoredMonth
    changed: list[str]  # the parts of its basis
    damaged: list[str]  # files
    closed: bool
    in_database: bool

    @property
    def month(self) -> str:
        return month_key(self.stored.as_of)

    @property
    def provisional(self) -> bool:
        return self.stored.as_of != month_end(self.stored.as_of)

    @property
    def up_to_date(self) -> bool:
        """A closed month stays so, whatever has changed since."""
        return self.in_database and not self.damaged and (self.closed or not self.changed)


def month_statuses(project: Project) -> list[MonthStatus]:
    warehouse, inputs = Warehouse(project.warehouse), project.config.inputs
    stored_format(warehouse)
    if not stored_months(warehouse):
        return []
    with machine_faults(project), TemporaryDirectory(prefix="warranty-") as work:
        project = replace(project, mirror=Path(work, "remote"))
        files = {
            source: ingest_source(project, source, Path(work), keep=False) for source in inputs.sections()
        }
        inventory = Inventory(inputs, files, dated_rates_of(project))
    twins = closed_twins(warehouse)
    runs, closed, statuses = runs_in_database(warehouse), closes_in_database(warehouse), []
    for month, stored in stored_months(warehouse).items():
        copies = [stored, twins[month][1]] if month in twins else [stored]
        # A folder that is gone has just been replaced by a run.
        damaged = [name for each in copies if each for name in each.damage() if each.folder.exists()]
        damaged += ["its copy in results/"] if None in copies else []
        in_database = runs.get(month) == stored.run_id and (month in closed) == (month in twins)
        changed = changes(project, inventory, stored) if stored.run_id else []
        statuses.append(MonthStatus(stored, changed, damaged, month in twins, in_database))
    return statuses


def changes(project: Project, inventory: Inventory, stored: StoredMonth) -> list[str]:
    """The parts of the month's basis that are no longer as they were."""
    settings = project.config.result_settings()
    closes = opened_from(closes_before(Warehouse(project.warehouse), stored.as_of))
    now = asdict(inventory.basis(stored.as_of, settings, closes))
    changed = [name for name, digest in asdict(stored.basis).items() if digest != now[name]]
    if "release" in changed and "runs.parquet" not in stored.damage(quick=True):
        # Another release may give the very same files and settings other digests.
        record = stored.record()
        then = [(each["source"], each["file"], each["sha256"]) for each in json.loads(record["inputs"])]
        files = [(source, each.name, each.sha256) for source, own in inventory.files.items() for each in own]
        same = {"inputs": then == files, "settings": not changed_settings(record["settings"], settings)}
        return [name for name in changed if not same.get(name)]
    return changed
