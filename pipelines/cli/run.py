"""`warranty run`."""

from pathlib import Path

import click

from pipelines.cli.options import DayOrMonth, DayOrMonthType, config_option, force_option


@click.command()
@click.option(
    "--as-of",
    type=DayOrMonthType(),
    help="A month, or a day for a provisional result. Default: the last month that the data cover in full.",
)
@force_option
@config_option
def run(as_of: DayOrMonth | None, force: bool, config_file: Path) -> None:
    """Compute and publish one month."""
    run_and_summarise(config_file, as_of, force)


def run_and_summarise(config_file: Path, as_of: DayOrMonth | None = None, force: bool = False) -> None:
    from pipelines.cli.headlines import headlines
    from pipelines.cli.progress_display import showing_progress
    from pipelines.cli.start import start_project
    from pipelines.launching.commands import run_month

    project = start_project(config_file)
    with showing_progress():
        day, computed = run_month(
            project, as_of.as_of(project.config.schedule.today()) if as_of else None, force
        )
    click.echo(f"Published as of {day}." if computed else f"Up to date as of {day}: nothing has changed.")
    click.echo(headlines(project, day))
