"""`warranty init`: a config for the user's own files."""

from pathlib import Path

import click

from pipelines.cli.options import config_option


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE...")
@config_option
def init(files: tuple[Path, ...], config_file: Path) -> None:
    """Inspect your files and write a warranty.toml for them.

    Give the sales, the claims and any usage survey, as files or folders, or a Nevada chart.
    An existing config is never overwritten.
    """
    from pipelines.cli.tabular import printable
    from pipelines.onboarding.new_project import write_config

    for line in write_config(files, config_file):
        click.echo(printable(line))
