"""`warranty worker`."""

from pathlib import Path

import click

from pipelines.cli.options import config_option
from pipelines.errors import InputError


@click.command()
@click.option(
    "--processes", type=click.IntRange(min=1), default=1, show_default=True, help="Steps to work on at once."
)
@config_option
def worker(processes: int, config_file: Path) -> None:
    """Work on the steps of runs, as part of a [cluster]."""
    from pipelines.cli.start import start_project

    project = start_project(config_file)
    if not project.config.cluster:
        raise InputError(
            f"{config_file}: has no [cluster] section, so runs need no worker. To use several machines, add "
            "it, with broker and database."
        )

    from pipelines.cluster import require_services

    require_services(project)

    from pipelines.services.worker import work

    work(project, processes, click.echo)
