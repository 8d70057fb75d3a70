import numpy as np
import pytest

from estimators.changing_lag import lag_history, mean_lag
from estimators.right_truncation import reverse_product_limit


def reported(seed, new_mean, since):
    """Uniform lags, with a mean of 25 days until `since` days ago."""
    random = np.random.default_rng(seed)
    room = random.integers(0, 700, 12_000)
    lag = np.rint(random.uniform(0, 2, len(room)) * np.where(room < since, new_mean, 25)).astype(np.int64)
    return lag[lag <= room], room[lag <= room], np.ones((lag <= room).sum())


@pytest.mark.parametrize("seed", range(10))
def test_a_steady_lag_keeps_the_product_limit(seed):
    lag, room, claims = reported(seed, 25, 0)
    plain = reverse_product_limit(*(np.bincount(each, claims, 700) for each in (lag, room)))
    history = lag_history(lag, room, claims, 700, 7)
    assert np.array_equal(history.recorded(700), plain.cdf_to(700))
    assert np.array_equal(history.shifts(700), plain.shifts_to(700))


@pytest.mark.parametrize(("new_mean", "since"), [(60, 200), (12, 120), (45, 150)])
def test_a_step_is_dated_and_measured(new_mean, since):
    history = lag_history(*reported(0, new_mean, since), 700, 7)
    assert history.starts == pytest.approx((0, since), abs=7)
    assert [mean_lag(each) for each in history.delays] == pytest.approx([new_mean, 25], rel=0.1)
