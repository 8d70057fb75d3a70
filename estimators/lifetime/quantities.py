"""The things that one estimates from a fit, each as a smooth function of `theta`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.lifetime.family import LOG, LOGIT, Link
from estimators.lifetime.fitting import Fit
from estimators.lifetime.location_scale import LocationScale, has_proportional_hazards


@dataclass(frozen=True)
class Quantity:
    """`linked` takes one `theta` per column and gives values on the link's scale, along the last axis."""

    linked: Callable[[Floats], Floats]
    link: Link


def parameter(fit: Fit, name: str) -> Quantity:
    position = list(fit.family.links).index(name)
    return Quantity(lambda theta: fit.family.linked(*fit.split(theta))[position], fit.family.links[name])


def quantile(fit: Fit, p: Any) -> Quantity:
    """The life by which a share `p` has failed: one share, or an array of them."""

    def log_life(theta: Floats) -> Floats:
        own, origin = fit.split(theta)
        return origin + fit.family.log_quantile(np.asarray(p)[..., None], own)

    return Quantity(log_life, LOG)


def cdf(fit: Fit, t: Any) -> Quantity:
    """The share failed by `t`: one time, or an array of them."""
    family, log_t = fit.family, np.log(t)[..., None]
    if isinstance(family, LocationScale):
        # On its own probability paper F(t) is linear in the parameters, so Wald limits hold best there.
        standard = family.standard
        paper = Link(standard.quantile, standard.cdf, lambda z: np.exp(standard.log_density(z)))
        return Quantity(lambda theta: family.standardised(log_t - fit.split(theta)[1], theta), paper)

    def log_odds(theta: Floats) -> Floats:
        own, origin = fit.split(theta)
        return family.log_cdf(log_t - origin, own) - family.log_survival(log_t - origin, own)

    return Quantity(log_odds, LOGIT)


def life_ratio(fit: Fit, covariate: int) -> Quantity:
    """How many times as long a unit lasts for each unit more of the covariate."""
    return Quantity(lambda theta: theta[fit.family.size + covariate] / fit.covariate_unit[covariate], LOG)


def hazard_ratio(fit: Fit, covariate: int) -> Quantity | None:
    """The same effect as a factor on the hazard, for families whose hazards stay proportional."""
    family, life = fit.family, life_ratio(fit, covariate)
    if not (isinstance(family, LocationScale) and has_proportional_hazards(family)):
        return None
    return Quantity(lambda theta: -family.shape(theta) * life.linked(theta), LOG)
