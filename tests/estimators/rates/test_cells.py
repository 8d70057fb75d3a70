"""Sums over the cells that have exposure, against the dense Poisson regression that they stand for."""

import numpy as np

from estimators.rates.layout import Cells


def test_logs_margins_and_information_are_those_of_the_dense_design():
    random = np.random.default_rng(0)
    exposure = random.random((4, 5, 6)) * (random.random((4, 5, 6)) < 0.7)
    cells, logs = Cells.of(exposure[None]), random.normal(size=(3, 15))
    due = np.exp(cells.at(logs)) * cells.ticks[0]

    batch, month, age = np.indices(exposure.shape).reshape(3, -1)
    dummies = np.hstack([np.eye(6)[age], np.eye(4)[batch], np.eye(5)[month]])
    means = exposure.ravel() * np.exp(logs @ dummies.T)
    np.testing.assert_allclose(due, means[:, exposure.ravel() > 0])
    np.testing.assert_allclose(cells.margins(due), means @ dummies)
    np.testing.assert_allclose(cells.crossed(due), dummies.T * means[:, None] @ dummies)
    np.testing.assert_allclose(cells.summed(due, 1, 0), means.reshape(3, 4, 5, 6).sum(axis=2))
