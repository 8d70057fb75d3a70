"""Maximum-likelihood fits of one family to each failure mode."""

from dataclasses import replace

import numpy as np

from estimators.arrays import Ints
from estimators.lifetime.family import Family
from estimators.lifetime.fitting import NO_FAILURES, NO_OPTIMUM, Fit, NoFit, beats_simpler, search
from estimators.lifetime.location_scale import LocationScale
from estimators.lifetime.wald import FitBatch
from estimators.lifetime.warranty.counts import ClaimCounts, log_likelihood, per_cell
from estimators.lifetime.warranty.newton import Optima, maximise
from estimators.lifetime.warranty.uncertainty import full_covariance

TOO_FEW = NoFit("too_few_claims", "the claims fall on fewer different values than the model has parameters")


def fit_claims(data: ClaimCounts, family: Family) -> list[Fit | NoFit]:
    """One per row. The covariances take the exposure as known: see `with_exposure_error`."""
    fits, failures = fit_batch(data, family)
    return [failure or fits.fit(row) for row, failure in enumerate(failures)]


def fit_batch(data: ClaimCounts, family: Family) -> tuple[FitBatch, list[NoFit | None]]:
    """The same as arrays, and for each row the reason if it has no fit. Its entries then mean nothing."""
    values, size = np.diff(data.sparse.places.starts), family.size
    failures = [None if count >= size else TOO_FEW if count else NO_FAILURES for count in values.tolist()]
    fits = FitBatch(family, *(np.zeros((len(values), *each)) for each in ([size], [], [size, size], [])))

    def keep(rows: Ints | int, found: Optima | Fit) -> None:
        for name in ("theta", "origin", "covariance", "log_likelihood"):
            getattr(fits, name)[rows] = getattr(found, name)

    rows = np.flatnonzero(values >= size)
    if len(rows) and isinstance(family, LocationScale) and data.cells.exact_at is None:
        keep(rows, optima := maximise([data.select(rows)], family))
        rows = rows[~optima.found]
    for row in rows.tolist():
        if isinstance(outcome := searched_fit(data, row, family), Fit):
            keep(row, outcome)
        else:
            failures[row] = outcome
    return fits, failures


def searched_fit(data: ClaimCounts, row: int, family: Family) -> Fit | NoFit:
    """The general search, as for life tables. Much slower than `maximise`."""
    cells, counts = data.cells, data.counts[row]
    x = np.log(cells.edges - per_cell(cells.edges) / 2)
    origin = float(np.average(x, weights=counts))
    spread = max(np.sqrt(np.average((x - origin) ** 2, weights=counts)), (cells.log_edges[-1] - origin) / 10)
    failed = counts.sum() / np.average(cells.exposed, weights=counts)
    found = search(log_likelihood(data, row, family, origin), family, failed, spread)
    if found is None or found.covariance is None:
        return NO_OPTIMUM
    fit = Fit(family, found.theta, origin, found.covariance, found.value)
    return beats_simpler(fit, searched_fit(data, row, family.simpler)) if family.simpler else fit


def with_exposure_error(data: ClaimCounts, fits: dict[int, Fit]) -> dict[int, Fit]:
    """Adds the uncertainty of the survey, the lag and the sale delay to fits of one family, by row."""
    each = list(fits.values())
    covariances = full_covariance(
        [data.select(np.array(list(fits)))],
        each[0].family,
        np.array([fit.theta for fit in each]),
        np.array([fit.origin for fit in each]),
        np.array([fit.covariance for fit in each]),
    )
    return {row: replace(fits[row], covariance=wider) for row, wider in zip(fits, covariances, strict=True)}
