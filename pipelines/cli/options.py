"""Options that several commands share."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import click

from pipelines.months import as_of_in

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


@dataclass(frozen=True)
class DayOrMonth:
    first_day: date
    is_month: bool

    def as_of(self, today: date) -> date:
        return as_of_in(self.first_day, today) if self.is_month else self.first_day


class DayOrMonthType(click.ParamType):
    name = "YYYY-MM[-DD]"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> DayOrMonth:
        with suppress(ValueError):
            if written := re.fullmatch(r"(\d{4})-(\d\d?)(?:-(\d\d?))?", value.strip()):
                return DayOrMonth(date(*map(int, written.groups("1"))), written[3] is None)
        raise click.BadParameter(
            f"{value!r} is no month or day. Write it as 2024-06 or 2024-06-17.", ctx, param
        )
