"""Column schemas, row counts and previews for Dagster's UI."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg
import polars as pl

from pipelines.analyses.month import STEPS
from pipelines.ingest.store import COLUMNS
from pipelines.warehouse.schema import described_columns

_PREVIEW_ROWS = 5


def column_schemas(asset: str) -> dict[str, dg.TableSchema]:
    """Dagster shows one schema as the asset's own: that of its first table."""
    if columns := dict[str, Any](COLUMNS.items()).get("claims" if asset == "linked" else asset):
        return {"dagster/column_schema": dg.TableSchema.from_name_type_dict(columns)}
    tables = (STEPS[asset] or ["diagnostics"]) if asset in STEPS else ["runs"]
    return {
        f"{name} columns" if number else "dagster/column_schema": dg.TableSchema(
            [dg.TableColumn(*column) for column in described_columns(name)]
        )
        for number, name in enumerate(tables)
    }


def described(tables: Mapping[str, pl.LazyFrame], folder: Path) -> dict[str, Any]:
    lengths = {name: rows.select(pl.len()).collect().item() for name, rows in tables.items()}
    previews = (
        f"`{name}`\n\n{_markdown(rows.head(_PREVIEW_ROWS).collect())}"
        for name, rows in tables.items()
        if lengths[name]
    )
    return {
        "dagster/row_count": next(iter(lengths.values())),
        **{f"{name} rows": length for name, length in lengths.items()},
        "path": dg.MetadataValue.path(folder),
        "preview": dg.MetadataValue.md("\n\n".join(previews)),
    }


def _markdown(frame: pl.DataFrame) -> str:
    rows = [map(_cell, frame.columns), ["---"] * frame.width, *(map(_cell, row) for row in frame.rows())]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def _cell(value: object) -> str:
    text = "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)[:200]
    return re.sub(r"([\\`*_\[\]<>|!&~:])", r"\\\1", " ".join(text.split()))
