"""Takes the tables and paths that callers give."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipelines.analyses.in_memory import with_side_paths
from pipelines.errors import InputError
from pipelines.ingest.reading.formats import Frame, Origin
from pipelines.ingest.reading.typed_cells import from_objects


def as_origin(table: Any, name: str) -> Origin:
    """A path stays one. A Polars, pandas or Arrow table becomes a frame that messages call by `name`."""
    if isinstance(table, str | os.PathLike):
        return Path(table)
    try:
        frame = _as_frame(table)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"{name}: cannot be made a table ({cause}). Give only the columns that are needed."
        ) from error
    if frame is None:
        raise InputError(
            f"{name}: is a {type(table).__name__}. Give a Polars, pandas or Arrow table, or a path."
        )
    return Frame(name, frame)


def _as_frame(table: Any) -> pl.DataFrame | None:
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table if isinstance(table, pl.DataFrame) else table.collect()
    if type(table).__module__.partition(".")[0] == "pandas" and hasattr(table, "columns"):
        if any(name is not None and name not in table.columns for name in table.index.names):
            table = table.reset_index(allow_duplicates=True)
        return _of_columns((str(name), _from_pandas(column)) for name, column in table.items())
    if type(table).__name__ in ("Series", "ChunkedArray") or not hasattr(table, "__arrow_c_stream__"):
        return None
    if not find_spec("pyarrow"):
        return pl.DataFrame(table)
    arrow = import_module("pyarrow").table(table)
    return _of_columns(zip(arrow.schema.names, map(_from_arrow, arrow.columns), strict=True))


def _of_columns(named: Iterable[tuple[str, pl.Series]]) -> pl.DataFrame:
    columns: dict[str, pl.Series] = {}
    for name, column in named:
        while name in columns:
            name += " "  # headers match without their spaces, so the reader names the repeat
        columns[name] = column
    return pl.DataFrame(columns)


def _from_pandas(column: Any) -> pl.Series:
    """Polars' own conversion needs pyarrow, and refuses a column of mixed types."""
    if getattr(column.dtype, "tz", None):
        column = column.dt.tz_localize(None)
    kind = column.dtype
    if isinstance(kind, np.dtype) and kind.kind in "biufmM" and kind.isnative and kind.itemsize <= 8:
        values = column.to_numpy()
        # Polars has no times in whole seconds.
        in_seconds = kind.str.endswith("[s]")
        return pl.Series(values.astype(f"{kind.kind}8[ms]") if in_seconds else values, nan_to_null=True)
    return from_objects(
        [None if empty else value for value, empty in zip(column, column.isna(), strict=True)]
    )


def _from_arrow(column: Any) -> pl.Series:
    """Polars refuses some of Arrow's types, and panics at its widest decimals."""
    if "decimal256" not in str(column.type):
        with suppress(pl.exceptions.PolarsError):
            return pl.Series(column)
    return from_objects(column.to_pylist())


def as_section(given: Any, name: str) -> dict[str, Any]:
    """An input's section of the config, with a list of origins as its `path`."""
    section = dict(given) if isinstance(given, Mapping) else {"path": given}
    parts = section.get("path", [])
    parts = parts if isinstance(parts, list | tuple) else [parts]
    if not (parts or "url_env" in section):
        raise InputError(f'{name}: names no data. Give a table or a path, alone or as {{"path": ...}}.')
    names = [name] if len(parts) == 1 else [f"{name} {number + 1}" for number in range(len(parts))]
    section = with_side_paths(section, lambda table: _as_input(table, "lookup"))
    return section | {"path": list(map(_as_input, parts, names))}


def with_rates_as_input(sections: dict[str, Any]) -> dict[str, Any]:
    """The other sections of the config, with an origin as the `dated_rates` of `money`."""
    money = sections.get("money")
    if not isinstance(money, Mapping) or money.get("dated_rates") is None:
        return sections
    return sections | {"money": {**money, "dated_rates": _as_input(money["dated_rates"], "dated_rates")}}


def _as_input(table: Any, name: str) -> Origin | str:
    """A URL stays text, since a path would lose one of its slashes."""
    return table if isinstance(table, str) and "://" in table else as_origin(table, name)
