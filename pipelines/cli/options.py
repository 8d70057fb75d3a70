"""Options that several commands share."""

from pathlib import Path

import click

config_option = click.option(
    "--config",
    "config_file",
    type=click.Path(path_type=Path),
    envvar="WARRANTY_CONFIG",
    default="warranty.toml",
    metavar="FILE",
    help="The project's settings. Default: $WARRANTY_CONFIG, then ./warranty.toml.",
)
