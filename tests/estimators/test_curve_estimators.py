"""The fast estimators against the dense formulas of Hu, Lawless and Suzuki (1998), and against lifelines."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter

from benchmarks.calibration import paper
from estimators.exposure import Exposure, pooled
from estimators.in_service import InService, exposed_at_each_age
from estimators.max_likelihood import ml_estimate
from estimators.moment import moment_estimate
from estimators.survey_exposure import age_exposure, usage_exposure
from estimators.usage import UsageRates

AGES = 40
ENDS = np.arange(1, AGES + 1)
RUNNING = np.tri(AGES)


def drawn(seed, claiming=0.3, strata=4, units=600):
    """Counts by age, claimants by stratum, and the exposure of units whose censoring times are uniform."""
    random = np.random.default_rng(seed)
    stratum = random.integers(strata, size=units)
    shortest = np.linspace(20, 34, strata).astype(int)
    censored = random.integers(shortest[stratum], AGES)
    life = (random.weibull(1.5, units) * 32 / (-np.log(1 - claiming)) ** (1 / 1.5)).astype(int)
    seen = life <= censored
    survival = np.clip((AGES - np.arange(AGES)) / (AGES - shortest[:, None]), 0, 1)
    sizes = np.bincount(stratum).astype(float)
    counts = np.bincount(life[seen], minlength=AGES).astype(float)
    return (
        counts,
        np.bincount(stratum[seen], minlength=strata) * 1.0,
        Exposure(sizes, sizes[:, None] * survival),
    )


def by_em(counts, claimants, exposure, steps):
    """Self-consistency, with what is left over placed beyond the last age."""
    silent, survival, total = exposure.units - claimants, exposure.survival, exposure.units.sum()
    mass = 0.5 * counts / counts.sum()
    for _ in range(steps):
        mass = (counts + mass * ((silent / (1 - survival @ mass)) @ (1 - survival))) / total
    return mass


def log_likelihood(mass, counts, claimants, exposure):
    seen = counts > 0
    return counts[seen] @ np.log(mass[seen]) + (exposure.units - claimants) @ np.log1p(
        -exposure.survival @ mass
    )


@pytest.mark.parametrize("seed", range(4))
def test_moment_variance_equals_equation_13(seed):
    counts, _, exposure = drawn(seed)
    mass = counts / exposure.total
    covariance = sum(
        size * (np.diag(mass * survival) - np.outer(mass * survival, mass * survival))
        for size, survival in zip(exposure.units, exposure.survival, strict=True)
    ) / np.outer(exposure.total, exposure.total)
    estimate = moment_estimate(counts[None], exposure, ENDS)
    np.testing.assert_allclose(estimate.value[0], mass.cumsum(), rtol=1e-12)
    np.testing.assert_allclose(estimate.var_known[0], np.diag(RUNNING @ covariance @ RUNNING.T), rtol=1e-9)


@pytest.mark.parametrize("claiming", [0.03, 0.3, 0.6])
@pytest.mark.parametrize("seed", range(4))
def test_likelihood_meets_equation_10_and_its_variance_equation_14(seed, claiming):
    counts, claimants, exposure = drawn(seed, claiming)
    estimate = ml_estimate(counts[None], claimants[None], exposure, ENDS)
    seen = counts > 0
    mass, survival = estimate.mass[0, seen], exposure.survival[:, seen]
    exposed = (exposure.units - claimants) / (1 - survival @ mass) @ survival
    np.testing.assert_allclose(mass, counts[seen] / exposed, rtol=1e-10)
    weights = (exposure.units - claimants) / (1 - survival @ mass) ** 2
    information = np.diag(counts[seen] / mass**2) + survival.T @ np.diag(weights) @ survival
    dense = RUNNING[:, seen] @ np.linalg.inv(information) @ RUNNING[:, seen].T
    np.testing.assert_allclose(estimate.var_known[0], np.diag(dense), rtol=1e-9)


def surveyed_service(seed):
    random = np.random.default_rng(seed)
    by_age = np.zeros((2, AGES))
    by_age[0, :20], by_age[1, 20:] = random.integers(1, 30, (2, 20))
    service = InService(by_age.sum(axis=1), exposed_at_each_age(by_age, np.ones(AGES)))
    in_service = by_age.sum(axis=0)[::-1].cumsum()[::-1]
    return service, in_service, np.append(random.lognormal(0, 0.6, 59), 0.0), random


@pytest.mark.parametrize("scale", ["age", "usage", "usage, used often"])
@pytest.mark.parametrize("bounds", [(0, np.inf), (0.8, 1.5)])
def test_survey_variance_equals_equation_18(scale, bounds):
    service, in_service, rates, random = surveyed_service(1)
    usage, limit = UsageRates.surveyed("survey", rates), 30.0
    if scale == "age":
        exposure = age_exposure(service, usage, limit, bounds)
        each = in_service * (rates[:, None] * np.arange(AGES) <= limit)
    else:
        edges = np.linspace(0, limit, AGES + 1)
        exposure = usage_exposure(service, usage, limit, edges, bounds, used_often="often" in scale)
        with np.errstate(divide="ignore"):
            age = np.minimum(np.rint((edges[1:] + edges[:-1]) / 2 / rates[:, None]), AGES).astype(int)
        each = np.append(in_service, 0)[age]
    each = each * ((bounds[0] <= rates) & (rates < bounds[1]))[:, None]
    total = each.mean(axis=0)
    counts = random.poisson(total * 0.004) * 1.0
    weights = np.divide(counts, total**2, out=np.zeros(AGES), where=total > 0)
    covariance = np.outer(weights, weights) * np.cov(each.T) / len(rates)
    estimate = moment_estimate(counts[None], exposure, ENDS)
    np.testing.assert_allclose(exposure.total, total, rtol=1e-12)
    assert estimate.var_survey[0, -1] > 0
    np.testing.assert_allclose(estimate.var_survey[0], np.diag(RUNNING @ covariance @ RUNNING.T), 1e-9, 1e-25)
    at_points = exposure.point_variance(np.arange(AGES))[-1]
    np.testing.assert_allclose(at_points, each.var(axis=0, ddof=1) / len(rates), 1e-9, 1e-12)
    two = random.normal(size=(2, AGES))
    np.testing.assert_allclose(exposure.covariance(two[None])[0], np.cov(two @ each.T) / len(rates), 1e-9)


def test_a_shared_survey_does_not_average_out_but_separate_surveys_do():
    service, _, rates, random = surveyed_service(2)
    first, second = (age_exposure(service, UsageRates.surveyed(name, rates), 30.0) for name in "ab")
    counts = random.poisson(first.total * 0.004)[None] * 1.0
    alone = moment_estimate(counts, first, ENDS).var_survey
    np.testing.assert_allclose(
        moment_estimate(2 * counts, pooled([first, first]), ENDS).var_survey, alone, atol=1e-25
    )
    np.testing.assert_allclose(
        moment_estimate(2 * counts, pooled([first, second]), ENDS).var_survey, alone / 2, atol=1e-25
    )


def test_a_large_survey_in_groups_gives_the_exposure_and_variance_of_its_respondents():
    service, in_service, _, random = surveyed_service(3)
    rates = random.lognormal(0, 0.6, 20_000)
    each = in_service * (rates[:, None] * np.arange(AGES) <= 30)
    counts = each.mean(axis=0) * 0.004
    estimate = moment_estimate(
        counts[None], age_exposure(service, UsageRates.surveyed("s", rates), 30.0), ENDS
    )
    assert estimate.value[0, -1] == pytest.approx(0.004 * AGES, rel=5e-4)
    assert estimate.var_survey[0, -1] == pytest.approx(
        (each @ (0.004 / each.mean(axis=0))).var() / len(rates), rel=5e-3
    )


@pytest.mark.parametrize("family", ["lognormal", "weibull", "gamma"])
def test_stated_usage_has_the_stated_mean_and_spread(family):
    rates = UsageRates.stated(family, 30.0, 15.0).rates
    assert (rates.mean(), rates.std()) == pytest.approx((30, 15), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_likelihood_with_a_stratum_per_censoring_time_is_kaplan_meier_with_greenwood(seed):
    random = np.random.default_rng(seed)
    censored, life = random.integers(AGES, size=500), (random.weibull(1.3, 500) * 45).astype(int)
    seen, sizes = life <= censored, np.bincount(censored, minlength=AGES) * 1.0
    counts, claimants = (np.bincount(each[seen], minlength=AGES)[None] * 1.0 for each in (life, censored))
    estimate = ml_estimate(counts, claimants, Exposure(sizes, sizes[:, None] * np.tri(AGES)), ENDS)
    times = np.minimum(life, censored)
    survival = KaplanMeierFitter().fit(times, seen).predict(np.arange(AGES)).to_numpy()
    at_risk = (times >= np.arange(AGES)[:, None]).sum(axis=1)
    greenwood = survival**2 * np.cumsum(counts[0] / (at_risk * (at_risk - counts[0])))
    np.testing.assert_allclose(estimate.value[0], 1 - survival, atol=1e-10)
    np.testing.assert_allclose(estimate.var_known[0], greenwood, rtol=1e-8)


def test_likelihood_with_one_stratum_is_the_moment_estimator():
    counts, claimants, exposure = drawn(5, strata=1)
    likeliest, moment = (
        ml_estimate(counts[None], claimants[None], exposure, ENDS),
        moment_estimate(counts[None], exposure, ENDS),
    )
    np.testing.assert_allclose(likeliest.value, moment.value, rtol=1e-9)
    np.testing.assert_allclose(likeliest.var_known, moment.var_known, rtol=1e-9)


@pytest.mark.parametrize("claiming", [0.5, 0.8, 0.95, 0.995])
def test_likelihood_converges_to_the_em_solution_when_most_units_claim(claiming):
    for seed in range(25):
        counts, claimants, exposure = drawn(seed, claiming)
        estimate = ml_estimate(counts[None], claimants[None], exposure, ENDS)
        assert counts.sum() / 600 == pytest.approx(claiming, abs=0.08)
        assert estimate.value[0, -1] <= 1 + 1e-9
        assert np.isfinite(estimate.se).all()
        if seed < 2:
            reference = by_em(counts, claimants, exposure, 5000)
            np.testing.assert_allclose(estimate.mass[0], reference, atol=1e-4)
            found = log_likelihood(estimate.mass[0] * (1 - 1e-12), counts, claimants, exposure)
            assert found >= log_likelihood(reference * (1 - 1e-12), counts, claimants, exposure) - 1e-7


def test_the_papers_simulation_with_light_censoring():
    values, errors = np.array([paper.one_run(1.85, 4000, seed) for seed in range(1000)]).T
    true, spread = 1 - np.exp(-((0.8 / 1.85) ** 2)), values.std(axis=1, ddof=1)
    assert (abs(values.mean(axis=1) - true) < 3 * spread / np.sqrt(1000)).all()
    found = np.column_stack([spread, errors.mean(axis=1)])
    assert found == pytest.approx(np.array(paper.PUBLISHED[1.85, 4000]), rel=0.1)
