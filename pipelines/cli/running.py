"""The commands that compute and publish months, and those that serve their runs."""

import shlex
from datetime import date
from pathlib import Path

import click

from pipelines.cli.options import DayOrMonth, DayOrMonthType, config_option, force_option
from pipelines.errors import InputError
from pipelines.months import add_months, month_key


@click.command()
@click.option(
    "--as-of",
    type=DayOrMonthType(),
    help="A month, or a day for a provisional result. Default: the last month that the data cover in full.",
)
@force_option
@click.option("--preview", is_flag=True, help="Publish nothing, and show how the month would change.")
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="With --preview: another setting, such as money.inflation=0.06. May be repeated.",
)
@click.option("--accept-inputs", is_flag=True, help="Take input files that were refused as cut short.")
@config_option
def run(
    as_of: DayOrMonth | None,
    force: bool,
    preview: bool,
    changes: tuple[str, ...],
    accept_inputs: bool,
    config_file: Path,
) -> None:
    """Compute and publish one month."""
    if preview:
        from pipelines.cli.process import showing_progress, start_project

        project = start_project(config_file, changes)
        from pipelines.cli.preview import previewed

        with showing_progress():
            text = previewed(project, as_of.as_of(project.config.schedule.today()) if as_of else None)
        click.echo(text)
    elif changes:
        raise InputError(
            f"--set needs --preview. To publish with another setting, write it into {config_file}."
        )
    else:
        _run_and_summarise(config_file, as_of, force, accept_inputs=accept_inputs)


def _run_and_summarise(
    config_file: Path,
    as_of: DayOrMonth | None = None,
    force: bool = False,
    is_new: bool = False,
    accept_inputs: bool = False,
) -> None:
    from pipelines.cli.process import showing_progress, start_project

    project = start_project(config_file)
    from pipelines.assets.launch import run_month
    from pipelines.cli.headlines import headlines
    from pipelines.warehouse.close_log import closed_months
    from pipelines.warehouse.layout import Warehouse

    with showing_progress():
        day, computed = run_month(
            project, as_of.as_of(project.config.schedule.today()) if as_of else None, force, accept_inputs
        )
    if close := closed_months(Warehouse(project.warehouse)).get(month_key(day)):
        if force:
            raise InputError(close.refusal)
        click.echo(f"{close.refusal}\n{headlines(project, close.as_of)}")
        return
    click.echo(
        f"Published as of {day}." if computed or is_new else f"Up to date as of {day}: nothing has changed."
    )
    click.echo(headlines(project, day))


@click.command()
@click.option(
    "--from", "first", type=DayOrMonthType(), metavar="YYYY-MM", required=True, help="The first month."
)
@click.option("--to", "last", type=DayOrMonthType(), metavar="YYYY-MM", required=True, help="The last month.")
@force_option
@config_option
def backfill(first: DayOrMonth, last: DayOrMonth, force: bool, config_file: Path) -> None:
    """Compute and publish a range of months.

    Months that are closed or up to date are skipped, so the same command resumes an interrupted backfill.
    """
    from pipelines.cli.process import showing_progress, start_project

    if month_key(first.first_day) > month_key(last.first_day):
        raise InputError("--from is later than --to. Swap them.")
    project = start_project(config_file)
    from pipelines.assets.launch import backfill_months

    with showing_progress() as advance:
        outcome = backfill_months(project, first.first_day, last.first_day, force, advance)
    months = "1 month" if len(outcome.computed) == 1 else f"{len(outcome.computed)} months"
    click.echo(f"{months} published, {len(outcome.up_to_date)} already up to date.")
    if outcome.closed:
        click.echo(f"Left as booked, since closed: {_listed(outcome.closed)}.")
    if outcome.impossible:
        reason = next(reversed(outcome.impossible.values()))
        click.echo(f"No result for {_listed(list(outcome.impossible))}: {reason}.")
    if outcome.failed:
        day, error = next(iter(outcome.failed.items()))
        raise type(error)(f"Failed: {_listed(list(outcome.failed))}. In {month_key(day)}:\n{error}")


def _listed(days: list[date]) -> str:
    months = [month_key(day) for day in days]
    return (
        ", ".join(months) if len(months) <= 12 else f"{len(months)} months ({months[0]}, ..., {months[-1]})"
    )


@click.command()
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default="warranty-demo")
@click.option(
    "--export",
    is_flag=True,
    help="Write only the tutorial's files: a messy export, with no config, to try `init` on.",
)
@click.option(
    "--erp",
    is_flag=True,
    help="Simulate an ERP's export instead, with a part master, lots, dealers, currencies and text.",
)
def demo(folder: Path, export: bool, erp: bool) -> None:
    """Write a simulated project into DIR and run it.

    DIR defaults to ./warranty-demo. A demo that is already there is run as it stands, with your edits.
    """
    if export and erp:
        raise click.UsageError("Give --export or --erp, not both. --erp writes its files into DIR/data.")
    if export:
        from pipelines.simulation.export import write_export

        names = ", ".join(file.name for file in write_export(folder))
        click.echo(f"A simulated export is in {folder}: {names}")
        return

    from pipelines.cli.process import showing_progress, start_project
    from pipelines.config.project import is_simulated
    from pipelines.tuning import tune_process

    tune_process()
    from pipelines.assets.launch import backfill_months
    from pipelines.simulation.demo import DEMO_STORY, write_demo, write_erp_demo

    config_file = folder / "warranty.toml"
    if is_new := not is_simulated(config_file):
        if folder.is_file() or any(
            (folder / name).exists() for name in ("warranty.toml", "data", "warehouse")
        ):
            raise InputError(
                f"{folder}: holds files that the demo would overwrite. Name a new or empty folder."
            )
        if erp:
            write_erp_demo(folder)
        else:
            project = start_project(write_demo(folder))
            # With the month before, the report can say what changed.
            with showing_progress() as advance:
                backfill_months(project, add_months(DEMO_STORY.end, -1), DEMO_STORY.end, False, advance)
    has_parts = (folder / "data/parts.csv").exists()
    if erp and not has_parts:
        raise InputError(f"{folder}: holds the demo of cars and vans. Name a new or empty folder for --erp.")
    click.echo(
        f"A simulated fleet of {'boilers and heat pumps' if has_parts else 'cars and vans'} is in {folder}."
    )
    _run_and_summarise(config_file, is_new=is_new)
    query = "FROM latest_signals" if has_parts else "FROM latest_lives LIMIT 10"
    click.echo(f'\nNext: warranty query --config {shlex.quote(str(config_file))} "{query}"')


@click.command()
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    default=3000,
    show_default=True,
    metavar="PORT",
    help="Of the UI.",
)
@config_option
def ui(port: int, config_file: Path) -> None:
    """Serve Dagster's web UI and daemon on loopback.

    The daemon runs the schedule and the sensor of [schedule], and what is launched from the UI.
    """
    from pipelines.cli.process import start_project

    project = start_project(config_file)

    from pipelines.assets.ui import serve

    serve(project, port, click.echo)


@click.command()
@click.option(
    "--processes", type=click.IntRange(min=1), default=1, show_default=True, help="Runs to work on at once."
)
@config_option
def worker(processes: int, config_file: Path) -> None:
    """Compute months, as part of a [cluster]."""
    from pipelines.cli.process import start_project

    project = start_project(config_file)
    if not project.config.cluster:
        raise InputError(
            f"{config_file}: has no [cluster] section, so runs need no worker. To use several machines, add "
            "it, with broker and database."
        )

    from pipelines.assets.cluster import require_services

    require_services(project)

    from pipelines.assets.cluster_worker import work

    work(project, processes, click.echo)
