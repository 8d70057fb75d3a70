"""Observed lives: what is known about each group of like units."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Bools, Floats


@dataclass(frozen=True)
class LifeTable:
    """`count` units failed in (lower, upper]: exactly then if they are equal, not yet if upper is infinite.

    A `withdrawn` row left the test unfailed at an unknown time between its ends. A row is in the data only
    because its life lies in (truncated_below, truncated_above].
    """

    lower: Floats
    upper: Floats
    count: Floats
    withdrawn: Bools
    truncated_below: Floats
    truncated_above: Floats
    covariates: Floats

    @classmethod
    def from_intervals(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        count: ArrayLike = 1.0,
        *,
        withdrawn: ArrayLike = False,
        truncated_below: ArrayLike = 0.0,
        truncated_above: ArrayLike = np.inf,
        covariates: ArrayLike | None = None,
    ) -> Self:
        """Validates the rows, drops those that say nothing and merges equal ones."""
        columns = np.broadcast_arrays(lower, upper, withdrawn, truncated_below, truncated_above, count)
        low, high, left_test, below, above, weight = np.array(columns, dtype=float)
        design = np.empty((len(low), 0)) if covariates is None else np.column_stack([covariates])
        valid = (low >= 0) & (low <= high) & (high > 0) & np.isfinite(low + weight) & (weight >= 0)
        valid &= (below >= 0) & (below < high) & ((low < above) | ((low == high) & (low == above)))
        valid &= (below < above) & np.isfinite(design).all(axis=1)
        valid &= (left_test == 0) | ((low < high) & np.isfinite(high) & np.isinf(above))
        if not valid.all():
            raise ValueError(f"row {np.argmin(valid)} is not a possible observation of a life")
        low, high = np.maximum(low, below), np.minimum(high, above)
        informative = (weight > 0) & ((low > below) | (high < above))
        rows = np.column_stack([low, high, left_test, below, above, design])[informative]
        order = np.lexsort(rows.T[::-1])
        rows, weight = rows[order], weight[informative][order]
        first = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)][: len(rows)])
        low, high, left_test, below, above = rows[first, :5].T.copy()
        return cls(low, high, np.add.reduceat(weight, first), left_test > 0, below, above, rows[first, 5:])

    @classmethod
    def from_events(cls, time: ArrayLike, failed: ArrayLike = True, count: ArrayLike = 1.0) -> Self:
        return cls.from_intervals(time, np.where(failed, time, np.inf), count)

    def select(self, rows: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def exact(self) -> Bools:
        return self.lower == self.upper

    @property
    def failed(self) -> Bools:
        return np.isfinite(self.upper) & ~self.withdrawn

    @property
    def failures(self) -> float:
        return float(self.count[self.failed].sum())

    @property
    def units(self) -> float:
        return float(self.count.sum())

    @property
    def truncated(self) -> Bools:
        return (self.truncated_below > 0) | np.isfinite(self.truncated_above)

    @property
    def has_risk_sets(self) -> bool:
        """Whether every row is an exact failure or a survivor, perhaps one that entered late."""
        return bool((self.exact | np.isinf(self.upper)).all() and np.isinf(self.truncated_above).all())

    def at_risk(self, times: Floats, weights: Floats) -> Floats:
        """The sum of `weights` (one row per row) over the rows under observation just before each time."""

        def from_on(ends: Floats) -> Floats:
            order = np.argsort(ends)
            sums = np.cumsum(weights[order][::-1], axis=0)[::-1]
            return np.concatenate([sums, np.zeros_like(sums[:1])])[np.searchsorted(ends[order], times)]

        return from_on(self.lower) - from_on(self.truncated_below)
