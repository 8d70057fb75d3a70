"""The entry point: finds the commands and turns failures into messages and exit statuses."""

import errno
import io
import sys
from importlib import import_module

import click

from pipelines.errors import RunError

# Each command is the function of its name, in this module of `pipelines.cli`.
COMMANDS = {
    "demo": "running",
    **dict.fromkeys(("init", "check"), "onboarding.commands"),
    **dict.fromkeys(("run", "backfill"), "running"),
    "status": "status",
    **dict.fromkeys(("close", "reopen"), "closing"),
    **dict.fromkeys(("diff", "restore", "drop"), "stored"),
    **dict.fromkeys(("query", "report"), "results"),
    "compare": "compare",
    "export": "export",
    "fit": "fit",
    **dict.fromkeys(("ui", "worker"), "running"),
}


class Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # A label may have letters that the console's code page lacks, which must not fail a finished run.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(import_module(f"pipelines.cli.{COMMANDS[cmd_name]}"), cmd_name)

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except RunError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_status)
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            place = f"{error.filename}: " if error.filename else ""
            click.echo(
                f"Error: {place}{error.strerror or error}. Check the path, its permissions "
                "and the free disk space.",
                err=True,
            )
            ctx.exit(1)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="warranty-curves")
def main() -> None:
    """Lifetime curves, forecasts and early warnings from warranty data."""
