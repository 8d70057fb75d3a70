"""A month computed from tables and files in memory, with no project."""

import shutil
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import duckdb
import polars as pl

from pipelines.analyses.blocking_checks import require_passed
from pipelines.analyses.month import STEPS, Month
from pipelines.analyses.newest import newest_table
from pipelines.analyses.reviewed import require_known_signals
from pipelines.config.inputs import S3
from pipelines.config.load import validated
from pipelines.database import Connection, connect
from pipelines.errors import DataWarning, InputError, RunError
from pipelines.ingest.in_memory import ingest_in_memory, link_in_memory
from pipelines.ingest.inventory import DatedRates, Inventory
from pipelines.ingest.reading.formats import Frame, Origin
from pipelines.ingest.reading.locate import matching_files
from pipelines.ingest.remote.mirror import Mirror
from pipelines.labels import ALL
from pipelines.months import DayOrMonth, require_possible
from pipelines.warehouse.close_log import CLOSES
from pipelines.warehouse.schema import frame_schemas


def month_in_memory(
    inputs: Mapping[Any, dict[str, Any]], sections: dict[str, Any], as_of: date | str | None
) -> Month:
    """Each input is its section of the config, with a list of files and frames as its `path`."""
    named = {source: _with_names(source, section) for source, section in inputs.items()}
    money = sections.get("money")
    if (rates := money.get("dated_rates") if isinstance(money, Mapping) else None) is not None:
        sections = sections | {"money": {**sections["money"], "dated_rates": _name(rates)}}
    config = validated(sections | named, "estimate")
    wanted, today = None if as_of is None else DayOrMonth.of(as_of), config.schedule.today()
    # DuckDB spills to this folder beyond its limit, for as long as any table may still be computed.
    spill = Path(mkdtemp(prefix="warranty-"))
    connection = connect(config.resources, spill)
    weakref.finalize(connection, shutil.rmtree, spill, ignore_errors=True)
    with _within_limit(connection), TemporaryDirectory(prefix="warranty-") as folder:
        inventory = _ingest(connection, inputs, mirror := Mirror(Path(folder), config))
        if rates is not None:
            origin = next(_files("dated_rates", [rates], mirror))
            inventory = replace(inventory, dated_rates=DatedRates.read(origin, Path.cwd(), config.inputs))
        link_in_memory(connection, inventory)
    day = wanted.as_of(today) if wanted else inventory.default_as_of(today)
    require_possible(day, today, config.monthly, inventory.first_sale())
    return Month(config, inventory, day, lambda: _within_limit(connection), {})


@contextmanager
def _within_limit(connection: Connection) -> Iterator[Connection]:
    try:
        yield connection
    except duckdb.OutOfMemoryException as error:
        cause = str(error).partition("\n")[0]
        raise RunError(f"estimate: {cause}. In `resources`, raise memory_limit or lower threads.") from None


def _ingest(connection: Connection, inputs: Mapping[Any, dict[str, Any]], mirror: Mirror) -> Inventory:
    origins = {
        source: list(
            _files(source, section["path"], mirror) if section["path"] else mirror.source_files(source)
        )
        for source, section in inputs.items()
    }
    if all(
        len(origins[source]) == 1 and isinstance(origins[source][0], Frame) for source in ("sales", "claims")
    ):
        (sold,), (claimed,) = origins["sales"], origins["claims"]
        if sold.rows.equals(claimed.rows):  # type: ignore[union-attr]
            origins["claims"] = [sold]  # one table for both, whose rows without a failure are no claims
    lookups = {
        source: [next(_files("lookups", [each["path"]], mirror)) for each in _side_files(section)]
        for source, section in inputs.items()
    }
    return ingest_in_memory(connection, origins, mirror.config.inputs, lookups)


def _side_files(section: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [*section.get("lookups", ()), *filter(None, [section.get("supersessions")])]


def checked_table(month: Month) -> Callable[[str], pl.DataFrame]:
    """Gives a table only if the checks that guard its publication hold, and warns of what bears on it."""
    told: set[str] = set()

    @cache
    def table(name: str) -> pl.DataFrame:
        require_passed(month, "known")
        if name == "runs":
            return month.record(str(uuid.uuid4()))
        if name == CLOSES:
            return pl.DataFrame(schema=frame_schemas()[name])
        step = next((step for step, tables in STEPS.items() if name in tables), "diagnostics")
        require_passed(month, step)
        if step in ("alerts", "diagnostics"):
            require_known_signals(month, set, None)
        for each in () if step in ("known", "diagnostics") else ("known", "exposure", step):
            findings = month.tables(each)["diagnostics"].filter(pl.col("severity") != "info")
            for code, product, mode, message in findings["code", "product", "mode", "message"].rows():
                if code not in told:
                    told.add(code)
                    about = "".join(f"{label}: " for label in (product, mode) if label != ALL)
                    warnings.warn(about + message, DataWarning, stacklevel=3)
        return month.tables(step)[name]

    return table


def newest_tables(month: Month) -> Callable[[str], pl.LazyFrame | None]:
    """Gives each of the tables that a run keeps for its newest month."""

    @cache
    def scan(name: str) -> pl.LazyFrame | None:
        require_passed(month, "known")
        return pl.concat(batches).lazy() if (batches := newest_table(month, name)) else None

    return scan


def _with_names(source: str, section: dict[str, Any]) -> dict[str, Any]:
    """The section as warranty.toml would have it, with a name in place of each table."""
    named = section | {"path": _name(section["path"][0]) if len(section["path"]) == 1 else source}
    if not section["path"]:  # it is in a database
        del named["path"]
    return with_side_paths(named, _name)


def _name(origin: Origin | str) -> str:
    if isinstance(origin, str):
        return origin
    return origin.name if isinstance(origin, Frame) else origin.as_posix()


def with_side_paths(section: dict[str, Any], change: Callable[[Any], Any]) -> dict[str, Any]:
    """The section, with the path of each lookup and of the supersessions changed. It is not validated yet."""

    def changed(file: Any) -> Any:
        return (
            {**file, "path": change(file["path"])} if isinstance(file, Mapping) and "path" in file else file
        )

    if isinstance(lookups := section.get("lookups"), list):
        section = section | {"lookups": list(map(changed, lookups))}
    return section | {key: changed(section[key]) for key in section.keys() & {"supersessions"}}


def _files(source: str, origins: list[Origin | str], mirror: Mirror) -> Iterator[Origin]:
    for origin in origins:
        if isinstance(origin, Frame):
            yield origin
        elif isinstance(origin, str):
            if not origin.startswith(S3):
                raise InputError(
                    f"{source}: the only URL that a path takes is s3://bucket/prefix. Correct it."
                )
            yield from mirror.objects(origin)
        elif files := matching_files(Path.cwd(), str(origin), Path("warehouse")):
            yield from files
        else:
            raise InputError(f"{source}: {origin} matches no data file. Correct the path.")
