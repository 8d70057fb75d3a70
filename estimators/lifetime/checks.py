"""How well a distribution fits: Kolmogorov-Smirnov distance and probability-plot coordinates."""

import numpy as np

from estimators.arrays import Floats
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.fitting import Fit, fit_life_table
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.nonparametric import StepCurve, kaplan_meier

MOST_BOOTSTRAP_UNITS = 100_000


def plotting_positions(curve: StepCurve) -> Floats:
    """The middle of the jump at an exact failure; the top of the rise at the end of an interval."""
    return np.where(curve.start == curve.time, (curve.before + curve.cdf) / 2, curve.cdf)


def at_baseline(fit: Fit, table: LifeTable) -> LifeTable:
    """The table as it would be if every unit had the covariates that the fit's distribution describes."""
    centre = np.average(table.covariates[table.failed], axis=0, weights=table.count[table.failed])
    standardised = (table.covariates - centre) / fit.covariate_unit
    factor = np.exp((fit.baseline - standardised) @ fit.theta[fit.family.size :])
    factor = np.clip(factor, 1e-150, 1e150)
    return LifeTable.from_intervals(
        table.lower * factor,
        table.upper * factor,
        table.count,
        withdrawn=table.withdrawn,
        truncated_below=table.truncated_below * factor,
        truncated_above=table.truncated_above * factor,
    )


def visible_shares(distribution: Distribution, table: LifeTable) -> tuple[float, float]:
    """F at the two ends of the range that the table could show."""
    earliest, latest = table.truncated_below.min(), table.truncated_above.max()
    low = float(distribution.cdf(earliest)) if earliest > 0 else 0.0
    return low, float(distribution.cdf(latest)) if np.isfinite(latest) else 1.0


def comparable_cdf(distribution: Distribution, table: LifeTable, t: Floats) -> Floats:
    """F(t) given a life inside the range that the table could show, as its step curve is."""
    low, high = visible_shares(distribution, table)
    return (np.where(t > 0, distribution.cdf(t), 0.0) - low) / (high - low)


def ks_distance(distribution: Distribution, table: LifeTable, curve: StepCurve) -> float:
    """The largest gap between the distribution and the step curve, wherever the data define that curve."""
    end = max(table.lower.max(), curve.time[-1])
    times, steps = np.r_[curve.start, curve.time, end], np.r_[curve.before, curve.cdf, curve.cdf[-1]]
    return float(np.abs(comparable_cdf(distribution, table, times) - steps).max())


def ks_obstacle(table: LifeTable, estimated: bool) -> str | None:
    """Why no valid p-value can be given, if so."""
    if not table.has_risk_sets or table.truncated.any():
        return "it needs exact failure times without truncation"
    if table.count[table.exact].max() - 1 > np.sqrt(table.failures) / 4:
        return "failure times are tied too often for a continuous life; give them as intervals"
    if not estimated and not table.exact.all():
        return "the test of a stated distribution needs a sample without censoring"
    if estimated and table.units > MOST_BOOTSTRAP_UNITS:
        return f"the bootstrap handles at most {MOST_BOOTSTRAP_UNITS:,} units"
    return None


def ks_exact_p_value(distance: float, table: LifeTable) -> float:
    """For a complete sample and a distribution that was stated without looking at it."""
    from scipy.stats import kstwo  # takes half a second to import

    return float(kstwo.sf(distance, round(table.units)))


def _censoring_times(table: LifeTable, rng: np.random.Generator) -> Floats:
    """A survivor keeps its own; a failed unit draws one that lies at or beyond its failure."""
    repeats = table.count.astype(int)
    time, failed = np.repeat(table.lower, repeats), np.repeat(table.exact, repeats)
    if failed.all():
        return np.full(len(time), np.inf)
    censoring = kaplan_meier(LifeTable.from_events(table.lower, ~table.exact, table.count))
    passed = np.r_[0.0, censoring.cdf][np.searchsorted(censoring.time, time)]
    drawn = np.r_[censoring.time, np.inf][np.searchsorted(censoring.cdf, rng.uniform(passed, 1.0))]
    return np.where(failed, drawn, time)


def ks_bootstrap_p_value(fit: Fit, table: LifeTable, samples: int, seed: int = 0) -> float:
    """Refits samples drawn from the fit and censored like the table; NaN if over half have no fit."""
    rng, distances = np.random.default_rng(seed), []
    for _ in range(samples):
        censoring = _censoring_times(table, rng)
        life = fit.distribution.quantile(rng.uniform(size=len(censoring)))
        time = np.clip(np.minimum(life, censoring), 1e-300, 1e300)
        sample = LifeTable.from_events(time, life < censoring)
        if isinstance(refit := fit_life_table(sample, fit.family), Fit):
            distances.append(ks_distance(refit.distribution, sample, kaplan_meier(sample)))
    if len(distances) < samples / 2:
        return np.nan
    observed = ks_distance(fit.distribution, table, kaplan_meier(table))
    return float((1 + np.sum(np.array(distances) >= observed)) / (1 + len(distances)))
