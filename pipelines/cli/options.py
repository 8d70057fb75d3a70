"""Options that several commands share."""

from pathlib import Path

import click

from pipelines.errors import InputError
from pipelines.months import DayOrMonth, month_key

config_option = click.option(
    "--config",
    "config_file",
    type=click.Path(path_type=Path),
    envvar="WARRANTY_CONFIG",
    default="warranty.toml",
    metavar="FILE",
    help="The project's settings. Default: $WARRANTY_CONFIG, then ./warranty.toml.",
)

force_option = click.option("--force", is_flag=True, help="Compute also what is up to date.")


class DayOrMonthType(click.ParamType):
    name = "YYYY-MM[-DD]"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> DayOrMonth:
        try:
            return DayOrMonth.of(value)
        except InputError as error:
            raise click.BadParameter(str(error), ctx, param) from None


month_argument = click.argument(
    "month",
    type=DayOrMonthType(),
    metavar="YYYY-MM",
    callback=lambda _, __, value: month_key(value.first_day),
)
