"""The commands on the stored months: `restore`, `drop` and `diff`."""

from pathlib import Path

import click

from pipelines.cli.options import DayOrMonthType, config_option, month_argument
from pipelines.errors import InputError
from pipelines.months import DayOrMonth, month_key


@click.command()
@month_argument
@click.option(
    "--version", type=int, metavar="N", help="Which of the kept results. Default: the last replaced."
)
@config_option
def restore(month: str, version: int | None, config_file: Path) -> None:
    """Publish again the result that a later run replaced.

    The result that gives way to it is kept in turn. The next run computes the month anew from the files.
    A closed month is only repaired, if one of its two copies is damaged.
    """
    from pipelines.cli.process import changing_months
    from pipelines.warehouse.replacing import restore_month

    with changing_months(config_file) as run:
        if run.repair_closed([month]):
            click.echo(f"{month} is closed. It was damaged, and is again as it was booked.")
            return
        restored, others = restore_month(run.warehouse, month, version, run.work)
        click.echo(f"Restored version {restored}. Versions kept: {', '.join(map(str, others)) or 'none'}.")


@click.command()
@click.option(
    "--before", type=DayOrMonthType(), metavar="YYYY-MM", required=True, help="The first month to keep."
)
@click.confirmation_option(
    prompt="The earlier months can then only be computed anew, from today's files. Drop them?"
)
@config_option
def drop(before: DayOrMonth, config_file: Path) -> None:
    """Delete the results of old months that are not closed."""
    from pipelines.cli.process import changing_months
    from pipelines.warehouse.replacing import drop_months

    with changing_months(config_file) as run:
        dropped, closed = drop_months(run.warehouse, month_key(before.first_day), run.work)
        click.echo(f"Dropped: {', '.join(dropped) or 'nothing'}.")
        if closed:
            click.echo(f"Kept, since closed: {', '.join(closed)}.")


@click.command()
@month_argument
@click.argument("other", type=DayOrMonthType(), metavar="[YYYY-MM]", required=False)
@config_option
def diff(month: str, other: DayOrMonth | None, config_file: Path) -> None:
    """Compare two months, or a month with the result that it replaced.

    It shows the inputs, settings and headline figures that differ, and writes nothing.
    """
    from pipelines.cli.process import start_project

    project = start_project(config_file)
    from pipelines.cli.differences import differences, stored_side
    from pipelines.warehouse.format import stored_format
    from pipelines.warehouse.layout import Warehouse
    from pipelines.warehouse.stored_months import kept_results, stored_months

    stored_format(warehouse := Warehouse(project.warehouse))
    stored, months = stored_months(warehouse), [month, *([month_key(other.first_day)] if other else [])]
    for each in months:
        if each not in stored:
            choice = f"Choose from {', '.join(stored)}." if stored else "Run `warranty run` first."
            raise InputError(f"{each} is not published. {choice}")
    if other:
        sides = [stored_side(each, stored[each]) for each in months]
    elif kept := kept_results(warehouse, month):
        sides = [
            stored_side(f"version {max(kept)}", kept[max(kept)]),
            stored_side("published", stored[month]),
        ]
    else:
        raise InputError(
            f"{month} has replaced no other result. To compare it with another month, name that too."
        )
    click.echo(differences(*sides))
