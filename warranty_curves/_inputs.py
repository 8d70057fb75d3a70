"""Takes the tables and paths that callers give."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pipelines.errors import InputError
from pipelines.ingest.reading.formats import Frame, Origin


def as_origin(table: Any, name: str) -> Origin:
    """A path stays one. A Polars, pandas or Arrow table becomes a frame that messages call by `name`."""
    if isinstance(table, str | os.PathLike):
        return Path(table)
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    if type(table).__module__.partition(".")[0] == "pandas" and hasattr(table, "columns"):
        table = _from_pandas(table)
    elif hasattr(table, "__arrow_c_stream__") and not isinstance(table, pl.DataFrame | pl.Series):
        table = pl.DataFrame(table)
    if not isinstance(table, pl.DataFrame):
        raise InputError(
            f"{name}: is a {type(table).__name__}. Give a Polars, pandas or Arrow table, or a path."
        )
    return Frame(name, table)


def _from_pandas(table: Any) -> pl.DataFrame:
    """Polars' own conversion needs pyarrow, and refuses a column of mixed types."""
    if any(name is not None and name not in table.columns for name in table.index.names):
        table = table.reset_index()
    columns = {}
    for name, column in table.items():
        while str(name) in columns:
            name = f"{name} "  # headers match without their spaces, so the reader names the repeat
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM":
            columns[str(name)] = pl.Series(column.to_numpy(), nan_to_null=True)
        else:
            texts = [
                None if empty else str(value) for value, empty in zip(column, column.isna(), strict=True)
            ]
            columns[str(name)] = pl.Series(texts, dtype=pl.String)
    return pl.DataFrame(columns)


def as_section(given: Any, name: str) -> dict[str, Any]:
    """An input's section of the config, with a list of origins as its `path`."""
    section = dict(given) if isinstance(given, Mapping) else {"path": given}
    parts = section.get("path", [])
    parts = parts if isinstance(parts, list | tuple) else [parts]
    if not (parts or "url_env" in section):
        raise InputError(f'{name}: names no data. Give a table or a path, alone or as {{"path": ...}}.')
    names = [name] if len(parts) == 1 else [f"{name} {number + 1}" for number in range(len(parts))]
    if isinstance(lookups := section.get("lookups"), list):
        section["lookups"] = [
            {**each, "path": _as_input(each["path"], "lookup")}
            if isinstance(each, Mapping) and "path" in each
            else each
            for each in lookups
        ]
    return section | {"path": list(map(_as_input, parts, names))}


def _as_input(table: Any, name: str) -> Origin | str:
    """A URL stays text, since a path would lose one of its slashes."""
    return table if isinstance(table, str) and "://" in table else as_origin(table, name)
