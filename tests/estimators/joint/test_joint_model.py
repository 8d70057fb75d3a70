"""The joint model's parts against dense formulas, finite differences and the moment estimator."""

import numpy as np
import pytest
from scipy import integrate

from estimators.in_service import InService
from estimators.joint.baseline import BODY, EDGES, Axis, Baseline, Placement, locate
from estimators.joint.figures import crossings
from estimators.joint.model import Records, fit_joint
from estimators.joint.records import Claims, ClassExposure
from estimators.joint.usage import SLOWEST, FleetUsage, age_at, clock
from estimators.moment import moment_estimate
from estimators.usage import UsageRates

USAGE = FleetUsage.of(UsageRates.stated("lognormal", 35.0, 18.0))
ONE = np.zeros(1, dtype=np.int64)


def in_service(units, ticks, limit):
    ages = np.arange(ticks)
    return InService(np.array([float(units)]), (units * (1 - ages / ticks) * (ages <= limit))[None])


@pytest.mark.parametrize("power", [-0.7, 0.0, 0.4, 1.0, 1.8])
def test_the_clock_integrates_the_slowing_rate_and_can_be_read_back(power):
    ages = np.array([0.5, 3.0, 8.0, 30.0])
    dense = [integrate.quad(lambda t: max(np.exp(-0.2 * t), SLOWEST) ** power, 0, age)[0] for age in ages]

    assert clock(ages, power, 0.2) == pytest.approx(dense, rel=1e-6)
    assert age_at(clock(ages, power, 0.2), power, 0.2) == pytest.approx(ages)


@pytest.mark.parametrize("beta", [0.0, 0.6, 1.0])
def test_exposure_is_the_mean_over_classes_of_the_units_within_their_own_limits(beta):
    parts = [(in_service(700, 1400, 1000), 30_000.0), (in_service(300, 1400, 500), None)]
    axis = Axis.of(ClassExposure([parts], USAGE), ONE, np.array([beta]))

    for cell in (20, BODY - 9, BODY - 1):
        x = np.linspace(*np.exp(axis.log_reach + EDGES[cell : cell + 2]), 2000)
        age = x[:, None] / (USAGE.rates / USAGE.reference) ** beta
        tick = np.rint(age).clip(max=1399).astype(int)
        dense = sum(each.total[tick] * (USAGE.rates * age <= (limit or np.inf)) for each, limit in parts)
        assert axis.exposed[0, cell] == pytest.approx((dense @ USAGE.shares).mean(), rel=2e-3)
    assert axis.exposed[0, BODY - 1] >= 100 > axis.exposed[0, BODY]


@pytest.mark.parametrize("first_claims", [True, False])
def test_slopes_match_finite_differences_inside_the_data_and_in_the_tail(first_claims):
    exposure = ClassExposure([[(in_service(1e6, 1400, 1000), 30_000.0)]], USAGE)
    axis = Axis.of(exposure, ONE, np.array([0.5]))
    counts = axis.exposed * np.diff(-np.expm1(-0.3 * np.exp(1.5 * EDGES)))
    cell, fraction = locate(np.array([[[-1.1, -0.3], [0.2, 0.7]]]))
    baseline = Baseline(axis, counts, counts, first_claims)
    value, weight = baseline.read(cell, fraction)
    slopes = baseline.slopes(cell, weight, np.ones(cell.shape)).amounts[0]

    change = counts * np.random.default_rng(1).normal(1e-2, 2e-3, counts.shape)
    moved = Baseline(axis, counts + change, counts + change, first_claims).read(cell, fraction)[0]

    assert (moved - value).sum(axis=2)[0] == pytest.approx(slopes @ change[0], rel=0.01)
    if first_claims:
        truth = -np.expm1(-0.3 * np.exp(1.5 * np.array([[-1.1, -0.3], [0.2, 0.7]])))
        assert value[0] == pytest.approx(truth, rel=0.005)


def test_a_claim_is_shared_among_the_cells_that_it_spans():
    random = np.random.default_rng(2)
    start, end = random.uniform(-3, 1, (2, 50))
    sums = Placement(np.zeros(50, dtype=np.int64), start, end, 1).sums(np.ones(50))[0]

    dense = np.histogram(np.linspace(start, end, 20_000), EDGES)[0] / 20_000
    assert sums == pytest.approx(dense, abs=2e-3)


@pytest.mark.parametrize("ticks", [24, 700])
def test_without_usage_it_is_the_moment_estimate_with_its_variance(ticks):
    service, random = in_service(50_000, 2 * ticks, ticks), np.random.default_rng(3)
    counts = random.poisson(service.total * np.diff(0.3 * (np.arange(2 * ticks + 1) / ticks) ** 1.5))
    age, none = np.flatnonzero(counts), np.full((counts > 0).sum(), np.nan)
    claims = Claims(0 * age, age, none, counts[age] * 1.0, age >= 0, 0 * age - 1)
    coverage = [(service, None)]
    ends = np.array([ticks // 2, ticks]) + 1

    model = fit_joint(Records(claims, [coverage], ONE, coverage, 0.0, 2), FleetUsage.unknown())
    joint, moment = (
        model.curves(ends - 0.5, np.zeros(0)),
        moment_estimate(counts[None] * 1.0, service.exposure(), ends),
    )

    assert joint.value[0] == pytest.approx(moment.value[0], rel=0.005)
    assert joint.se[0] == pytest.approx(moment.se[0], rel=0.03)
    assert joint.extrapolated_share.max() < 0.001


def test_a_life_is_read_as_a_power_between_points():
    t = np.array([1.0, 4.0, 16.0])
    found = crossings(t, np.array([0.01 * t**2, 0.001 * t, [0.0, 0.18, 0.2]]), 0.09)

    np.testing.assert_allclose(found, [3, np.nan, 2.5])
