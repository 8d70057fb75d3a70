"""The solver under plain normal priors, against Newton's method on the dense design of the same model."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg

from estimators.rates.layout import Cells
from estimators.rates.solver import Design, Priors, solve
from estimators.rates.terms import AGE, CALENDAR, PRODUCTION, Axes, Prior, Term

AGES, BATCHES, PAST, PERIODS = 4, 5, 4, 6
AXES = Axes(np.arange(AGES) + 0.5, np.arange(-3, 0), 1, np.arange(PERIODS) - 3, np.ones(PERIODS), PAST, 0)
TERMS = (
    Term("level", AGE, lambda _: np.ones((AGES, 1)), Prior(2), Prior(1), campaign=Prior(3)),
    Term("slope", AGE, lambda axes: np.log(axes.ages)[:, None], Prior(0.4), Prior(0.8), campaign=Prior(0.1)),
    Term("batch", PRODUCTION, lambda _: np.eye(BATCHES), Prior(0.3), Prior(0.1), campaign=Prior(0.2)),
    Term("shift", CALENDAR, lambda _: np.tri(PERIODS), Prior(0.2), Prior(0.05), campaign=Prior(0.3)),
)


@dataclass
class Dense:
    coefficients: np.ndarray  # the shared part, and then each row's
    covariance: np.ndarray
    evidence: float
    to_margins: np.ndarray  # (rows, margins, coefficients)


def dense_fit(roles, exposure, counts):
    columns = [term.columns(AXES) for term in TERMS]
    margins = linalg.block_diag(np.hstack(columns[:2]), *columns[2:])
    parts = np.column_stack([np.array(roles) == "own", np.eye(len(roles))])
    to_margins = np.array([np.kron(each, margins) for each in parts])
    batch, period, age = np.indices(exposure.shape).reshape(3, -1)
    dummies = np.hstack([np.eye(AGES)[age], np.eye(BATCHES)[batch], np.eye(PERIODS)[period]])
    design, offset = np.vstack(dummies @ to_margins), np.tile(exposure.ravel(), len(roles))
    sizes = [each.shape[1] for each in columns]
    sd = np.concatenate(
        [np.repeat([getattr(x, role).sd for x in TERMS], sizes) for role in ("shared", *roles)]
    )
    found = np.zeros(len(sd))
    for _ in range(50):
        mean = offset * np.exp(design @ found)
        curvature = design.T * mean @ design + np.diag(sd**-2.0)
        found += np.linalg.solve(curvature, design.T @ (counts.ravel() - mean) - found / sd**2)
    fit = counts.ravel() @ design @ found - mean.sum() - ((found / sd) ** 2).sum() / 2
    evidence = fit - np.linalg.slogdet(curvature * np.outer(sd, sd))[1] / 2
    return Dense(found, np.linalg.inv(curvature), evidence, to_margins)


@pytest.fixture(
    scope="module",
    params=[["own"], ["own"] * 3, ["own", "campaign"], ["own", "own", "campaign"]],
    ids=" and ".join,
)
def fits(request):
    roles, random = request.param, np.random.default_rng(0)
    exposure = random.uniform(1, 6, (BATCHES, PAST, AGES))
    counts = random.poisson(exposure.ravel() * random.uniform(0.3, 2, (len(roles), 1)))
    cells = Cells.of(exposure[None])

    def likelihood(logs):
        mean = cells.ticks * np.exp(cells.at(logs))
        return cells.margins(counts - mean), cells.crossed(mean), (counts * cells.at(logs) - mean).sum()

    design = Design.of(TERMS, AXES)
    start = np.zeros((len(roles), design.seen))
    posterior = solve(likelihood, design, Priors.of(TERMS, design, roles), start, rounds=3)
    return posterior, dense_fit(roles, exposure, counts)


def test_the_coefficients_and_their_errors_are_those_of_the_dense_fit(fits):
    posterior, dense = fits
    np.testing.assert_allclose(posterior.coefficients.ravel(), dense.coefficients, atol=1e-3)
    np.testing.assert_allclose(posterior.errors.ravel(), np.sqrt(np.diag(dense.covariance)), rtol=0.01)
    np.testing.assert_allclose(posterior.logs(), dense.to_margins @ dense.coefficients, atol=2e-3)


def test_the_evidence_is_laplaces(fits):
    posterior, dense = fits
    assert posterior.evidence == pytest.approx(dense.evidence, abs=0.1)


def test_a_sum_over_rows_and_future_months_has_the_variance_of_the_dense_fit(fits):
    posterior, dense = fits
    slopes = np.random.default_rng(1).normal(size=(*dense.to_margins.shape[:2], 5))
    spread, by_coefficient = posterior.spread(slopes), (dense.to_margins.mT @ slopes).sum(axis=0)
    loadings = spread.loadings.sum(axis=0)
    variance = spread.own.sum(axis=0) + np.diag(loadings.T @ posterior.shared_covariance @ loadings)
    np.testing.assert_allclose(
        variance, np.diag(by_coefficient.T @ dense.covariance @ by_coefficient), rtol=0.02
    )
