"""The columns that the tables of models share."""

from typing import Any

import numpy as np

from estimators.arrays import Ints
from estimators.lifetime.wald import Estimate
from pipelines.exposure.group import Sample
from pipelines.results.tables import Columns, texts


def mode_rows(sample: Sample, rows: Ints, **columns: Any) -> Columns:
    """One row for each of the sample's `rows`."""
    return {"product": sample.product, "mode": texts(sample.modes)[rows], "scale": sample.scale, **columns}


def with_limits(name: str, estimate: Estimate, chosen: Any = slice(None)) -> dict[str, np.ndarray]:
    parts = {name: estimate.value, f"{name}_lower": estimate.lower, f"{name}_upper": estimate.upper}
    return {column: values[chosen] for column, values in parts.items()}
