"""The nonparametric curve and the checks against it, as the parts of the JSON result."""

import numpy as np

from estimators.lifetime import checks
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.fitting import Fit
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.location_scale import paper_height
from estimators.lifetime.nonparametric import StepCurve
from pipelines.analyses.life_tables.estimates import Result


def curve_entry(curve: StepCurve) -> Result:
    return {
        "method": curve.method,
        "start": curve.start,
        "time": curve.time,
        "cdf": curve.cdf,
        "survival": 1 - curve.cdf,
        "se": curve.se,
    }


def probability_plot(fit: Fit, table: LifeTable, curve: StepCurve) -> Result:
    positions = checks.plotting_positions(curve)
    shown = positions < 1 - 1e-12
    time, fitted = curve.time[shown], checks.comparable_cdf(fit.distribution, table, curve.time[shown])
    return {
        "time": time,
        "cdf": positions[shown],
        "x": np.log(time),
        "y": paper_height(fit.family, positions[shown]),
        "fitted_y": paper_height(fit.family, fitted),
    }


def fitted_ks(fit: Fit, table: LifeTable, curve: StepCurve, samples: int | None) -> Result:
    p_value, obstacle = None, checks.ks_obstacle(table, estimated=True)
    if not obstacle and not samples:
        obstacle = "the parameters were estimated, so it needs --bootstrap"
    elif not obstacle and samples and np.isnan(p_value := checks.ks_bootstrap_p_value(fit, table, samples)):
        obstacle = "most bootstrap samples had no fit"
    return {
        "distance": checks.ks_distance(fit.distribution, table, curve),
        "p_value": p_value,
        "no_p_value": obstacle,
    }


def stated_ks(stated: Distribution, table: LifeTable, curve: StepCurve) -> Result:
    distance, obstacle = checks.ks_distance(stated, table, curve), checks.ks_obstacle(table, estimated=False)
    p_value = None if obstacle else checks.ks_exact_p_value(distance, table)
    return {"distance": distance, "p_value": p_value, "no_p_value": obstacle}
