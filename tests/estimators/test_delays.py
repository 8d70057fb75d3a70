"""Reporting lag and sale delay, against hand calculation, plain loops and simulated truth."""

import numpy as np
import pytest

from estimators.in_service import exposed_at_each_age
from estimators.right_truncation import reverse_product_limit
from estimators.sale_delay import PartlyDated, estimate_sale_delay


def histogram(values, length=60):
    return np.bincount(values, minlength=length).astype(float)


def test_reverse_product_limit_by_hand():
    # h(2) = 1/3 among the three cases with room for 2; h(1) = 2/4.
    delay = reverse_product_limit(histogram([0, 0, 0, 1, 1, 2]), histogram([0, 1, 2, 1, 2, 2]))
    np.testing.assert_allclose(delay.cdf, [1 / 3, 2 / 3, 1])
    np.testing.assert_allclose(delay.log_variance, [1 / 6 + 2 / 8, 1 / 6, 0])
    np.testing.assert_allclose((delay.log_shifts**2).sum(axis=0), delay.log_variance)


def test_truncated_lags_give_the_true_distribution_and_its_spread():
    estimates, errors, naive = [], [], []
    for seed in range(300):
        random = np.random.default_rng(seed)
        lag, truncation = random.integers(40, size=3000), random.integers(60, size=3000)
        seen = lag <= truncation
        delay = reverse_product_limit(histogram(lag[seen]), histogram(truncation[seen]))
        estimates.append(delay.cdf[19])
        errors.append(np.linalg.norm(delay.shifts_to(60)[:, 19]))
        naive.append((lag[seen] < 20).mean())
    assert np.mean(estimates) == pytest.approx(0.5, abs=0.003)
    assert np.mean(errors) == pytest.approx(np.std(estimates), rel=0.1)
    assert np.mean(naive) > 0.6


def test_exposure_through_a_lag_equals_the_double_sum():
    random = np.random.default_rng(0)
    units, recorded = random.poisson(2, (3, 30)) * 1.0, np.sort(random.random(30))
    dense = [[sum(row[a] * recorded[a - t] for a in range(t, 30)) for t in range(30)] for row in units]
    np.testing.assert_allclose(exposed_at_each_age(units, recorded), dense, rtol=1e-12)


@pytest.mark.parametrize("dated_share", [0.0, 0.1, 0.9])
def test_sale_delay_recovers_the_units_in_service_and_in_stock(dated_share):
    random = np.random.default_rng(1)
    size, true_delay = 400_000, np.array([1, 2, 4, 6, 6, 4, 3, 2, 1, 1]) / 30
    produced, delay = random.integers(60, size=size), random.choice(10, size, p=true_delay)
    age, life = produced - delay, (random.weibull(1.4, size) * 120).astype(int)
    claimed = life <= age
    dated = claimed | ((age >= 0) & (random.random(size) < dated_share))
    undated, known = histogram(produced[~dated]), histogram(age[dated])
    fit = estimate_sale_delay(
        PartlyDated(undated, known, histogram(delay[dated]), histogram(life[claimed]), np.ones(60))
    )
    assert fit.converged
    assert fit.dated_share == pytest.approx(dated_share, abs=0.005)
    np.testing.assert_allclose(fit.probabilities, true_delay, atol=0.005)
    exposed = (known + fit.in_service(undated))[::-1].cumsum()[::-1]
    np.testing.assert_allclose(exposed[:50], histogram(age[age >= 0])[::-1].cumsum()[::-1][:50], rtol=0.01)
