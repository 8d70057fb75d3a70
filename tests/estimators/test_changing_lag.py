import numpy as np
import pytest

from estimators.bulks import lag_evidence
from estimators.changing_lag import lag_history, mean_lag
from estimators.right_truncation import reverse_product_limit


def reported(seed, new_mean, since):
    """Uniform lags, with a mean of 25 days until `since` days ago."""
    random = np.random.default_rng(seed)
    truncation = random.integers(0, 700, 12_000)
    lag = np.rint(random.uniform(0, 2, len(truncation)) * np.where(truncation < since, new_mean, 25)).astype(
        np.int64
    )
    return lag[lag <= truncation], truncation[lag <= truncation], np.ones((lag <= truncation).sum())


def history_of(lag, truncation, claims):
    return lag_history(lag, truncation, lag_evidence(-truncation, lag - truncation, claims), 700, 7)


@pytest.mark.parametrize("seed", range(10))
def test_a_steady_lag_keeps_the_product_limit(seed):
    lag, truncation, claims = reported(seed, 25, 0)
    plain = reverse_product_limit(*(np.bincount(each, claims, 700) for each in (lag, truncation)))
    history = history_of(lag, truncation, claims)
    assert np.array_equal(history.recorded(700), plain.cdf_to(700))
    assert np.array_equal(history.shifts(700), plain.shifts_to(700))


@pytest.mark.parametrize(("new_mean", "since"), [(60, 200), (12, 120), (45, 150)])
def test_a_step_is_dated_and_measured(new_mean, since):
    history = history_of(*reported(0, new_mean, since))
    assert history.starts == pytest.approx((0, since), abs=7)
    assert [mean_lag(each) for each in history.delays] == pytest.approx([new_mean, 25], rel=0.1)


def with_more(claims, lag, truncation):
    more = np.broadcast_arrays(lag, truncation, 1.0)
    return [np.append(*pair) for pair in zip(claims, more, strict=True)]


@pytest.mark.parametrize(("lag", "truncation"), [(10, 51), (0, 3), (80, 81), (200, 400)])
def test_a_campaign_booked_on_one_day_says_nothing_of_the_lag(lag, truncation):
    usual = reported(0, 25, 0)
    history = history_of(*with_more(usual, np.full(300, lag), truncation))
    assert history.starts == (0,)
    assert history.recorded(700) == pytest.approx(history_of(*usual).recorded(700), abs=0.003)


@pytest.mark.parametrize("days_ago", [[0], [20], [5, 96, 188, 279, 370], [3, 14, 40, 77, 90, 133]])
def test_a_dealers_backlog_counts_towards_the_lag_but_is_no_change(days_ago):
    lag = np.tile(np.arange(400) % 90, len(days_ago))
    claims = with_more(reported(0, 25, 0), lag, lag + np.repeat(days_ago, 400))
    history = history_of(*claims)
    assert history.starts == (0,)
    assert history.longest == 90


def test_a_step_is_found_beside_a_bulk():
    history = history_of(*with_more(reported(0, 60, 200), np.full(2000, 1), 40))
    assert history.starts == pytest.approx((0, 200), abs=7)
    assert mean_lag(history.delays[0]) == pytest.approx(60, rel=0.1)


def test_the_lag_after_a_campaign_with_its_own_lag_is_the_usual_one():
    history = history_of(*with_more(reported(0, 25, 0), 10, 63 + np.arange(3000) % 14))
    assert len(history.starts) > 1
    assert mean_lag(history.delays[0]) == pytest.approx(25, rel=0.15)


@pytest.mark.parametrize("unit", ["W", "M", "3M"])
def test_dates_that_are_kept_by_the_period_are_no_bulks(unit):
    day = np.repeat(np.arange(18_000, 20_000), 1 + np.arange(2000) // 50)
    rounded = day.astype("datetime64[D]").astype(f"datetime64[{unit}]").astype("datetime64[D]").astype(int)
    for failed in (rounded, np.where(np.arange(len(day)) % 2, day, rounded)):
        assert lag_evidence(failed, day + 5, np.ones(len(day))).of_lag.all()
