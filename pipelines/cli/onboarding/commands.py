"""`warranty init` and `warranty check`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from pipelines.cli.options import config_option
from pipelines.errors import InputError

if TYPE_CHECKING:
    from pipelines.config.project import Project


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE...")
@config_option
def init(files: tuple[Path, ...], config_file: Path) -> None:
    """Inspect your files and write a warranty.toml for them.

    Give the sales, the claims and any usage survey and lookup files, as files or folders; or a Nevada chart.
    An existing config is never overwritten.
    """
    from pipelines.cli.onboarding.new_project import write_config
    from pipelines.cli.tabular import printable

    for line in write_config(files, config_file):
        click.echo(printable(line))


@click.command()
@config_option
def check(config_file: Path) -> None:
    """List all problems of the config and the input files.

    Nothing is published. The exit status is 2 if a problem would stop a run.
    """
    from dataclasses import replace
    from tempfile import TemporaryDirectory

    from pipelines.config.load import load_project

    with TemporaryDirectory(prefix="warranty-") as mirror:
        _check(replace(load_project(config_file), mirror=Path(mirror)))


def _check(project: "Project") -> None:
    from pipelines.assets.run_context import preflight
    from pipelines.cli.onboarding.inspection import inspect_inputs
    from pipelines.cli.tabular import printable

    inspection = inspect_inputs(project)
    problems, warnings = inspection.problems, inspection.warnings
    terms = project.config.warranty
    if not (terms.age_limit_days or terms.age_limit_months or terms.usage_limit or terms.products):
        warnings.append("[warranty] states no limit, so every failure is taken to be claimed, at any age.")
    for summary in inspection.summaries:
        click.echo(summary)
    if not problems:
        try:
            warnings += preflight(project)
        except InputError as error:
            problems = [str(error)]
    for warning in dict.fromkeys(warnings):
        click.echo(f"Warning: {printable(warning)}")
    if problems:
        count = "1 problem" if len(problems) == 1 else f"{len(problems)} problems"
        raise InputError("\n- ".join([f"{count} would stop a run.", *problems]))
    click.echo("The project is ready for `warranty run`.")
