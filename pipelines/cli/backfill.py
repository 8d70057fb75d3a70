"""`warranty backfill`."""

from datetime import date
from pathlib import Path

import click

from pipelines.cli.options import DayOrMonth, DayOrMonthType, config_option, force_option
from pipelines.errors import InputError
from pipelines.months import month_key


@click.command()
@click.option(
    "--from", "first", type=DayOrMonthType(), metavar="YYYY-MM", required=True, help="The first month."
)
@click.option("--to", "last", type=DayOrMonthType(), metavar="YYYY-MM", required=True, help="The last month.")
@force_option
@config_option
def backfill(first: DayOrMonth, last: DayOrMonth, force: bool, config_file: Path) -> None:
    """Compute and publish a range of months.

    Months that are up to date are skipped, so the same command resumes an interrupted backfill.
    """
    from pipelines.cli.progress_display import showing_progress
    from pipelines.cli.start import start_project
    from pipelines.launching.commands import backfill_months

    if month_key(first.first_day) > month_key(last.first_day):
        raise InputError("--from is later than --to. Swap them.")
    project = start_project(config_file)
    with showing_progress() as advance:
        outcome = backfill_months(project, first.first_day, last.first_day, force, advance)
    click.echo(f"{len(outcome.computed)} months published, {len(outcome.up_to_date)} already up to date.")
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
