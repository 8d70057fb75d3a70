"""The moment estimator of Hu, Lawless and Suzuki, their equations (5), (11), (13) and (18)."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, in_blocks, ratio, running_products, running_sums
from estimators.exposure import MOST_EXPLAINED, Exposure


@dataclass(frozen=True, eq=False)
class Estimate:
    """One curve per row. All but `mass` are read at the ends that were asked for."""

    mass: Floats  # (rows, points)
    value: Floats  # (rows, ends)
    var_known: Floats  # were the censoring distribution known
    var_survey: Floats
    var_timing: Floats  # from the estimated reporting lag and sale delay

    @property
    def se(self) -> Floats:
        return np.sqrt(self.var_known + self.var_survey + self.var_timing)


def with_exposure_error(mass: Floats, var_known: Floats, exposure: Exposure, ends: Ints) -> Estimate:
    weights = mass * exposure.inverse
    survey, timing = exposure.variances(weights, ends)
    var_known = var_known - np.minimum(exposure.removal_variance(weights, ends), MOST_EXPLAINED * var_known)
    return Estimate(mass, running_sums(mass, ends), np.maximum(var_known, 0.0), survey, timing)


def moment_estimate(
    counts: Floats, exposure: Exposure, ends: Ints, squares: Floats | None = None
) -> Estimate:
    """`counts` holds first claims as (rows, points); `squares` their squared weights, if reweighted."""
    own = counts if squares is None else squares
    return in_blocks(lambda rows: _moments(counts[rows], own[rows], exposure, ends), len(counts))


def _moments(counts: Floats, squares: Floats, exposure: Exposure, ends: Ints) -> Estimate:
    mass = counts * exposure.inverse
    independent = running_sums(squares * exposure.inverse**2, ends)
    in_stratum = running_products(exposure.by_stratum, mass * exposure.inverse, ends)
    fixed_sizes = np.tensordot(ratio(1.0, exposure.units), in_stratum**2, axes=1)
    return with_exposure_error(mass, independent - fixed_sizes, exposure, ends)
