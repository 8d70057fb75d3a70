"""Fits that take a distribution at a few nodes equal those that take it at every edge."""

import numpy as np
import pytest

from estimators.exposure import Exposure
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.warranty.counts import Cells, ClaimCounts
from estimators.lifetime.warranty.fits import fit_claims, with_exposure_error
from estimators.noise import TimingNoise

EDGES = np.arange(1000) + 0.5
# Scale and shape: early failures, wear, and parts that nearly all fail within a few days of each other.
LIVES = [(1e7, 0.5), (2000, 3.0), (300, 60.0)]


def claims():
    random, units = np.random.default_rng(0), np.array([3000.0, 2000.0])
    survival = np.clip((np.array([[1000], [600]]) - EDGES) / 400, 0, 1)
    noise = TimingNoise("lag", 20 * np.array([np.ones(1000), EDGES / 1000]))
    cells = Cells(Exposure(units, units[:, None] * survival, (noise,)), slice(0, 1000), EDGES)
    counts, silent = np.zeros((len(LIVES), 1000)), np.tile(units, (len(LIVES), 1))
    for row, (scale, shape) in enumerate(LIVES):
        for stratum, size in enumerate(units.astype(int)):
            cell = np.searchsorted(EDGES, scale * random.weibull(shape, size))
            seen = cell[random.random(size) < np.append(survival[stratum], 0)[cell]]
            counts[row] += np.bincount(seen, minlength=1000)
            silent[row, stratum] -= len(seen)
    return ClaimCounts(cells, counts, counts, silent)


@pytest.mark.parametrize("name", ["weibull", "lognormal", "loglogistic"])
def test_the_nodes_change_no_fit_and_a_steep_life_takes_the_edges(name, monkeypatch):
    def fitted(data):
        return list(with_exposure_error(data, dict(enumerate(fit_claims(data, FAMILIES[name])))).values())

    quick = fitted(data := claims())

    def cdf_at(log_lives, rows):
        return np.array([quick[row].distribution.cdf(np.exp(log_lives)) for row in rows])

    grids = {
        len(grid.log_lives): rows.tolist() for grid, rows, _ in data.cells.evaluated(cdf_at, data.silent)
    }
    assert grids == {64: [0, 1], 1000: [2]}
    monkeypatch.setattr("estimators.lifetime.warranty.counts.NODES", 1000)
    for ours, exact in zip(quick, fitted(claims()), strict=True):
        assert [*ours.theta, ours.log_likelihood] == pytest.approx(
            [*exact.theta, exact.log_likelihood], rel=1e-10
        )
        np.testing.assert_allclose(ours.covariance, exact.covariance, rtol=1e-8)
