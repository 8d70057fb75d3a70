"""`warranty report`."""

from pathlib import Path

import click

from pipelines.cli.options import DayOrMonth, DayOrMonthType, config_option


@click.command()
@click.option("--as-of", type=DayOrMonthType(), help="A published month. Default: the newest.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Where to write it. Default: report.html in the warehouse, or report-YYYY-MM.html with --as-of.",
)
@config_option
def report(as_of: DayOrMonth | None, out: Path | None, config_file: Path) -> None:
    """Write the HTML report of a published month.

    It is one file that works offline, so it can be mailed or archived.
    """
    from pipelines.config.load import load_project
    from pipelines.report.saving import save_report

    project = load_project(config_file)
    month = as_of.first_day if as_of else None
    day = as_of.first_day if as_of and not as_of.is_month else None
    click.echo(f"Report: {save_report(project, out, month, day)}")
