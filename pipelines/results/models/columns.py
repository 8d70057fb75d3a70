"""Rows as plain columns, made into one frame per table: many small frames would cost more than the fits."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import Ints
from estimators.lifetime.wald import Estimate
from pipelines.exposure.group import Sample
from pipelines.findings import Finding, diagnostics_table
from pipelines.results.rows import Tables

Columns = dict[str, Any]
"""Each is a constant or an array, of objects for text. At least one is an array."""
Part = tuple[str, Columns] | Finding


def texts(values: Iterable[str | None]) -> np.ndarray:
    return np.array(list(values), dtype=object)


def mode_rows(sample: Sample, rows: Ints, **columns: Any) -> Columns:
    """One row for each of the sample's `rows`."""
    return {"product": sample.product, "mode": texts(sample.modes)[rows], "scale": sample.scale, **columns}


def with_limits(name: str, estimate: Estimate, chosen: Any = slice(None)) -> dict[str, np.ndarray]:
    parts = {name: estimate.value, f"{name}_lower": estimate.lower, f"{name}_upper": estimate.upper}
    return {column: values[chosen] for column, values in parts.items()}


def as_tables(parts: Iterable[Part]) -> Tables:
    findings, tables = [], defaultdict(list)
    for part in parts:
        if isinstance(part, Finding):
            findings.append(part)
        else:
            tables[part[0]].append(part[1])
    frames = {name: _frame(each) for name, each in tables.items()}
    return frames | {"diagnostics": diagnostics_table(findings)}


def _frame(parts: list[Columns]) -> pl.DataFrame:
    """A value that is absent, NaN or infinite becomes null."""
    sizes = [next(len(each) for each in part.values() if isinstance(each, np.ndarray)) for part in parts]
    ends, columns = np.cumsum(sizes), []
    for name, example in {name: value for part in parts for name, value in part.items()}.items():
        kind = np.dtype(object) if isinstance(example, str) else np.asarray(example).dtype
        values, missing = np.empty(ends[-1], kind), np.zeros(ends[-1], dtype=bool)
        for part, start, end in zip(parts, ends - sizes, ends, strict=True):
            if name in part:
                values[start:end] = part[name]
            else:
                missing[start:end] = True
        if kind.kind == "O":
            columns.append(pl.Series(name, values.tolist(), pl.String))
            continue
        missing |= ~np.isfinite(values)
        columns.append(pl.Series(name, values).scatter(np.flatnonzero(missing), None))
    return pl.DataFrame(columns)
