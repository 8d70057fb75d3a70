"""Known answers for the sample data sets of Leemis's reliability tutorial."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.lifetime import quantities
from estimators.lifetime.bounds import rate_limits
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.checks import ks_distance
from estimators.lifetime.cox import fit_cox
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.fitting import fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.nonparametric import kaplan_meier
from estimators.lifetime.wald import symmetric_limits, wald


def read(text):
    """Times and whether each is a failure; a star marks a survivor."""
    words = text.split()
    return np.array([float(word.rstrip("*")) for word in words]), np.array(
        ["*" not in word for word in words]
    )


def with_covariate(groups):
    parts = [read(text) for text in groups.values()]
    time, failed = map(np.concatenate, zip(*parts, strict=True))
    covariate = np.repeat(list(groups), [len(part[0]) for part in parts])
    return LifeTable.from_intervals(time, np.where(failed, time, np.inf), covariates=covariate)


# The expected values are for a seventh life of 48.40. Leemis prints 48.48, which moves the shape to 2.10206.
BEARINGS = LifeTable.from_events(
    *read(
        "17.88 28.92 33.00 41.52 42.12 45.60 48.40 51.84 51.96 54.12 55.56 67.80 68.64 68.64 68.88 84.12 "
        "93.12 98.64 105.12 105.84 127.92 128.04 173.40"
    )
)
TREATED = "6 6 6 6* 7 9* 10 10* 11* 13 16 17* 19* 20* 22 23 25* 32* 32* 34* 35*"
CONTROL = "1 1 2 2 3 4 4 5 5 8 8 8 8 11 11 12 12 15 17 22 23"
MOTORETTES = {
    150: "8064* " * 10,
    170: "1764 2772 3444 3542 3780 4860 5196" + " 5448*" * 3,
    190: "408 408 1344 1344 1440" + " 1680*" * 5,
    220: "408 408 504 504 504" + " 528*" * 5,
}


def test_ball_bearings_exponential():
    fit, limits = fit_life_table(BEARINGS, FAMILIES["exponential"]), rate_limits(BEARINGS, 1, 0.95)
    assert fit.parameters["rate"] == pytest.approx(0.013846, abs=5e-7)
    assert (limits.lower, limits.upper) == pytest.approx((0.008777, 0.020052), abs=5e-7)
    assert limits.exact
    assert ks_distance(fit.distribution, BEARINGS, kaplan_meier(BEARINGS)) == pytest.approx(0.3068, abs=5e-5)


def test_ball_bearings_weibull():
    fit = fit_life_table(BEARINGS, FAMILIES["weibull"])
    assert fit.parameters == pytest.approx({"scale": 81.8746, "shape": 2.101847}, rel=1e-6)
    assert wald(fit, quantities.parameter(fit, "shape"), 0.95).se == pytest.approx(0.329, abs=5e-4)
    assert fit.log_likelihood == pytest.approx(-113.692, abs=5e-4)
    stated = Distribution.of(FAMILIES["weibull"], scale=100, shape=2)
    assert ks_distance(stated, BEARINGS, kaplan_meier(BEARINGS)) == pytest.approx(0.2744, abs=5e-5)


def test_remission_kaplan_meier():
    curve = kaplan_meier(LifeTable.from_events(*read(TREATED)))
    at = np.searchsorted(curve.time, [10, 23])
    assert 1 - curve.cdf[at] == pytest.approx([0.753, 0.448], abs=5e-4)
    assert curve.se[at] == pytest.approx([0.0963, 0.1346], abs=5e-5)


def test_remission_cox():
    fit = fit_cox(with_covariate({1: TREATED, 0: CONTROL}))
    assert fit.coefficients[0] == pytest.approx(-1.572125, abs=5e-7)
    assert np.sqrt(fit.covariance[0, 0]) == pytest.approx(0.412397, abs=1e-6)


def test_motorettes_arrhenius():
    table = with_covariate({1000 / (celsius + 273.15): text for celsius, text in MOTORETTES.items()})
    fit = fit_life_table(table, FAMILIES["lognormal"])
    assert fit.parameters == pytest.approx({"mu": -13.85750, "sigma": 0.596788}, rel=1e-5)
    assert np.log(wald(fit, quantities.life_ratio(fit, 0), 0.95).value) == pytest.approx(9.92486, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-148.5373, abs=5e-5)


def test_rayleigh_five_items():
    fit = fit_life_table(LifeTable.from_events(*read("1.3 0.6 1.6* 1.9 0.4*")), FAMILIES["rayleigh"])
    rate = wald(fit, quantities.parameter(fit, "rate"), 0.95)
    assert (rate.value, rate.se) == pytest.approx((np.sqrt(3 / 8.38), 0.5 / np.sqrt(8.38)), rel=1e-5)
    # The printed limits start from the estimate rounded to 0.598; unrounded, the lower one is 0.2598.
    rounded = replace(rate, value=round(float(rate.value), 3))
    assert symmetric_limits(rounded, 0.95) == pytest.approx((0.259, 0.937), abs=5e-4)
