"""A fit's estimates with their limits, as the parts of the JSON result."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.lifetime import bounds, quantities
from estimators.lifetime.family import Family
from estimators.lifetime.fitting import Fit, NoFit
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.likelihood_ratio import joint_region, likelihood_ratio_limits
from estimators.lifetime.location_scale import KnownShape
from estimators.lifetime.quantities import Quantity
from estimators.lifetime.wald import Estimate, symmetric_limits, wald

Result = dict[str, Any]


def estimate_entry(estimate: Estimate) -> Result:
    return {"estimate": estimate.value, "se": estimate.se, "wald": [estimate.lower, estimate.upper]}


def no_fit_entry(failure: NoFit) -> Result:
    return {
        "converged": False,
        "parameters": None,
        "log_likelihood": None,
        "aic": None,
        "code": failure.code,
        "reason": failure.reason,
    }


@dataclass(frozen=True)
class Estimates:
    fit: Fit
    confidence: float

    def of(self, quantity: Quantity) -> Result:
        entry = estimate_entry(wald(self.fit, quantity, self.confidence))
        if self.fit.objective:
            entry["likelihood_ratio"] = likelihood_ratio_limits(self.fit, quantity, self.confidence)
        return entry

    def model(self) -> Result:
        fit, intervals = self.fit, {}
        for name in fit.family.links:
            quantity = quantities.parameter(fit, name)
            symmetric = symmetric_limits(wald(fit, quantity, self.confidence), self.confidence)
            intervals[name] = self.of(quantity) | {"wald_symmetric": symmetric}
        return {
            "converged": True,
            "parameters": fit.parameters,
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "intervals": intervals,
        }

    def life(self, shares: tuple[float, ...], times: tuple[float, ...]) -> Result:
        fit, law = self.fit, self.fit.distribution
        mean, square = law.moment(1), law.moment(2)
        return {
            "mean": mean,
            "sd": np.sqrt(max(square - mean * mean, 0)) if np.isfinite(square) else np.inf,
            "quantiles": [{"p": p} | self.of(quantities.quantile(fit, p)) for p in shares],
            "at": [
                {
                    "time": t,
                    "cdf": self.of(quantities.cdf(fit, t)),
                    "density": law.density(t),
                    "hazard": law.hazard(t),
                    "cumulative_hazard": law.cumulative_hazard(t),
                    "mean_residual_life": law.mean_residual_life(t),
                }
                for t in times
            ],
            "joint_region": joint_region(fit, self.confidence),
        }

    def effects(self, terms: list[str]) -> list[Result]:
        effects = []
        for position, term in enumerate(terms):
            life, hazard = (
                self.of(quantities.life_ratio(self.fit, position)),
                quantities.hazard_ratio(self.fit, position),
            )
            unit, index = self.fit.covariate_unit[position], self.fit.family.size + position
            effects.append(
                {
                    "term": term,
                    "coefficient": self.fit.theta[index] / unit,
                    "se": np.sqrt(self.fit.covariance[index, index]) / unit,
                    "life_ratio": life,
                    "hazard_ratio": hazard and self.of(hazard),
                }
            )
        return effects


def chi_square_interval(table: LifeTable, family: Family, confidence: float) -> Result:
    """For a Weibull of known shape, such as the exponential. Named `exact` only where it is."""
    limits = (
        bounds.rate_limits(table, family.known_shape, confidence) if isinstance(family, KnownShape) else None
    )
    if limits is None:
        return {}
    pair = [limits.lower, limits.upper] if "rate" in family.links else [1 / limits.upper, 1 / limits.lower]
    return {"exact" if limits.exact else "conservative": pair}


def one_sided_bounds(table: LifeTable, family: Family, times: tuple[float, ...], confidence: float) -> Result:
    """What can be said with few failures or none. The scale needs a shape: the known one, or else 1."""
    shape = family.known_shape if isinstance(family, KnownShape) else 1.0
    rate = bounds.rate_bound(table, shape, confidence)
    return {
        "assumed_shape": shape,
        "rate_upper": rate,
        "scale_lower": rate and 1 / rate,
        "cdf_upper": [{"time": t, "upper": bounds.cdf_bound(table, t, confidence)} for t in times],
    }
