"""`warranty demo`."""

import shlex
from pathlib import Path

import click

from pipelines.cli.run import run_and_summarise
from pipelines.errors import InputError

_SEED = 1


@click.command()
@click.argument("folder", metavar="[DIR]", type=click.Path(path_type=Path), default="warranty-demo")
def demo(folder: Path) -> None:
    """Write a simulated project into DIR and run it.

    DIR defaults to ./warranty-demo. A demo that is already there is run as it stands, with your edits.
    """
    from pipelines.config.project import is_simulated
    from pipelines.simulation.demo import DEMO_FLEET
    from pipelines.simulation.fleet import settings_for, simulate, write_project

    config_file = folder / "warranty.toml"
    if not is_simulated(config_file):
        if folder.is_file() or any(
            (folder / name).exists() for name in ("warranty.toml", "data", "warehouse")
        ):
            raise InputError(
                f"{folder}: holds files that the demo would overwrite. Name a new or empty folder."
            )
        write_project(folder, simulate(DEMO_FLEET, _SEED), settings_for(DEMO_FLEET))
    click.echo(f"A simulated fleet of cars and vans is in {folder}.")
    run_and_summarise(config_file)
    click.echo(
        f'\nNext: warranty query --config {shlex.quote(str(config_file))} "FROM latest_lives LIMIT 10"'
    )
