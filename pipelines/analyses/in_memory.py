"""A month computed from tables and files in memory, with no project."""

import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl

from pipelines.analyses.blocking_checks import require_passed
from pipelines.analyses.month import STEPS, Month
from pipelines.config.load import validated
from pipelines.database import connect
from pipelines.errors import InputError
from pipelines.ingest.in_memory import ingest_in_memory, link_in_memory
from pipelines.ingest.reading.formats import Frame, Origin
from pipelines.ingest.reading.locate import matching_files
from pipelines.months import DayOrMonth, require_possible


def month_in_memory(
    inputs: Mapping[Any, dict[str, Any]], sections: dict[str, Any], as_of: date | str | None
) -> Month:
    """Each input is its section of the config, with a list of files and frames as its `path`."""
    named = {source: section | {"path": _name(source, section["path"])} for source, section in inputs.items()}
    config = validated(sections | named, "estimate")
    wanted, today = None if as_of is None else DayOrMonth.of(as_of), config.schedule.today()
    origins = {source: list(_files(source, section["path"])) for source, section in inputs.items()}
    if all(
        len(origins[source]) == 1 and isinstance(origins[source][0], Frame) for source in ("sales", "claims")
    ):
        (sold,), (claimed,) = origins["sales"], origins["claims"]
        if sold.rows.equals(claimed.rows):  # type: ignore[union-attr]
            origins["claims"] = [sold]  # one table for both, whose rows without a failure are no claims
    connection = connect(config.resources)
    inventory = ingest_in_memory(connection, origins, config.inputs)
    link_in_memory(connection, inventory)
    day = wanted.as_of(today) if wanted else inventory.default_as_of(today)
    require_possible(day, today, config.monthly, inventory.first_sale())
    return Month(config, inventory, day, lambda: nullcontext(connection), {})


def checked_table(month: Month) -> Callable[[str], pl.DataFrame]:
    """Gives a table only if the checks that would block its publication hold."""

    @cache
    def table(name: str) -> pl.DataFrame:
        require_passed(month, "known")
        if name == "runs":
            return month.record(str(uuid.uuid4()))
        step = next((step for step, tables in STEPS.items() if name in tables), "diagnostics")
        require_passed(month, step)
        return month.tables(step)[name]

    return table


def _name(source: str, origins: list[Origin]) -> str:
    return origins[0].as_posix() if len(origins) == 1 and isinstance(origins[0], Path) else source


def _files(source: str, origins: list[Origin]) -> Iterator[Origin]:
    for origin in origins:
        if isinstance(origin, Frame):
            yield origin
        elif files := matching_files(Path.cwd(), str(origin), Path("warehouse")):
            yield from files
        else:
            raise InputError(f"{source}: {origin} matches no data file. Correct the path.")
