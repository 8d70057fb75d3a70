"""`warranty compare`: two populations of units, from what the newest month keeps."""

import sys
from pathlib import Path
from typing import Any

import click

from pipelines.cli.options import config_option
from pipelines.cli.tabular import aligned, printable, write_csv, write_json


def _conditions(_: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for name, equals, value in (each.partition("=") for each in pairs):
        if not (equals and name.strip()):
            raise click.BadParameter("write a factor and its value, as in Plant=Brno.", param=option)
        found.setdefault(name.strip(), []).append(value.strip())
    return found


@click.command()
@click.option(
    "--where",
    multiple=True,
    required=True,
    callback=_conditions,
    metavar="FACTOR=VALUE",
    help="The units to look at. Repeat it for further factors, or for further values of one.",
)
@click.option(
    "--against",
    multiple=True,
    callback=_conditions,
    metavar="FACTOR=VALUE",
    help="The units to compare them with. Default: all others.",
)
@click.option(
    "--mode", metavar="MODE", help="A mode, a part number or a node of the hierarchy. Default: all."
)
@click.option("--format", "style", type=click.Choice(["table", "csv", "json"]), default="table")
@config_option
def compare(
    where: dict[str, list[str]],
    against: dict[str, list[str]],
    mode: str | None,
    style: str,
    config_file: Path,
) -> None:
    """Compare two populations of units.

    They are compared at equal product, month of production, age and season, as of the newest month. For
    example: warranty compare --where Plant=Brno --against Plant=Derby
    """
    from pipelines.analyses.factors.two_populations import compared
    from pipelines.config.load import load_project
    from pipelines.warehouse.history import newest_only

    project = load_project(config_file)
    found = compared(newest_only(config_file, None), where, against, mode, project.config.analysis.confidence)
    if style == "table":
        click.echo(_in_words(found.row(0, named=True), project.config.analysis.confidence))
    else:
        (write_csv if style == "csv" else write_json)(found.columns, found.rows(), sys.stdout)


def _in_words(row: dict[str, Any], confidence: float) -> str:
    sides = [
        (row["where"], round(row["units"]), row["observed"]),
        (row["against"], round(row["against_units"]), row["against_observed"]),
    ]
    lines = [aligned(("", "units", printable(f"claims of {row['mode']}")), sides), ""]
    for label, name in (("Claim rate", "ratio"), ("Cost per claim", "cost_ratio")):
        value, lower, upper = (row[name + ending] for ending in ("", "_lower", "_upper"))
        if lower is None:
            lines += [f"{label}: too few claims to compare."] * (name == "ratio")
            continue
        verdict = (
            "higher" if lower > 1 else "lower" if upper is not None and upper < 1 else "no clear difference"
        )
        size = f"{value:.2f} times the others'" if value is not None else "the others have no claim"
        limits = f"{lower:.2f} to {upper:.2f}" if upper is not None else f"at least {lower:.2f}"
        lines.append(f"{label}: {size} ({confidence:.0%} interval: {limits}); {verdict}.")
    lines.append("They are compared at equal product, month of production, age and season.")
    return "\n".join(lines)
