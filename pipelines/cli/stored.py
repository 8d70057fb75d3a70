"""The commands on the stored months: `status`, `restore` and `drop`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pipelines.cli.options import DayOrMonthType, config_option
from pipelines.errors import RunError
from pipelines.months import DayOrMonth, month_end, month_key

if TYPE_CHECKING:
    from pipelines.config.project import Project


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print it for a monitor, with the last run's outcome.")
@config_option
def status(as_json: bool, config_file: Path) -> None:
    """Show which published months are out of date. It writes nothing."""
    from pipelines.cli.process import showing_progress, start_project
    from pipelines.cli.tabular import aligned
    from pipelines.warehouse.layout import Warehouse
    from pipelines.warehouse.run_log import last_event

    project = start_project(config_file)

    def print_json(up_to_date: bool, **details: Any) -> None:
        whole = {"up_to_date": up_to_date, "last_run": last_event(Warehouse(project.warehouse))}
        click.echo(json.dumps(whole | details, indent=1, default=str))

    try:
        with showing_progress():
            months = _months(project)
    except RunError as error:
        if as_json:
            print_json(False, months=[], error=str(error))
        raise
    stale = [each["month"] for each in months if not each["up_to_date"]]
    if as_json:
        print_json(bool(months) and not stale, months=months)
    elif not months:
        click.echo("Nothing is published yet. Run `warranty run`.")
    else:
        click.echo(
            aligned(
                ("month", "as_of", "state"), [(each["month"], each["as_of"], _state(each)) for each in months]
            )
        )
        if stale:
            click.echo(f"\nTo refresh: warranty backfill --from {stale[0]} --to {stale[-1]}")


def _months(project: "Project") -> list[dict[str, Any]]:
    from dataclasses import asdict, replace
    from tempfile import TemporaryDirectory

    from pipelines.assets.run_context import machine_faults
    from pipelines.ingest.files import ingest_source
    from pipelines.ingest.inventory import Inventory
    from pipelines.warehouse.closes import closes_before, opened_from
    from pipelines.warehouse.format import stored_format
    from pipelines.warehouse.layout import Warehouse
    from pipelines.warehouse.publish import runs_in_database
    from pipelines.warehouse.stored_months import stored_months

    warehouse, inputs = Warehouse(project.warehouse), project.config.inputs
    stored_format(warehouse)
    if not (stored := stored_months(warehouse)):
        return []
    with machine_faults(project), TemporaryDirectory(prefix="warranty-") as work:
        project = replace(project, mirror=Path(work, "remote"))
        files = {
            source: ingest_source(project, source, Path(work), keep=False) for source in inputs.sections()
        }
    inventory, published, months = Inventory(inputs, files), runs_in_database(warehouse), []
    for month, each in stored.items():
        closes = opened_from(closes_before(warehouse, each.as_of))
        now = asdict(inventory.basis(each.as_of, project.config.result_settings(), closes))
        changed = [name for name, digest in asdict(each.basis).items() if digest != now[name]]
        in_database = published.get(month) == each.run_id
        months.append(
            {"month": month, "as_of": each.as_of, "provisional": each.as_of != month_end(each.as_of)}
            | {"up_to_date": in_database and not changed, "changed": changed, "in_database": in_database}
            | {"run_id": each.run_id}
        )
    return months


def _state(month: dict[str, Any]) -> str:
    causes = [f"{' and '.join(month['changed'])} changed"] if month["changed"] else []
    causes += [] if month["in_database"] else ["stored, but not in the database"]
    state = f"out of date: {'; '.join(causes)}" if causes else "up to date"
    return state + (", provisional" if month["provisional"] else "")


@click.command()
@click.argument("month", type=DayOrMonthType(), metavar="YYYY-MM")
@click.option(
    "--version", type=int, metavar="N", help="Which of the kept results. Default: the last replaced."
)
@config_option
def restore(month: DayOrMonth, version: int | None, config_file: Path) -> None:
    """Publish again the result that a later run replaced.

    The result that gives way to it is kept in turn. The next run computes the month anew from the files.
    """
    from pipelines.cli.process import start_project

    project = start_project(config_file)
    from pipelines.assets.launch import export_published
    from pipelines.assets.run_context import open_run
    from pipelines.warehouse.stored_months import restore_month

    with open_run(project) as context:
        restored, others = restore_month(context.warehouse, month_key(month.first_day), version, context.work)
        context.complete()
    click.echo(f"Restored version {restored}. Versions kept: {', '.join(map(str, others)) or 'none'}.")
    export_published(project, click.echo)


@click.command()
@click.option(
    "--before", type=DayOrMonthType(), metavar="YYYY-MM", required=True, help="The first month to keep."
)
@click.confirmation_option(
    prompt="The earlier months can then only be computed anew, from today's files. Drop them?"
)
@config_option
def drop(before: DayOrMonth, config_file: Path) -> None:
    """Delete the results of old months."""
    from pipelines.cli.process import start_project

    project = start_project(config_file)
    from pipelines.assets.launch import export_published
    from pipelines.assets.run_context import open_run
    from pipelines.warehouse.stored_months import drop_months

    with open_run(project) as context:
        dropped = drop_months(context.warehouse, month_key(before.first_day), context.work)
        context.complete()
    click.echo(f"Dropped: {', '.join(dropped) or 'nothing'}.")
    export_published(project, click.echo)
