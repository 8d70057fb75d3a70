import numpy as np
import pytest

from estimators.age_cells import cell_edges, cell_of, sums_by_cell
from estimators.forecast.windows import exposure_on_file, exposure_to_come, recorded_by_window


def reported_by(units, youngest, cdf, ahead, ages):
    """The dense formula: units whose claim at each age is on file `ahead` ticks from now."""
    since = youngest + np.arange(len(units))[:, None] + ahead - np.arange(ages)
    return units @ np.where(since < 0, 0, cdf[np.clip(since, 0, len(cdf) - 1)])


@pytest.mark.parametrize("seed", range(20))
def test_exposure_to_come_matches_the_dense_formula(seed):
    random = np.random.default_rng(seed)
    units, steps = (
        random.poisson(5, random.integers(1, 60)),
        random.dirichlet(np.ones(random.integers(1, 70))),
    )
    youngest, ages = -int(random.integers(0, 20)), int(random.integers(1, 90))
    edges, ahead = cell_edges(ages, 0.2, 9), np.cumsum([-1, *random.integers(1, 30, 8)])
    dense = np.diff([reported_by(units, youngest, steps.cumsum(), each, ages) for each in ahead], axis=0)
    found = exposure_to_come(units.astype(float), youngest, steps, ahead, edges)
    assert found == pytest.approx(sums_by_cell(dense, edges), abs=1e-7)


def test_past_windows_match_the_dense_formula():
    random = np.random.default_rng(0)
    units, back = random.poisson(5, 50).astype(float), np.array([0, 7, 20, 50])
    cdf, edges = np.minimum(np.arange(50) / 12, 1), cell_edges(40, 0.2, 9)
    dense = -np.diff([reported_by(units, 0, cdf, -each, 40) for each in back], axis=0)
    found = exposure_on_file(units, recorded_by_window(cdf, cdf, back), edges)
    assert found == pytest.approx(sums_by_cell(dense, edges), abs=1e-7)


def test_cells_hold_every_age_once():
    edges = cell_edges(30, 0.5, 6)
    assert edges.tolist() == [0, 1, 2, 3, 4, 6, 9, 13, 19, 25, 30]
    assert cell_of(np.array([0, 5, 6, 29]), edges).tolist() == [0, 4, 5, 9]
