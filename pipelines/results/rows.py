"""Lays arrays of estimates out as table rows."""

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, running_sums
from estimators.exposure import Exposure
from estimators.intervals import probability_limits
from estimators.moment import Estimate
from pipelines.exposure.group import Sample
from pipelines.results.tables import Columns, Tables, texts

# With less exposure than either, one more claim would move a curve visibly.
MIN_EXPOSURE = 20
MIN_EXPOSED_SHARE = 0.01


def labels_of(sample: Sample) -> dict[str, str]:
    unit = sample.axes.unit(sample.scale)
    return {"product": sample.product, "segment": sample.segment, "scale": sample.scale, "unit": unit}


def grid_rows(sample: Sample, estimable: Bools, **columns: np.ndarray | str | float | None) -> Columns:
    """One row per mode and grid point. Arrays are (modes, points), or (points,) if all modes share them."""
    rows = np.flatnonzero(estimable)
    arrays = {
        name: (values[rows] if values.ndim > 1 else values[None].repeat(len(rows), axis=0)).ravel()
        for name, values in {"t": sample.t, **columns}.items()
        if isinstance(values, np.ndarray)
    }
    modes = texts(sample.modes)[rows].repeat(len(sample.ends))
    return {**labels_of(sample), **columns, **arrays, "mode": modes}


def where_exposed(tables: Tables, name: str) -> Tables:
    return tables | {name: tables[name].filter(pl.col("exposure") > 0)} if name in tables else tables


def least_exposure(exposure: Exposure, sample: Sample) -> Floats:
    return np.minimum.accumulate(exposure.total)[sample.ends - 1]


def well_exposed(exposure: Exposure, sample: Sample) -> Bools:
    enough = least_exposure(exposure, sample) >= MIN_EXPOSURE
    return enough & (exposure.total[sample.ends - 1] >= MIN_EXPOSED_SHARE * exposure.total.max())


def curve_columns(
    estimate: Estimate, seen: Floats, exposure: Exposure, sample: Sample
) -> dict[str, np.ndarray]:
    """The columns that all tables of first-failure curves share."""
    cdf = np.minimum(estimate.value, 1.0)
    confidence = sample.axes.config.analysis.confidence
    lower, upper = probability_limits(cdf, estimate.se, least_exposure(exposure, sample), confidence)
    return {
        "claims": np.rint(running_sums(seen, sample.ends)).astype(np.int64),
        "exposure": exposure.total[sample.ends - 1],
        "cdf": cdf,
        "se": estimate.se,
        "lower": lower,
        "upper": upper,
        "reliable": well_exposed(exposure, sample) & (estimate.value <= 1 + 1e-9),
    }
