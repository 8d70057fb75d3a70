"""`warranty ui`."""

from pathlib import Path

import click

from pipelines.cli.options import config_option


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
    from pipelines.cli.start import start_project

    project = start_project(config_file)

    from pipelines.services.ui import serve

    serve(project, port, click.echo)
