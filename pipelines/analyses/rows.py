"""Lays arrays of estimates out as table rows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints, running_sums
from estimators.exposure import Exposure
from estimators.intervals import probability_limits
from estimators.lifetime import wald
from estimators.moment import Estimate
from pipelines.analyses.tables import Columns, Part, Tables, texts
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.findings import Finding
from pipelines.labels import ALL

# With less exposure than either, one more claim would move a curve visibly.
MIN_EXPOSURE = 20
MIN_EXPOSED_SHARE = 0.01


def by_group(groups: Iterable[Group], parts_of: Callable[[Group], Iterable[Part]]) -> Iterator[Part]:
    """The parts of each group. A product that follows a pool of itself alone repeats the pool's."""
    pool, pooled = None, list[Part]()
    for group in groups:
        if pool and (group.populations, group.modes) == (pool.populations, pool.modes):
            yield from (_of_product(part, group.product) for part in pooled)
        elif group.product == ALL and len(group.populations) == 1:
            pool, pooled = group, list(parts_of(group))
            yield from pooled
        else:
            yield from parts_of(group)


def _of_product(part: Part, product: str) -> Part:
    if isinstance(part, Finding):
        return replace(part, product=product)
    return part[0], part[1] | {"product": product}


def labels_of(risk_set: RiskSet) -> dict[str, str]:
    """A table that has segments adds `segment`."""
    unit = risk_set.axes.unit(risk_set.scale)
    return {"product": risk_set.product, "scale": risk_set.scale, "unit": unit}


def grid_rows(risk_set: RiskSet, estimable: Bools, **columns: np.ndarray | str | float | None) -> Columns:
    """One row per mode and grid point. Arrays are (modes, points), or (points,) if all modes share them."""
    rows = np.flatnonzero(estimable)
    arrays = {
        name: (values[rows] if values.ndim > 1 else values[None].repeat(len(rows), axis=0)).ravel()
        for name, values in {"t": risk_set.t, **columns}.items()
        if isinstance(values, np.ndarray)
    }
    modes = texts(risk_set.modes)[rows].repeat(len(risk_set.ends))
    return {**labels_of(risk_set), **columns, **arrays, "mode": modes}


def shown(risk_set: RiskSet, parts: Iterable[Part]) -> Iterator[Part]:
    """Without the rows and findings of the modes that another risk set answers for."""
    for part in parts:
        if risk_set.shown is None:
            yield part
        elif isinstance(part, Finding):
            yield from [part] if part.mode in risk_set.shown else []
        elif (kept := np.isin(part[1]["mode"], np.array(risk_set.shown, dtype=object))).any():
            columns = part[1].items()
            yield (
                part[0],
                {name: each[kept] if isinstance(each, np.ndarray) else each for name, each in columns},
            )


def where_exposed(tables: Tables, name: str) -> Tables:
    return tables | {name: tables[name].filter(pl.col("exposure") > 0)} if name in tables else tables


def least_exposure(exposure: Exposure, risk_set: RiskSet) -> Floats:
    return np.minimum.accumulate(exposure.total)[risk_set.ends - 1]


def well_exposed(exposure: Exposure, risk_set: RiskSet) -> Bools:
    """(rows, ends). Where claims have stopped, the exposure is in doubt however large it is."""
    enough = least_exposure(exposure, risk_set) >= MIN_EXPOSURE
    enough &= exposure.total[risk_set.ends - 1] >= MIN_EXPOSED_SHARE * exposure.total.max()
    return enough & risk_set.trusted


def curve_columns(
    estimate: Estimate, seen: Floats, exposure: Exposure, risk_set: RiskSet
) -> dict[str, np.ndarray]:
    """The columns that all tables of first-failure curves share."""
    cdf = np.minimum(estimate.value, 1.0)
    confidence = risk_set.axes.settings.analysis.confidence
    lower, upper = probability_limits(cdf, estimate.se, least_exposure(exposure, risk_set), confidence)
    return {
        "claims": np.rint(running_sums(seen, risk_set.ends)).astype(np.int64),
        "exposure": exposure.total[risk_set.ends - 1],
        "cdf": cdf,
        "se": estimate.se,
        "lower": lower,
        "upper": upper,
        "reliable": well_exposed(exposure, risk_set) & (estimate.value <= 1 + 1e-9),
    }


def mode_rows(risk_set: RiskSet, rows: Ints, **columns: Any) -> Columns:
    """One row for each of the risk set's `rows`."""
    return {
        "product": risk_set.product,
        "mode": texts(risk_set.modes)[rows],
        "scale": risk_set.scale,
        **columns,
    }


def with_limits(name: str, estimate: wald.Estimate, chosen: Any = slice(None)) -> dict[str, np.ndarray]:
    parts = {name: estimate.value, f"{name}_lower": estimate.lower, f"{name}_upper": estimate.upper}
    return {column: values[chosen] for column, values in parts.items()}
