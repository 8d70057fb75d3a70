"""The simulation of Hu, Lawless and Suzuki (1998), section 2, beside their tables 1 and 2."""

from functools import partial

import numpy as np

from benchmarks.calibration.runs import repeat
from benchmarks.markdown import table
from estimators.exposure import Exposure
from estimators.max_likelihood import ml_estimate
from estimators.moment import moment_estimate

TICKS = 120  # in a year
READ_AT = 96
ESTIMATORS = ("simple moment", "stratified moment", "maximum likelihood")
# (Weibull scale in years, units): the paper's standard deviation and mean standard error, per estimator.
# For maximum likelihood it prints two standard deviations; the stratified estimator's stand in elsewhere.
PUBLISHED = {
    (3.95, 4000): ((0.00340, 0.00333), (0.00339, 0.00332), (0.00339, 0.00332)),
    (3.95, 400): ((0.01098, 0.01039), (0.01097, 0.01040), (0.01097, 0.01040)),
    (1.85, 4000): ((0.00623, 0.00639), (0.00622, 0.00636), (0.00622, 0.00636)),
    (1.85, 400): ((0.01952, 0.02008), (0.01944, 0.02005), (0.01944, 0.02005)),
    (1.02, 4000): ((0.00817, 0.00862), (0.00812, 0.00852), (0.0076, 0.00852)),
    (1.02, 400): ((0.02777, 0.02731), (0.02756, 0.02705), (0.0275, 0.02705)),
}


def one_run(alpha: float, units: int, seed: int) -> list[tuple[float, float]]:
    """Each estimator's F(0.8 years) and its standard error. Only the censoring distributions are known."""
    random = np.random.default_rng([seed, units, round(alpha * 100)])
    sold = random.integers(1, TICKS + 1, units)
    life = np.ceil(alpha * TICKS * random.weibull(2, units)).astype(int)
    seen = life <= np.minimum(TICKS, 180 - sold)
    quarter = (sold - 1) // 30
    counts = np.bincount(life[seen], minlength=TICKS + 1)[None].astype(float)
    claimants = np.bincount(quarter[seen], minlength=4)[None].astype(float)

    censored_at = np.minimum(TICKS, 180 - np.arange(1, TICKS + 1))
    survival = (censored_at[:, None] >= np.arange(TICKS + 1)).reshape(4, 30, -1).mean(axis=1)
    sizes = np.bincount(quarter, minlength=4).astype(float)
    stratified = Exposure(sizes, sizes[:, None] * survival)
    simple = Exposure(np.array([float(units)]), units * survival.mean(axis=0, keepdims=True))
    ends = np.array([READ_AT + 1])
    estimates = (
        moment_estimate(counts, simple, ends),
        moment_estimate(counts, stratified, ends),
        ml_estimate(counts, claimants, stratified, ends),
    )
    return [(each.value.item(), each.se.item()) for each in estimates]


def compared(alpha: float, units: int, results: list[list[tuple[float, float]]]) -> list[list[str]]:
    true, rows = 1 - np.exp(-((READ_AT / TICKS / alpha) ** 2)), []
    for name, (values, errors), published in zip(
        ESTIMATORS, np.array(results).transpose(1, 2, 0), PUBLISHED[alpha, units], strict=True
    ):
        found = values.std(ddof=1), errors.mean()
        spreads = [f"{ours:.5f} ({theirs:.5f})" for ours, theirs in zip(found, published, strict=True)]
        rows.append([f"{true:.4f}", f"{units:,}", name, f"{values.mean():.4f}", *spreads])
    return rows


def study(share: float) -> str:
    rows = [
        row
        for case in PUBLISHED
        for row in compared(*case, repeat(f"Paper {case}", partial(one_run, *case), 1000, share))
    ]
    return table(["true F", "units", "estimator", "mean", "sd (paper)", "mean se (paper)"], rows)
