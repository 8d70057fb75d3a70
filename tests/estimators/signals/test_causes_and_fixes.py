import numpy as np
import pytest
from scipy import stats

from estimators.signals.causes import Rows, search
from estimators.signals.fixes import can_tell, compare

SIZES = [3, 4]
BATCH, PLANT, SUPPLIER = (each.ravel() for each in np.indices((12, *SIZES)))
SIGNAL = (BATCH == 8) | (BATCH == 9)


def searched(factors, units=1.0, seed=0):
    units = units * np.ones(len(BATCH))
    claims = np.random.default_rng(seed).poisson(10 * units * factors)
    rows = [Rows([PLANT, SUPPLIER], BATCH, each * SIGNAL, 1.0 * each * ~SIGNAL) for each in (units, claims)]
    return search(*rows, SIZES, 0.95, widen=True)


def test_the_cause_is_named_with_its_own_build_window():
    (cause,) = searched(np.where((PLANT == 1) & (BATCH >= 7) & (BATCH <= 9), 4, 1))
    assert (cause.factor, cause.value, cause.first, cause.last) == (0, 1, 7, 9)
    assert cause.lower < 4 < cause.upper


def test_a_supplier_that_only_goes_with_the_bad_plant_is_not_named():
    units = np.where((PLANT == 1) == (SUPPLIER == 2), 1, 0.15)
    assert [(each.factor, each.value) for each in searched(np.where((PLANT == 1) & SIGNAL, 4, 1), units)] == [
        (0, 1)
    ]


def test_a_plant_that_is_always_worse_explains_a_rise_only_if_its_share_grew():
    always = np.where(PLANT == 1, 3, 1)
    assert sum(bool(searched(always * (1 + SIGNAL), seed=seed)) for seed in range(100)) <= 10
    assert searched(always, np.where((PLANT == 1) & ~SIGNAL, 0.2, 1))[0].value == 1


def test_a_supplier_that_came_in_with_the_signal_is_named():
    (cause,) = searched(1 + SIGNAL, 1.0 * ((SUPPLIER == 3) == SIGNAL))
    assert (cause.factor, cause.value) == (1, 3)


def test_units_that_are_all_alike_cannot_be_searched():
    assert searched(1 + SIGNAL, 1.0 * ((PLANT == 0) & (SUPPLIER == 0))) is None


@pytest.mark.parametrize("after", [0, 12])
def test_one_age_gives_the_limits_of_wilson(after):
    found = compare(np.array([[40.0], [after]]), np.array([[2.0], [1.0]]), 1.0, 0.95)
    shares = np.array(
        [after / (40 + after), *stats.binomtest(after, 40 + after).proportion_ci(method="wilson")]
    )
    assert [found.ratio, found.lower, found.upper] == pytest.approx(2 * shares / (1 - shares), abs=1e-6)


def test_a_halved_rate_shows_four_times_in_five_when_it_is_said_to():
    due = np.arange(1.0, 100)
    due = due[can_tell(np.full(len(due), 300.0), due, 1.0, 0.95)][0]
    drawn = np.random.default_rng(4).poisson([[300], [due / 2]], (400, 2, 1))
    shown = [compare(1.0 * each, np.array([[300], [due]]), 1.0, 0.95).upper < 1 for each in drawn]
    assert np.mean(shown) == pytest.approx(0.8, abs=0.07)
