"""Known answers are closed forms, or agree with relife 3.0 or RePyability 0.15."""

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.renewal import inverted_transform
from estimators.lifetime.catalogue import find_family, stated_life
from estimators.lifetime.combined import mixture, standby
from estimators.lifetime.renewal import sum_cdf
from estimators.lifetime.replacement import (
    age_replacement,
    availability,
    block_replacement,
    failure_replacement,
    minimal_repair,
)


def life(name, **parameters):
    return stated_life(find_family(name, fitted=False), parameters)


def weibull(scale, shape):
    return life("weibull", scale=scale, shape=shape)


BELT, RARE, QUICK = weibull(1000, 2.5), life("exponential", rate=0.001), life("exponential", rate=0.1)
POLICIES = age_replacement, block_replacement, minimal_repair


def test_known_renewal_functions():
    t = np.array([0.5, 1, 2, 5])
    assert weibull(1, 2).renewal_function(t) == pytest.approx([0.2307939, 0.7536913, 1.8940393, 5.2785158])
    t = np.array([0, 0.001, 0.5, 1, 2, 5, 300])
    exact = t / 2 - 1 / 4 + np.exp(-2 * t) / 4
    assert life("gamma", scale=1, shape=2).renewal_function(t) == pytest.approx(exact)
    exact = [np.expm1(0.5), np.e - 1, np.exp(1.5) - 1 - 0.5 * np.exp(0.5)]
    assert life("uniform", lower=0, upper=1).renewal_function([0.5, 1, 1.5]) == pytest.approx(exact)
    assert RARE.renewal_function(1e12) == pytest.approx(1e9, rel=1e-5)
    assert life("weibull-lfp", scale=1, shape=2, fraction=0.2).renewal_function(99) == pytest.approx(0.25)


@pytest.mark.parametrize("shape", [0.5, 1.5, 10])
def test_the_renewal_function_far_out(shape):
    t = np.array([0.03, 0.9, 2.2, 7.5, 100]) * special.gamma(1 + 1 / shape)
    exact = [inverted_transform(shape, each) for each in t]
    assert weibull(1e7, shape).renewal_function(1e7 * t) == pytest.approx(exact, abs=2e-5)


@pytest.mark.parametrize(("shape", "t"), [(0.5, 0.01), (0.5, 20), (30, 3000)])
def test_renewal_counts_of_a_gamma_life(shape, t):
    chances = life("gamma", scale=1, shape=shape).failure_counts(t)
    at_least = np.r_[1, special.gammainc(shape * np.arange(1, len(chances) + 1), t)]
    assert chances == pytest.approx(-np.diff(at_least), abs=1e-7)
    assert at_least[-1] < 1e-8


def test_poisson_counts():
    chances = BELT.failure_counts(2000, "poisson")
    assert chances == pytest.approx(stats.poisson.pmf(np.arange(len(chances)), 2**2.5))
    assert chances.sum() == pytest.approx(1, abs=1e-9)
    assert BELT.failure_counts(0).tolist() == [1]


def test_two_units_in_cold_standby():
    units = [life("exponential", rate=1)] * 2
    assert standby(units).survival(1) == pytest.approx(0.735759, abs=1e-6)
    assert 1 - sum_cdf(units, np.array([0, 1.0])) == pytest.approx([1, 0.735759], abs=1e-6)


@pytest.mark.parametrize("unit", [1, 1e-9, 3600])
def test_known_policies_in_any_unit_of_time(unit):
    part, known = (
        weibull(1000 * unit, 2.5),
        [(493.047, 0.00346204), (478.41, 0.00364352), (446.658, 0.00373141)],
    )
    assert failure_replacement(part, 5).cost_rate * unit == pytest.approx(0.00563530, rel=1e-6)
    for policy, (interval, cost_rate) in zip(POLICIES, known, strict=True):
        best = policy(part, 1, 5)
        assert [best.interval / unit, best.cost_rate * unit] == pytest.approx([interval, cost_rate], rel=1e-5)
        assert best.saving == pytest.approx(1 - cost_rate / 0.00563530, rel=1e-5)


def test_policies_cost_what_a_simulation_does():
    rng, part = np.random.default_rng(1), life("lognormal", mu=3, sigma=0.4)
    lives = rng.lognormal(3, 0.4, (100_000, 5))
    age, block, minimal = (policy(part, 2, 9) for policy in POLICIES)

    def by_age(interval):
        return np.where(lives < interval, 9, 2).sum() / np.minimum(lives, interval).sum()

    def by_block(interval):
        return (2 + 9 * (lives.cumsum(axis=1) < interval).sum(axis=1).mean()) / interval

    def by_minimal_repair(interval):
        # Each failure leaves a uniform share of the survival that there was.
        survival = rng.uniform(size=lives.shape).cumprod(axis=1)
        return (
            2 + 9 * (survival > stats.lognorm.sf(interval, 0.4, scale=np.exp(3))).sum(axis=1).mean()
        ) / interval

    for policy, simulated in ((age, by_age), (block, by_block), (minimal, by_minimal_repair)):
        assert policy.cost_rate == pytest.approx(simulated(policy.interval), rel=0.01)
        assert min(simulated(policy.interval * factor) for factor in (0.8, 1.25)) > policy.cost_rate
    up, down = np.minimum(lives, age.interval).sum(), np.where(lives < age.interval, 3, 0.5).sum()
    assert age.availability(3, 0.5) == pytest.approx(up / (up + down), rel=1e-3)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("part", [RARE, weibull(5, 0.7), life("gamma", scale=2, shape=1)], ids=repr)
def test_without_wear_there_is_no_interval(policy, part):
    best = policy(part, 1, 50)
    assert (best.interval, best.saving, best.cost_rate) == (None, 0, pytest.approx(50 / part.mean))
    assert "cannot pay: the hazard is" in best.note


def test_wear_is_not_enough():
    assert "no less than a failure" in age_replacement(BELT, 5, 5).note
    # For a gamma life of shape 2, blocks pay under a cost ratio of 1/4, and ages under 1/2.
    erlang = life("gamma", scale=1, shape=2)
    assert [block_replacement(erlang, ratio, 1).interval is None for ratio in (0.24, 0.26)] == [False, True]
    assert [age_replacement(erlang, ratio, 1).interval is None for ratio in (0.4, 0.51)] == [False, True]
    assert "infinite" in age_replacement(life("weibull-lfp", scale=1, shape=4, fraction=0.5), 1, 9).note


def test_the_best_interval_may_be_far_off_or_at_a_corner():
    assert minimal_repair(BELT, 1e6, 1).interval == pytest.approx(1000 * (1e6 / 1.5) ** 0.4, rel=1e-5)
    assert age_replacement(BELT, 1, 1e9).interval == pytest.approx(1000 * 1.5e9**-0.4, rel=1e-5)
    assert age_replacement(life("pareto", scale=7, shape=3), 1, 5).interval == pytest.approx(7, rel=1e-5)
    assert minimal_repair(life("uniform", lower=9.9, upper=10), 1, 5).interval == pytest.approx(9.9, rel=1e-5)
    two_waves = mixture([weibull(1, 20), weibull(100, 20)], [0.05, 0.95])
    assert 60 < age_replacement(two_waves, 1, 5).interval < 100


def test_known_availabilities():
    assert availability(RARE, QUICK, [0, 10, np.inf]) == pytest.approx([1, 0.99370514, 0.99009901], abs=1e-8)
    assert availability(RARE, QUICK, of=2, crews=1) == pytest.approx(0.99980396, abs=1e-8)
    assert availability(RARE, QUICK, [1e7, 1e12]) == pytest.approx(0.99009901, abs=1e-6)


def simulated_up(rng, draw_life, draw_repair, at, needed, of, crews, runs=20_000):
    """All runs step from event to event together. A waiting item has no event, and is served in turn."""
    due, down, rows = draw_life(rng, (runs, of)), np.zeros((runs, of), bool), np.arange(runs)
    while len(rows := rows[due[rows].min(axis=1) < at]):
        item = due[rows].argmin(axis=1)
        now = due[rows, item]
        down[rows, item] ^= True
        due[rows, item] = np.where(down[rows, item], np.inf, now + draw_life(rng, len(rows)))
        waiting = np.isinf(due[rows])
        served = waiting.any(axis=1) & ((down[rows] & ~waiting).sum(axis=1) < crews)
        due[rows[served], waiting[served].argmax(axis=1)] = now[served] + draw_repair(rng, served.sum())
    return (of - down.sum(axis=1) >= needed).mean()


@pytest.mark.parametrize(
    ("shape", "repair_shape", "at", "system"),
    [(3, 2, 12, (1, 1, 1)), (3, 2, 12, (2, 3, 3)), (1, 1, 6, (3, 5, 2)), (3, 1, np.inf, (2, 4, 1))],
)
def test_availability_agrees_with_a_simulation(shape, repair_shape, at, system):
    draws = (
        lambda rng, size: 10 * rng.weibull(shape, size),
        lambda rng, size: 4 * rng.weibull(repair_shape, size),
    )
    simulated = simulated_up(np.random.default_rng(2), *draws, min(at, 80), *system)
    ours = availability(weibull(10, shape), weibull(4, repair_shape), at, *system)
    assert ours == pytest.approx(simulated, abs=0.01)
    in_seconds = availability(weibull(36_000, shape), weibull(14_400, repair_shape), at * 3600, *system)
    assert in_seconds == pytest.approx(ours)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: age_replacement(BELT, 0, 5), "planned_cost cannot be 0"),
        (lambda: block_replacement(BELT, 1, np.nan), "failure_cost cannot be nan"),
        (lambda: minimal_repair(BELT, -1, 5), "planned_cost cannot be -1"),
        (lambda: age_replacement("weibull", 1, 5), "life is a str"),
        (lambda: failure_replacement(BELT, 1).availability(-1), "repair_time cannot be -1"),
        (lambda: BELT.renewal_function([1, -2]), "t cannot be -2"),
        (lambda: BELT.failure_counts(1, "minimal"), "no process"),
        (lambda: BELT.failure_counts(1e9), "shorter time"),
        (lambda: availability(RARE, 0.1), "repair is a float"),
        (lambda: availability(RARE, QUICK, needed=3, of=2), "more than"),
        (lambda: availability(RARE, QUICK, of=2, crews=0), "crews cannot be 0"),
        (lambda: availability(RARE, BELT, of=2, crews=1), "repair time must be exponential"),
        (lambda: availability(BELT, QUICK, 5, of=2, crews=1), "needs an exponential life"),
    ],
)
def test_what_makes_no_sense_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
