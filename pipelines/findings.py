"""Findings about the data or an assumption: the rows of `diagnostics`."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import Literal

import polars as pl

from pipelines.labels import ALL


@dataclass(frozen=True)
class Finding:
    severity: Literal["info", "warning", "error"]
    code: str
    message: str
    product: str = ALL
    mode: str = ALL


def diagnostics_table(findings: Iterable[Finding]) -> pl.DataFrame:
    schema = {field.name: pl.String for field in fields(Finding)}
    return pl.DataFrame([astuple(finding) for finding in dict.fromkeys(findings)], schema, orient="row")
