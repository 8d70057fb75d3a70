"""Slowing usage and the selection of service visits, against the fleets that the readings were drawn from."""

import numpy as np
import pytest

from estimators.joint.survey import ServiceSchedule, decline_within_units, estimate_decline, rates_from_visits


def usage_by(age, rates, decline):
    return rates * (-np.expm1(-decline * age) / decline if decline else age)


@pytest.mark.parametrize("decline", [0.0, 0.16])
def test_the_decline_between_units_is_unbiased_and_knows_its_error(decline):
    found = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        age = random.uniform(0.2, 4, 500)
        usage = usage_by(age, random.gamma(4, 3000, 500), decline)
        usage[:5] *= 1000  # mistyped
        found.append(estimate_decline(usage, age))
    values = np.array([each.value for each in found])

    assert values.mean() == pytest.approx(decline, abs=0.015)
    assert np.mean([each.se for each in found]) == pytest.approx(values.std(), rel=0.25)


def test_readings_of_one_age_show_no_decline_unless_units_were_read_before():
    random = np.random.default_rng(0)
    rates, age, earlier = random.gamma(4, 3000, 300), np.full(300, 3.0), np.full(300, 1.0)
    usage = usage_by(age, rates, 0.16) * random.lognormal(0, 0.05, 300)

    assert estimate_decline(usage, age) is None
    within = decline_within_units(usage, age, usage_by(earlier, rates, 0.16), earlier)
    assert within.value == pytest.approx(0.16, abs=3 * within.se)
    assert within.se < 0.005


@pytest.mark.parametrize(("oldest", "every_visit"), [(250, False), (550, False), (550, True), (1400, True)])
def test_service_readings_give_back_the_fleet(oldest, every_visit):
    random = np.random.default_rng(4)
    rates, age = random.lognormal(np.log(33), 0.5, 40_000), random.integers(oldest, size=40_000)
    due = np.maximum(rates * (age + 0.5) / 6000, (age + 0.5) / 365) / random.uniform(0.85, 1.15, 40_000)
    read = rates.repeat(due.astype(int) if every_visit else due >= 1)
    schedule = ServiceSchedule(6000, 365, np.bincount(age) * 1.0, every_visit)

    fleet = rates_from_visits("visits", read, schedule, 0.0)

    assert read.mean() > 1.08 * rates.mean()
    levels = np.array([0.25, 0.5, 0.9])
    assert fleet.usage.quantile(levels) == pytest.approx(np.quantile(rates, levels), rel=0.05)
    assert fleet.usage.shares.sum() == pytest.approx(1)
    assert (fleet.unseen_share > 0) == (oldest < 365) == bool(fleet.alternatives)
