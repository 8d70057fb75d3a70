"""Row counts and previews for Dagster's UI."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import dagster as dg
import polars as pl

_PREVIEW_ROWS = 5


def described(months: Iterable[Mapping[str, pl.DataFrame | pl.LazyFrame]]) -> dict[str, Any]:
    """Rows per table over all months, and a preview of each table in the last."""
    rows: dict[str, int] = {}
    heads = {}
    for tables in months:
        for name, frame in tables.items():
            rows[name] = rows.get(name, 0) + frame.lazy().select(pl.len()).collect().item()
            heads[name] = frame.lazy().head(_PREVIEW_ROWS)
    return {
        "dagster/row_count": sum(rows.values()),
        **{f"{name} rows": count for name, count in rows.items()},
        "preview": dg.MetadataValue.md(
            "\n\n".join(f"`{name}`\n\n{_markdown(heads[name].collect())}" for name in heads)
        ),
    }


def _markdown(frame: pl.DataFrame) -> str:
    rows = [map(_cell, frame.columns), ["---"] * frame.width, *(map(_cell, row) for row in frame.rows())]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def _cell(value: object) -> str:
    text = "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)[:200]
    return re.sub(r"([\\`*_\[\]<>|!&~:])", r"\\\1", " ".join(text.split()))
