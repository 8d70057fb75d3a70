"""Maximum-likelihood fits of one family to each failure mode."""

from dataclasses import replace

import numpy as np

from estimators.lifetime.family import Family
from estimators.lifetime.fitting import NO_FAILURES, NO_OPTIMUM, Fit, NoFit, beats_simpler, search
from estimators.lifetime.location_scale import LocationScale
from estimators.lifetime.warranty.counts import ClaimCounts, log_likelihood, per_cell
from estimators.lifetime.warranty.newton import maximise
from estimators.lifetime.warranty.uncertainty import full_covariance

TOO_FEW = NoFit("too_few_claims", "the claims fall on fewer different values than the model has parameters")


def fit_claims(data: ClaimCounts, family: Family) -> list[Fit | NoFit]:
    """One per row. The covariances take the exposure as known: see `with_exposure_error`."""
    values = np.count_nonzero(data.counts, axis=1)
    fits: list[Fit | NoFit] = [TOO_FEW if count else NO_FAILURES for count in values]
    rows = np.flatnonzero(values >= family.size)
    if len(rows) and isinstance(family, LocationScale) and data.cells.exact_at is None:
        optima = maximise([data.select(rows)], family)
        for at in np.flatnonzero(optima.found):
            value = float(optima.log_likelihood[at])
            fits[rows[at]] = Fit(family, optima.theta[at], optima.origin, optima.covariance[at], value)
        rows = rows[~optima.found]
    for row in rows.tolist():
        fits[row] = searched_fit(data, row, family)
    return fits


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
