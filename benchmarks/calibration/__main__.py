"""Runs the calibration studies: `python -m benchmarks.calibration [STUDY...]`."""

from importlib import import_module

import click

from benchmarks.markdown import write_into_docs

STUDIES = (
    "paper",
    "scenarios",
    "verdicts",
    "joint",
    "models",
    "maintenance",
    "forecasts",
    "forecast_changes",
    "alerts",
    "parts",
    "surprises",
    "cliffs",
    "registers",
    "ledgers",
)


@click.command()
@click.argument("studies", nargs=-1, type=click.Choice(STUDIES))
@click.option("--share", type=click.FloatRange(0, 1), default=1.0, help="Run only this share of the seeds.")
@click.option("--write", is_flag=True, help="Put the tables into the docs.")
def main(studies: tuple[str, ...], share: float, write: bool) -> None:
    """Prints the tables."""
    for name in studies or STUDIES:
        text = import_module(f"benchmarks.calibration.{name}").study(share)
        click.echo(f"\n## {name}\n\n{text}")
        if write:
            write_into_docs(name, text)


if __name__ == "__main__":
    main()
