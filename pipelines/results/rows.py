"""Lays arrays of estimates out as table rows."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats
from estimators.exposure import Exposure, running_sums
from estimators.intervals import probability_limits
from estimators.moment import Estimate
from pipelines.exposure.group import Sample

Tables = dict[str, pl.DataFrame]

# With less exposure than either, one more claim would move a curve visibly.
MIN_EXPOSURE = 20
MIN_EXPOSED_SHARE = 0.01


def gathered(parts: Iterable[tuple[str, pl.DataFrame]]) -> Tables:
    frames = defaultdict(list)
    for table, frame in parts:
        frames[table].append(frame)
    return {table: pl.concat(each, how="diagonal_relaxed", rechunk=True) for table, each in frames.items()}


def frame_of(columns: Mapping[str, Any]) -> pl.DataFrame:
    """Repeats the scalars by hand: `pl.DataFrame` runs a query for each, which adds up over many groups."""
    arrays = {
        name: pl.Series(name, each)
        for name, each in columns.items()
        if isinstance(each, np.ndarray | pl.Series)
    }
    height = len(next(iter(arrays.values())))
    return pl.DataFrame(
        [
            arrays[name] if name in arrays else pl.Series(name, [each]).new_from_index(0, height)
            for name, each in columns.items()
        ]
    )


def labels_of(sample: Sample) -> dict[str, str]:
    unit = sample.axes.unit(sample.scale)
    return {"product": sample.product, "segment": sample.segment, "scale": sample.scale, "unit": unit}


def grid_rows(sample: Sample, estimable: Bools, **columns: np.ndarray | str | float | None) -> pl.DataFrame:
    """One row per mode and grid point. Arrays are (modes, points), or broadcast to that."""
    rows, points = np.flatnonzero(estimable), len(sample.ends)
    arrays = {
        name: np.broadcast_to(values, (len(estimable), points))[rows].ravel()
        for name, values in {"t": sample.t, **columns}.items()
        if isinstance(values, np.ndarray)
    }
    modes = pl.Series(sample.modes).gather(np.repeat(rows, points))
    return frame_of({**labels_of(sample), **columns, **arrays, "mode": modes})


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
