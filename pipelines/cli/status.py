"""The command `status`."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pipelines.cli.options import config_option
from pipelines.cli.tabular import aligned, printable
from pipelines.errors import RunError
from pipelines.release import VERSION, library_versions
from pipelines.upgrades import changes_since

if TYPE_CHECKING:
    from pipelines.assets.month_status import MonthStatus


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print it for a monitor, with the last run's outcome.")
@config_option
def status(as_json: bool, config_file: Path) -> None:
    """Show which months are out of date, closed or damaged. It writes nothing."""
    from pipelines.cli.process import showing_progress, start_project

    project = start_project(config_file)
    from pipelines.assets.month_status import month_statuses
    from pipelines.warehouse.layout import Warehouse
    from pipelines.warehouse.run_log import last_event

    last_run = last_event(Warehouse(project.warehouse))

    def print_json(up_to_date: bool, **details: Any) -> None:
        click.echo(
            json.dumps({"up_to_date": up_to_date, "last_run": last_run} | details, indent=1, default=str)
        )

    try:
        with showing_progress():
            months = month_statuses(project)
    except RunError as error:
        if as_json:
            print_json(False, months=[], error=str(error))
        raise
    if as_json:
        print_json(
            bool(months) and all(each.up_to_date for each in months), months=list(map(_fields, months))
        )
        return
    rows = [(each.month, each.stored.as_of, _state(each)) for each in months]
    table = (
        aligned(("month", "as_of", "state"), rows)
        if rows
        else "Nothing is published yet. Run `warranty run`."
    )
    parts = [table, *_upgrade_notes(months), "\n".join(_remedies(months))]
    if last_run and last_run["event"] == "failed":
        parts.append(printable(f"The last run failed: {' '.join(last_run['error'].splitlines())}"))
    click.echo("\n\n".join(filter(None, parts)))


def _fields(month: "MonthStatus") -> dict[str, Any]:
    names = ("provisional", "up_to_date", "changed", "in_database", "closed", "damaged")
    own = {name: getattr(month, name) for name in names}
    return {"month": month.month, "as_of": month.stored.as_of, **own, "run_id": month.stored.run_id}


def _state(month: "MonthStatus") -> str:
    changed = [f"{' and '.join(month.changed)} changed"] if month.changed else []
    unpublished = [] if month.in_database else ["stored, but not in the database"]
    if month.damaged:
        more = f" and {len(month.damaged) - 1} more" if len(month.damaged) > 1 else ""
        return f"{'closed; ' * month.closed}damaged: {month.damaged[0]}{more}"
    if month.closed:
        return "; ".join(["closed", *(f"{each} since" for each in changed), *unpublished])
    state = f"out of date: {'; '.join(changed + unpublished)}" if changed or unpublished else "up to date"
    return state + (", provisional" if month.provisional else "")


def _remedies(months: "list[MonthStatus]") -> Iterator[str]:
    for each in months:
        if each.damaged or (each.closed and not each.up_to_date):
            yield f"To repair: warranty run --as-of {each.stored.as_of if each.provisional else each.month}"
    if stale := [each.month for each in months if not (each.up_to_date or each.closed or each.damaged)]:
        yield f"To refresh: warranty backfill --from {stale[0]} --to {stale[-1]}"


def _upgrade_notes(months: "list[MonthStatus]") -> Iterator[str]:
    """For the open months of each other release, what running them again would change."""
    by_release: dict[str, list[MonthStatus]] = {}
    for each in months:
        if "release" in each.changed and not (each.closed or each.damaged):
            by_release.setdefault(each.stored.version, []).append(each)
    for release, own in by_release.items():
        span = own[0].month + (f" to {own[-1].month}" if len(own) > 1 else "")
        changes = changes_since(release) or [f"any, as a rule in their last digits: {_builds(own[-1])}"]
        yield "\n".join(
            [
                f"Release {release} computed {span}, and this is {VERSION}. These results change:",
                *(textwrap.fill(each, 100, initial_indent="- ", subsequent_indent="  ") for each in changes),
                f"To see by how much: warranty run --preview --as-of {own[-1].month}",
            ]
        )


def _builds(month: "MonthStatus") -> str:
    """What differs between two installs, where the list of changes has nothing."""
    then, now = json.loads(month.stored.record()["versions"]), library_versions()
    libraries = [
        f"{name} was {then[name]} and is {now[name]}"
        for name in now
        if then.get(name, now[name]) != now[name]
    ]
    return ", ".join(libraries) or "the code differs under the same version number"
