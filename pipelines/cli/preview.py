"""`run --preview`: computes a month in memory, and compares it with the published one."""

import warnings
from datetime import date

from pipelines.analyses.in_memory import checked_table
from pipelines.assets.run_context import fetched_once, open_run
from pipelines.cli.differences import Side, differences, figures, stored_side
from pipelines.cli.tabular import printable
from pipelines.config.project import Project
from pipelines.errors import DataWarning
from pipelines.ingest.deliveries import delivery_faults
from pipelines.months import month_key
from pipelines.release import VERSION
from pipelines.warehouse.close_log import closed_months
from pipelines.warehouse.stored_months import stored_months


def previewed(project: Project, as_of: date | None) -> str:
    with (
        fetched_once(project) as fetched,
        open_run(fetched) as run,
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", DataWarning)
        day = as_of or run.inventory.default_as_of(run.today)
        table, month = checked_table(run.month(day, kept={})), month_key(day)
        preview = Side("preview", run.basis(day), VERSION, table)
        if stored := stored_months(run.warehouse).get(month):
            name = "closed" if month in closed_months(run.warehouse) else "published"
            text = differences(stored_side(name, stored), preview)
        else:
            text = f"{month} is not published, so there is nothing to compare it with.\n\n{figures(preview)}"
        found = [*delivery_faults(run.warehouse, run.inventory)]
    found += [str(each.message) for each in caught if each.category is DataWarning]
    notes = "\n".join(printable(f"Warning: {each}") for each in found)
    return "\n\n".join(filter(None, [text, notes, "This was a preview: nothing was published."]))
