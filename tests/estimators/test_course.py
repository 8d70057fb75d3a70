import numpy as np
import pytest

from estimators.signals.course import projected


@pytest.mark.parametrize("power", [-0.8, 0, 2])
def test_an_excess_is_projected_along_its_own_course(power):
    ages, random = np.arange(24) + 0.5, np.random.default_rng(0)
    on_file = np.clip(15 - ages, 0, 4) / 4  # The units are between 11 and 15 months old.
    usual, excess = np.full(24, 3.0), ages**power * 200 / (ages**power @ on_file)
    truth, held = (usual + excess) @ (1 - on_file), []
    for _ in range(100):
        found = projected(
            ages, 1.0 * random.poisson((usual + excess) * on_file), on_file, 1 - on_file, usual @ on_file
        )
        held.append(abs(np.log((found.usual + found.excess) / truth)) < 1.96 * found.log_variance**0.5)

    assert np.mean(held) > 0.88 and found.log_variance < 0.3**2
