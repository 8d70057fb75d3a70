"""Lays arrays of estimates out as table rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.counts import Counts
from estimators.exposure import Exposure
from estimators.intervals import probability_limits
from estimators.lifetime import wald
from estimators.moment import Estimate
from pipelines.analyses.tables import Columns, Labels, Mark, Part, Repeat, rows_where
from pipelines.exposure.fleet import Fleet
from pipelines.exposure.risk_set import Group, RiskSet
from pipelines.findings import Finding
from pipelines.labels import ALL
from pipelines.progress import counted

# With less exposure than either, one more claim would move a curve visibly.
MIN_EXPOSURE = 20
MIN_EXPOSED_SHARE = 0.01


def by_group(groups: Sequence[Group], parts_of: Callable[[Group], Iterable[Part]]) -> Iterator[Part]:
    """The parts of each group. A product that follows a pool of itself alone repeats the pool's."""
    pool = None
    for group in counted(groups, "groups"):
        if pool and (group.populations, group.modes) == (pool.populations, pool.modes):
            yield Repeat(group.product)
            continue
        pool = group if group.product == ALL and len(group.populations) == 1 else None
        if pool:
            yield Mark()
        yield from parts_of(group)


def pool_last(fleet: Fleet, parts_of: Callable[[Group], Iterable[Part]]) -> Iterator[Part]:
    """The rows of `by_group` for the groups without segments, in the same order.

    The pool is worked on after its products, so that it can add up what they have worked out.
    """
    pool, *products = groups = fleet.whole_groups()
    if len(products) < 2:
        yield from by_group(groups, parts_of)
        return
    for part in by_group(products, parts_of):
        if isinstance(part, tuple) and isinstance(part[1], dict):
            yield part[0], part[1], 1
        else:
            yield part
    yield from parts_of(pool)


def labels_of(risk_set: RiskSet) -> dict[str, str]:
    """A table that has segments adds `segment`."""
    unit = risk_set.axes.unit(risk_set.scale)
    return {"product": risk_set.product, "scale": risk_set.scale, "unit": unit}


def grid_rows(risk_set: RiskSet, estimable: Bools, **columns: np.ndarray | str | float | None) -> Columns:
    """One row per grid point and mode, for the estimable modes that the risk set answers for.

    Arrays are (modes, points), or (points,) if all modes share them.
    """
    rows = np.flatnonzero(estimable & risk_set.answers_for)
    chosen = rows if len(rows) < len(estimable) else slice(None)
    arrays = {
        name: (values[chosen] if values.ndim > 1 else values[None].repeat(len(rows), axis=0)).ravel()
        for name, values in {"t": risk_set.t, **columns}.items()
        if isinstance(values, np.ndarray)
    }
    modes = Labels(risk_set.modes, rows.repeat(len(risk_set.ends)))
    return {**labels_of(risk_set), **columns, **arrays, "mode": modes}


def shown(risk_set: RiskSet, parts: Iterable[tuple[str, Columns] | Finding]) -> Iterator[Any]:
    """Without the rows and findings of the modes that another risk set answers for."""
    own = set(risk_set.shown or ())
    for part in parts:
        if risk_set.shown is None:
            yield part
        elif isinstance(part, Finding):
            yield from [part] if part.mode in own else []
        else:
            modes: Labels = part[1]["mode"]
            yield part[0], rows_where(part[1], np.array([name in own for name in modes.names])[modes.codes])


def where_exposed(columns: Columns) -> Columns:
    return rows_where(columns, columns["exposure"] > 0)


def least_exposure(exposure: Exposure, risk_set: RiskSet) -> Floats:
    return np.minimum.accumulate(exposure.total)[risk_set.ends - 1]


def well_exposed(exposure: Exposure, risk_set: RiskSet) -> Bools:
    """(rows, ends). Where claims have stopped, the exposure is in doubt however large it is."""
    enough = least_exposure(exposure, risk_set) >= MIN_EXPOSURE
    enough &= exposure.total[risk_set.ends - 1] >= MIN_EXPOSED_SHARE * exposure.total.max()
    return enough & risk_set.trusted


def curve_columns(
    estimate: Estimate, counts: Counts, exposure: Exposure, risk_set: RiskSet
) -> dict[str, np.ndarray]:
    """The columns that all tables of first-failure curves share."""
    cdf = np.minimum(estimate.value, 1.0)
    confidence = risk_set.axes.settings.analysis.confidence
    lower, upper = probability_limits(cdf, estimate.se, least_exposure(exposure, risk_set), confidence)
    return {
        "claims": np.rint(counts.places.running_sums(counts.seen, risk_set.ends)).astype(np.int64),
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
        "mode": Labels(risk_set.modes, rows),
        "scale": risk_set.scale,
        **columns,
    }


def with_limits(name: str, estimate: wald.Estimate, chosen: Any = slice(None)) -> dict[str, np.ndarray]:
    parts = {name: estimate.value, f"{name}_lower": estimate.lower, f"{name}_upper": estimate.upper}
    return {column: values[chosen] for column, values in parts.items()}
