"""The claim rate at ages not yet observed: a power of age, whose exponent may drift.

The log rate is piecewise linear in log age, and its slope is a random walk. With no drift this is a Weibull
hazard. Each mode takes the drift that its claims make most probable, so a curve that has bent is continued
along its latest slope, and with wider limits.
"""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Bools, Floats

_DRIFTS = np.array([0.05, 0.2, 0.5, 1.2])  # standard deviation of the slope's change while age grows e-fold
_DRIFT_LOG_PRIOR = np.array([0.0, -1.0, -2.0, -3.0])
# A sum of modes bends as the later ones take over, whether or not the claims show it yet.
_MIXED_LOG_PRIOR = np.array([-np.inf, 0.0, 0.0, -1.5])
_KNOT_SPACING = 0.35  # in log age
_USUAL_SLOPE, _SLOPE_SD = 0.25, 1.0
_LEVEL_SD = 30.0
# Failures on delivery say little about later ones, so this share of the observed ages has a level of its own.
_EARLY_SHARE, _EARLY_SD = 1 / 30, 1.0


@dataclass(frozen=True, eq=False)
class RateModel:
    """The parameters are scaled to have independent standard normal priors."""

    rate: Floats  # (modes, cells)
    design: Floats  # (modes, cells, parameters): the derivatives of log(rate)
    covariance: Floats  # (modes, parameters, parameters)


def fit_rate_model(counts: Floats, exposure: Floats, ages: Floats, oldest: float, mixed: Bools) -> RateModel:
    """`counts` and `exposure` are (modes, cells). `oldest` is the last age that is well observed."""
    basis, scales = _basis(ages, oldest)
    # Failures in the tick of sale have half a tick to happen in.
    shape = np.where(ages < 1, 0.5, 1.0) * (ages / oldest) ** _USUAL_SLOPE
    level = counts.sum(axis=1) / np.maximum(exposure @ shape, 1e-300)
    start = level[:, None] * shape
    seen = exposure.any(axis=0)
    theta, information, evidence = _posterior(
        counts[:, seen], (start * exposure)[:, seen], basis[seen], scales
    )
    prior = np.where(mixed, _MIXED_LOG_PRIOR[:, None], _DRIFT_LOG_PRIOR[:, None])
    best, mode = (evidence + prior).argmax(axis=0), np.arange(len(counts))
    design = basis * scales[best, None, :]
    log_factor = np.einsum("mcp,mp->mc", design, theta[best, mode])
    return RateModel(
        start * np.exp(np.minimum(log_factor, 50)), design, np.linalg.inv(information[best, mode])
    )


def _basis(ages: Floats, oldest: float) -> tuple[Floats, Floats]:
    """The columns, and for each drift their prior standard deviations."""
    x = np.log(ages / oldest)
    early = ages < max(oldest * _EARLY_SHARE, 1)
    behind = np.arange(_KNOT_SPACING / 2, -np.log(max(_EARLY_SHARE, 1 / oldest)), _KNOT_SPACING)
    ahead = np.arange(_KNOT_SPACING / 2, x[-1], _KNOT_SPACING)
    bends = np.maximum(np.hstack([-x[:, None] - behind, x[:, None] - ahead]), 0)
    scales = [
        [_LEVEL_SD, _SLOPE_SD, _EARLY_SD, *[drift * np.sqrt(_KNOT_SPACING)] * bends.shape[1]]
        for drift in _DRIFTS
    ]
    return np.column_stack([np.ones(len(x)), x, early, bends]), np.array(scales)


def _posterior(counts: Floats, start: Floats, basis: Floats, scales: Floats) -> tuple[Floats, Floats, Floats]:
    """Newton's method for every drift and mode at once, and Laplace's approximation of the evidence."""
    size = basis.shape[1]
    design = basis * scales[:, None, :]
    across = design.transpose(0, 2, 1)
    products = (design[..., None] * design[..., None, :]).reshape(len(scales), len(basis), size * size)
    theta = np.zeros((len(scales), len(counts), size))
    for _ in range(100):
        log_factor = theta @ across
        expected = start * np.exp(log_factor)
        information = (expected @ products).reshape(*theta.shape, size) + np.eye(size)
        step = np.linalg.solve(information, ((counts - expected) @ design - theta)[..., None])[..., 0]
        # Only a rise can overshoot.
        rise = (step @ across).max(axis=-1, keepdims=True, initial=0.0)
        if np.abs(step).max() < 1e-8:
            break
        theta += step / np.maximum(rise / 2, 1)
    fit = (counts * log_factor - expected).sum(axis=-1) - (theta**2).sum(axis=-1) / 2
    return theta, information, fit - np.linalg.slogdet(information)[1] / 2
