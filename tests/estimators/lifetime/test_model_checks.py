import numpy as np
import pytest
from scipy import optimize, stats

from estimators.lifetime import checks
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.fitting import fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.location_scale import paper_height
from estimators.lifetime.nonparametric import kaplan_meier, turnbull

RNG = np.random.default_rng(3)
LIFE, END = 10 * RNG.weibull(2, 80), RNG.uniform(2, 20, 80)


@pytest.mark.parametrize("entry", [0.0, np.minimum(LIFE, END) * np.linspace(0, 0.5, 80)])
def test_kaplan_meier_and_turnbull_match_lifelines_on_exact_times(entry):
    from lifelines import KaplanMeierFitter

    time, failed = np.minimum(LIFE, END), LIFE < END
    table = LifeTable.from_intervals(time, np.where(failed, time, np.inf), truncated_below=entry)
    peer = KaplanMeierFitter().fit(time, failed, entry=entry + np.zeros(80))
    for curve in (kaplan_meier(table), turnbull(table)):
        np.testing.assert_allclose(curve.time, np.sort(time[failed]))
        np.testing.assert_allclose(curve.cdf, 1 - peer.predict(curve.time), atol=1e-5)


def test_turnbull_on_current_status_data_is_isotonic_regression():
    order = np.argsort(END)
    end, failed = END[order], (LIFE < END)[order]
    curve = turnbull(LifeTable.from_intervals(np.where(failed, 0, end), np.where(failed, end, np.inf)))
    ours = np.r_[0, curve.cdf][np.searchsorted(curve.time, end, side="right")]
    np.testing.assert_allclose(ours, optimize.isotonic_regression(failed).x, atol=1e-6)


def test_turnbull_on_overlapping_intervals_by_hand():
    # Mass p in (1, 2] and 1 - p in (3, 4]: the likelihood is p^3 (1 - p).
    curve = turnbull(LifeTable.from_intervals([0, 1, 3], [2, 4, 5], [3, 9, 1]))
    np.testing.assert_allclose([curve.start, curve.time, curve.cdf], [[1, 3], [2, 4], [0.75, 1]], atol=1e-6)


def test_ks_of_a_stated_distribution_matches_scipy():
    table, stated = LifeTable.from_events(LIFE), Distribution.of(FAMILIES["weibull"], scale=11, shape=2)
    peer = stats.kstest(LIFE, stats.weibull_min(2, scale=11).cdf)
    distance = checks.ks_distance(stated, table, kaplan_meier(table))
    assert (distance, checks.ks_exact_p_value(distance, table)) == pytest.approx(
        (peer.statistic, peer.pvalue)
    )


def test_the_bootstrap_matches_lilliefors_test_and_rejects_a_wrong_family():
    table = LifeTable.from_events(LIFE)
    peer = stats.goodness_of_fit(stats.norm, np.log(LIFE), statistic="ks", rng=0)
    ours = checks.ks_bootstrap_p_value(fit_life_table(table, FAMILIES["lognormal"]), table, 199)
    assert ours == pytest.approx(peer.pvalue, abs=3 * np.sqrt(peer.pvalue / 199) + 0.01)
    censored = LifeTable.from_events(np.minimum(LIFE, 12), LIFE < 12)
    wrong, right = (fit_life_table(censored, FAMILIES[name]) for name in ("exponential", "rayleigh"))
    assert (
        checks.ks_bootstrap_p_value(wrong, censored, 99)
        < 0.05
        < checks.ks_bootstrap_p_value(right, censored, 99)
    )


def test_no_p_value_where_it_would_be_invalid():
    censored = LifeTable.from_events(np.minimum(LIFE, END), LIFE < END)
    assert checks.ks_obstacle(censored, estimated=True) is None
    assert "without censoring" in checks.ks_obstacle(censored, estimated=False)
    assert "tied" in checks.ks_obstacle(LifeTable.from_events(np.ceil(LIFE)), estimated=True)
    assert "exact" in checks.ks_obstacle(LifeTable.from_intervals(LIFE, LIFE + 1), estimated=True)


def test_a_perfect_sample_plots_on_its_line():
    life = stats.weibull_min(3, scale=7).ppf((np.arange(20) + 0.5) / 20)
    curve = kaplan_meier(LifeTable.from_events(life))
    height = paper_height(FAMILIES["weibull"], checks.plotting_positions(curve))
    np.testing.assert_allclose(height, 3 * np.log(life / 7), atol=1e-10)
