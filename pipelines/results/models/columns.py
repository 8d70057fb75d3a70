"""Columns that the model tables share."""

from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import Ints
from estimators.lifetime.wald import Estimate
from pipelines.exposure.group import Sample


def mode_rows(sample: Sample, rows: Ints, **columns: Any) -> pl.DataFrame:
    """One row for each of the sample's `rows`."""
    modes = pl.Series(sample.modes).gather(rows)
    return pl.DataFrame({"product": sample.product, "mode": modes, "scale": sample.scale, **columns})


def with_limits(name: str, estimate: Estimate, chosen: Any = slice(None)) -> dict[str, np.ndarray]:
    parts = {name: estimate.value, f"{name}_lower": estimate.lower, f"{name}_upper": estimate.upper}
    return {column: values[chosen] for column, values in parts.items()}
