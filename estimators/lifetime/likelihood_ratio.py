"""Likelihood-ratio limits for any quantity, and the joint region of two parameters."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri

from estimators.arrays import Floats
from estimators.intervals import z_score
from estimators.lifetime.fitting import Fit
from estimators.lifetime.optimise import Objective, climb
from estimators.lifetime.quantities import Quantity
from estimators.lifetime.wald import linked_error

# A limit this many Wald margins away, and beyond the range of floats on a log scale, is no limit.
FARTHEST_MARGINS, FARTHEST_LINKED = 16, 700


class LostProfile(ArithmeticError):
    """The profile could not be followed. Stopping there would make the interval too short."""


def _limit(
    objective: Objective, fit: Fit, quantity: Quantity, centre: float, margin: float, fall: float
) -> float:
    """Where the profile has dropped by `fall`, on the side of `centre` that `margin` points to.

    A spring pulls the quantity towards a target. Wherever it comes to rest, the likelihood is the highest
    for that value of the quantity, so no quantity needs to be solved for a parameter.
    """
    top = objective(fit.theta[None])[0]
    points, excesses = {0.0: fit.theta}, {0.0: -np.sqrt(fall)}

    def excess(pull: float) -> float:
        if pull not in points:
            target, slack = centre + pull * margin, pull * margin / (4 * np.sqrt(fall))
            start = points[max(known for known in points if known < pull)]
            end = climb(lambda c: objective(c) - ((quantity.linked(c.T) - target) / slack) ** 2 / 2, start)
            fallen = top - objective(end.theta[None])[0]
            if not np.isfinite(end.value) or (end.exhausted and fallen > fall):
                raise LostProfile
            points[pull], excesses[pull] = end.theta, np.sqrt(max(fallen, 0)) - np.sqrt(fall)
        return excesses[pull]

    inside, outside = 0.0, 1.0
    while excess(outside) < 0:
        if outside > FARTHEST_MARGINS and abs(outside * margin) > FARTHEST_LINKED:
            return np.copysign(np.inf, margin)
        inside, outside = outside, 2 * outside
    pull = brentq(excess, inside, outside, xtol=1e-7, rtol=1e-7)
    if abs(excess(pull)) > 1e-3:
        raise LostProfile
    return float(quantity.linked(points[pull][:, None])[0])


@np.errstate(all="ignore")
def likelihood_ratio_limits(fit: Fit, quantity: Quantity, confidence: float) -> tuple[float, float]:
    """A side without a limit is the end of the quantity's range; one that could not be found is NaN."""
    centre, se = linked_error(quantity, fit.theta, fit.covariance)
    if fit.objective is None or not se > 0:
        return np.nan, np.nan
    z, limits = z_score(confidence), []
    for margin in (-z * se, z * se):
        try:
            limits.append(_limit(fit.objective, fit, quantity, float(centre), float(margin), z * z / 2))
        except LostProfile:
            limits.append(np.nan)
    return float(quantity.link.back(limits[0])), float(quantity.link.back(limits[1]))


@np.errstate(all="ignore")
def joint_region(fit: Fit, confidence: float, points: int = 72) -> dict[str, Floats] | None:
    """The outline of the region for a model with two parameters; None for others, or if it is not closed."""
    if fit.objective is None or len(fit.theta) != 2 or fit.family.size != 2:
        return None
    floor = fit.objective(fit.theta[None])[0] - chdtri(2, 1 - confidence) / 2
    angles = np.linspace(0, 2 * np.pi, points, endpoint=False)
    rays = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.linalg.cholesky(fit.covariance).T
    inside, outside = np.zeros((points, 1)), np.full((points, 1), 64.0)
    if (fit.objective(fit.theta + outside * rays) > floor).any():
        return None
    for _ in range(32):
        middle = (inside + outside) / 2
        within = (fit.objective(fit.theta + middle * rays) > floor)[:, None]
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    outline = fit.family.linked(*fit.split((fit.theta + inside * rays).T))
    return {
        name: link.back(side) for (name, link), side in zip(fit.family.links.items(), outline, strict=True)
    }
