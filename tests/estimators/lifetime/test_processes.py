import numpy as np
import pytest

from estimators.lifetime import quantities
from estimators.lifetime.processes import Histories, fit_process, laplace_trend, observed_mean_count
from estimators.lifetime.wald import wald


def uneven_fleet(rng, shape):
    """Simulated units whose rates differ widely, with mean count (t / 5)^shape."""
    end = rng.uniform(2, 10, 150)
    unit = np.repeat(np.arange(150), rng.poisson(rng.gamma(1, 1, 150) * (end / 5) ** shape))
    return Histories(unit, end[unit] * rng.uniform(size=len(unit)) ** (1 / shape), end)


def test_one_system_has_crows_closed_form():
    time = np.array([3.0, 20, 45, 61, 80, 92])
    histories = Histories(np.zeros(6, int), time, np.array([100.0]))
    fit, shape = fit_process(histories, "power-law"), 6 / np.log(100 / time).sum()
    assert fit.parameters == pytest.approx({"scale": 100 / 6 ** (1 / shape), "shape": shape}, rel=1e-6)
    assert wald(fit, quantities.parameter(fit, "shape"), 0.95).se == pytest.approx(
        shape / np.sqrt(6), rel=1e-4
    )
    level = fit_process(histories, "poisson")
    assert (level.parameters["rate"], level.log_likelihood) == pytest.approx((0.06, 6 * np.log(0.06) - 6))
    assert laplace_trend(histories).statistic == pytest.approx((time.mean() - 50) / (100 / np.sqrt(72)))


def test_errors_and_the_trend_test_hold_when_units_differ():
    rng = np.random.default_rng(5)
    fleets = [uneven_fleet(rng, 1.0) for _ in range(200)]
    fits = [fit_process(fleet, "power-law") for fleet in fleets]
    scales = [wald(fit, quantities.parameter(fit, "scale"), 0.95) for fit in fits]
    assert 0.9 <= np.mean([scale.lower < 5 < scale.upper for scale in scales]) <= 0.99
    assert 0.01 <= np.mean([laplace_trend(fleet).p_value < 0.05 for fleet in fleets]) <= 0.1
    assert laplace_trend(uneven_fleet(rng, 1.8)).statistic > 3
    counts, errors = np.array([observed_mean_count(fleet, np.array([7.0])) for fleet in fleets])[:, :, 0].T
    assert counts.mean() == pytest.approx(1.4, rel=0.03)
    assert errors.mean() == pytest.approx(counts.std(), rel=0.15)


def test_late_entry_biases_nothing():
    rng = np.random.default_rng(6)

    def entered_late(shape):
        whole = uneven_fleet(rng, shape)
        start = whole.end * rng.uniform(-0.3, 0.8, 150).clip(0)
        seen = whole.time > start[whole.unit]
        return Histories(whole.unit[seen], whole.time[seen], whole.end, start)

    fleets = [entered_late(1.8) for _ in range(150)]
    fits = [fit_process(fleet, "power-law") for fleet in fleets]
    for name, truth in {"scale": 5, "shape": 1.8}.items():
        found = [wald(fit, quantities.parameter(fit, name), 0.95) for fit in fits]
        assert 0.9 <= np.mean([each.lower < truth < each.upper for each in found]) <= 0.99
    counts, errors = np.array([observed_mean_count(fleet, np.array([5.0])) for fleet in fleets])[:, :, 0].T
    assert (counts.mean(), errors.mean()) == (
        pytest.approx(1, rel=0.04),
        pytest.approx(counts.std(), rel=0.15),
    )
    trends = [laplace_trend(entered_late(1.0)) for _ in range(200)]
    assert 0.01 <= np.mean([trend.p_value < 0.05 for trend in trends]) <= 0.1
    assert {trend.test for trend in trends} == {"Lawless-Nadeau"}


def test_failures_only_at_the_end_of_the_watch_fix_no_shape():
    assert (
        fit_process(Histories(np.array([0]), np.array([9.0]), np.array([9.0])), "power-law").code
        == "no_optimum"
    )
