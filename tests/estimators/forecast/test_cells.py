"""Both forms of the expected claims, against the dense Poisson regression that they stand for."""

import numpy as np
import pytest

from estimators.forecast.cells import Expected, ExpectedByAge


@pytest.mark.parametrize("by_age_only", [False, True])
def test_margins_and_information_are_those_of_the_dense_design(by_age_only):
    random = np.random.default_rng(0)
    exposure, by_age = random.random((4, 5, 6)), random.random((3, 6))
    by_batch, by_month = random.random((1, 4)), random.random((1, 5))
    fitted = Expected.of(exposure, by_age, by_batch.repeat(3, axis=0), by_month.repeat(3, axis=0))
    weighted = exposure * np.outer(by_batch, by_month)[..., None]
    if by_age_only:
        fitted = ExpectedByAge(weighted, by_age)

    batch, month, age = np.indices(exposure.shape).reshape(3, -1)
    dummies = np.hstack([np.eye(6)[age], np.eye(4)[batch], np.eye(5)[month]])
    means = weighted.ravel() * by_age[:, age]
    information = dummies.T * means[:, None] @ dummies
    offset, columns = random.normal(size=15), np.pad(random.normal(size=(2, 6)), ((0, 0), (0, 9)))
    np.testing.assert_allclose(fitted.margins, means @ dummies)
    np.testing.assert_allclose(fitted.information(), information.sum(axis=0))
    np.testing.assert_allclose(fitted.moved(offset), information @ offset)
    np.testing.assert_allclose(fitted.crossed(columns[None].repeat(3, axis=0)), columns @ information)
