"""`warranty query` and `warranty report`: the published results."""

import io
import sys
from itertools import chain
from pathlib import Path

import click

from pipelines.cli.options import DayOrMonth, DayOrMonthType, config_option
from pipelines.errors import InputError


@click.command()
@click.argument("sql")
@click.option(
    "--format", "style", type=click.Choice(["table", "csv", "json"]), default="table", show_default=True
)
@config_option
def query(sql: str, style: str, config_file: Path) -> None:
    """Query the published database, read-only.

    For example: warranty query "SELECT * FROM latest_lives". SHOW TABLES lists what there is.
    """
    import duckdb

    from pipelines.cli.tabular import aligned, write_csv, write_json
    from pipelines.config.load import load_project
    from pipelines.warehouse.publish import open_published

    if not sql.strip(" \t\n;"):
        raise InputError('The query is empty. Try: warranty query "SHOW TABLES"')
    with open_published(load_project(config_file)) as connection:
        try:
            result = connection.execute(sql)
            header = [column[0] for column in (result and result.description) or ()]
            rows = chain.from_iterable(iter(lambda: result.fetchmany(10_000), [])) if header else iter(())
            if isinstance(sys.stdout, io.TextIOWrapper):
                # CSV and JSON are files' contents, which must not depend on the locale.
                encoding = None if style == "table" else "utf-8"
                sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
            if style == "table":
                click.echo(aligned(header, list(rows)))
            else:
                (write_csv if style == "csv" else write_json)(header, rows, sys.stdout)
        except duckdb.Error as error:
            raise InputError(f"The query failed. {error}") from error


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
    from pipelines.report.page import save_report

    project = load_project(config_file)
    month = as_of.first_day if as_of else None
    day = as_of.first_day if as_of and not as_of.is_month else None
    click.echo(f"Report: {save_report(project, out, month, day)}")
