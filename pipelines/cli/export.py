"""`warranty export`."""

from pathlib import Path

import click

from pipelines.cli.options import config_option
from pipelines.errors import InputError


@click.command()
@config_option
def export(config_file: Path) -> None:
    """Bring the [[exports]] up to date.

    Every command that publishes does so too. This one computes nothing, and reads no input.
    """
    from pipelines.cli.process import showing_progress, start_project

    project = start_project(config_file)
    if not project.config.exports:
        raise InputError(
            f'{config_file}: has no [[exports]]. Add that heading, with path = "exported" for Parquet files '
            'or url_env = "BI_URL" for PostgreSQL.'
        )
    from pipelines.assets.launch import export_published
    from pipelines.warehouse.layout import Warehouse
    from pipelines.warehouse.stored_months import stored_months

    if not stored_months(Warehouse(project.warehouse)):
        raise InputError(f"{project.warehouse}: nothing is published yet. Run `warranty run` first.")
    lines: list[str] = []
    try:
        with showing_progress():
            export_published(project, lines.append)
    finally:
        for line in lines:
            click.echo(line)
