import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, WeibullAFTFitter

from estimators.lifetime import cox, quantities
from estimators.lifetime.catalogue import FAMILIES
from estimators.lifetime.fitting import fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.wald import wald

RNG = np.random.default_rng(4)
COVARIATES = np.column_stack([RNG.integers(0, 2, 150), RNG.normal(5, 2, 150)])
LIFE = np.ceil(30 * RNG.weibull(2, 150) * np.exp(COVARIATES @ [np.log(0.7), 0.1]))
FRAME = pd.DataFrame(COVARIATES, columns=["b", "load"]).assign(time=np.minimum(LIFE, 50), failed=LIFE <= 50)
FRAME["entry"] = np.floor(FRAME.time * RNG.uniform(0, 0.5, 150)) + 0.5


def table(count=1):
    upper = np.where(FRAME.failed, FRAME.time, np.inf)
    return LifeTable.from_intervals(
        FRAME.time, upper, count, truncated_below=FRAME.entry, covariates=COVARIATES
    )


def test_accelerated_life_matches_lifelines():
    peer = WeibullAFTFitter().fit(FRAME, "time", "failed", entry_col="entry")
    fit = fit_life_table(table(), FAMILIES["weibull"], baseline=np.array([1.0, 4.0]))
    assert fit.log_likelihood == pytest.approx(peer.log_likelihood_, abs=1e-5)
    for position, name in enumerate(["b", "load"]):
        ratio, row = wald(fit, quantities.life_ratio(fit, position), 0.95), peer.summary.loc["lambda_", name]
        expected = row[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]].tolist()
        assert [ratio.value, ratio.lower, ratio.upper] == pytest.approx(expected, rel=1e-3)
    median = peer.predict_median(pd.DataFrame({"b": [1], "load": [4]})).iloc[0]
    assert fit.distribution.quantile(0.5) == pytest.approx(median, rel=1e-3)


def test_a_weibull_hazard_ratio_is_the_ratio_of_the_hazards():
    plain, other = (fit_life_table(table(), FAMILIES["weibull"], np.array([b, 5.0])) for b in (0, 1))
    ratio = wald(plain, quantities.hazard_ratio(plain, 0), 0.95).value
    np.testing.assert_allclose(other.distribution.hazard([3, 40]) / plain.distribution.hazard([3, 40]), ratio)
    assert quantities.hazard_ratio(fit_life_table(table(), FAMILIES["lognormal"]), 0) is None


def test_cox_with_ties_and_late_entry_matches_lifelines():
    peer, fit = CoxPHFitter().fit(FRAME, "time", "failed", entry_col="entry"), cox.fit_cox(table())
    np.testing.assert_allclose(fit.coefficients, peer.params_, rtol=1e-4)
    np.testing.assert_allclose(fit.covariance, peer.variance_matrix_, rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(peer.log_likelihood_, abs=1e-6)


def test_the_closed_form_for_many_ties_equals_the_sum(monkeypatch):
    quick = cox.fit_cox(table(count=600))
    monkeypatch.setattr(cox, "MANY_TIES", np.inf)
    slow = cox.fit_cox(table(count=600))
    np.testing.assert_allclose(quick.coefficients, slow.coefficients, rtol=1e-6)
    assert quick.log_likelihood == pytest.approx(slow.log_likelihood, abs=1e-6)


def test_cox_refuses_groups_that_do_not_overlap():
    separated = LifeTable.from_intervals([1, 2, 3, 4], [1, 2, 3, 4], covariates=[0, 0, 1, 1])
    assert cox.fit_cox(separated).code == "no_optimum"
