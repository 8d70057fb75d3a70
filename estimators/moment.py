"""The moment estimator of Hu, Lawless and Suzuki, their equations (5), (11), (13) and (18)."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.counts import Counts
from estimators.exposure import MOST_EXPLAINED, Exposure
from estimators.places import Places


@dataclass(frozen=True, eq=False)
class Estimate:
    """One curve per row. All but `mass` are read at the ends that were asked for."""

    mass: Floats  # (rows, points), or one for each of the places if the claims came with places
    value: Floats  # (rows, ends)
    var_known: Floats  # were the censoring distribution known
    var_survey: Floats
    var_timing: Floats  # from the estimated reporting lag and sale delay

    @property
    def se(self) -> Floats:
        return np.sqrt(self.var_known + self.var_survey + self.var_timing)


def estimate_at(places: Places, mass: Floats, var_known: Floats, exposure: Exposure, ends: Ints) -> Estimate:
    """The curves that have this mass at the places, with the variances that the exposure's errors add."""
    weights = mass * exposure.inverse.take(places.point)
    survey, timing = exposure.variances_at(places, weights, ends)
    explained = exposure.removal_variance(places, weights, ends)
    var_known = var_known - np.minimum(explained, MOST_EXPLAINED * var_known)
    return Estimate(mass, places.running_sums(mass, ends), np.maximum(var_known, 0.0), survey, timing)


def moment_curves(counts: Counts, exposure: Exposure, ends: Ints) -> Estimate:
    """From first claims."""
    places, inverse = counts.places, exposure.inverse.take(counts.places.point)
    mass = counts.claims * inverse
    independent = places.running_sums(counts.squares * inverse**2, ends)
    strata = np.multiply(exposure.by_stratum.T, np.sqrt(ratio(1.0, exposure.units)), order="C")
    fixed_sizes = places.running_squares(mass * inverse, strata, ends)
    return estimate_at(places, mass, independent - fixed_sizes, exposure, ends)


def with_exposure_error(mass: Floats, var_known: Floats, exposure: Exposure, ends: Ints) -> Estimate:
    """`estimate_at` for a mass that is (rows, points)."""
    places = Places.where(mass)
    return replace(estimate_at(places, places.take(mass), var_known, exposure, ends), mass=mass)


def moment_estimate(
    counts: Floats, exposure: Exposure, ends: Ints, squares: Floats | None = None
) -> Estimate:
    """`counts` holds first claims as (rows, points); `squares` their squared weights, if reweighted."""
    found = moment_curves(Counts.from_dense(counts, squares), exposure, ends)
    return replace(found, mass=counts * exposure.inverse)
