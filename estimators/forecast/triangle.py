"""How one product's exposure and claims divide among months and batches.

Rows are the total of all modes and then each mode. A window is some exposure to come, such as that of one
reporting month. The targets of a forecast are the windows, followed by sums of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.arrays import Floats


@dataclass(frozen=True, eq=False)
class ExposureTriangle:
    spans: Floats  # (targets, windows): 1 where a target takes in a window
    month_exposure: Floats  # (months, cells), on file
    month_counts: Floats  # (modes, months)
    batch_exposure: Floats  # (batches, cells), on file
    batch_windows: Floats  # (batches, windows, cells)
    batch_counts: Floats  # (modes, batches)
    batch_units: Floats
    clustering: Floats  # (rows,): the mean number of claims that arrive with any one, itself included
    pairs: Floats  # (rows,): ordered pairs of claims on one unit that did not arrive together
    # By source, independent errors of exposure: (draws, cells) on file and (draws, windows, cells) to come.
    timing: Mapping[str, tuple[Floats, Floats]]

    @cached_property
    def windows(self) -> Floats:
        return self.batch_windows.sum(axis=0)

    @cached_property
    def targets(self) -> Floats:
        return self.spans @ self.windows


def with_total(by_mode: Floats) -> Floats:
    return np.concatenate([by_mode.sum(axis=0, keepdims=True), by_mode])
