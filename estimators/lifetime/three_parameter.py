"""The Weibull with a location: an age before which no unit fails.

With exact times its likelihood grows without bound as the location nears the first failure and the shape
falls below 1. The estimate is the local maximum before that, where there is one (Smith, 1985).
"""

from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.lifetime.hazards import SCALE_AND_SHAPE, TIME, ByHazard
from estimators.lifetime.optimise import Maximum, Objective, climb

# At this shape and below, the estimates are not normal in large samples.
IRREGULAR_SHAPE = 2


def _hazards(t: Floats, scale: Any, shape: Any, location: Any) -> tuple[Floats, Floats]:
    log_age = np.log(np.maximum(t - location, 0))
    z = shape * (log_age - np.log(scale))
    return np.exp(z), np.where(t > location, np.log(shape) + z - log_age, -np.inf)


WEIBULL_3P = ByHazard("weibull-3p", _hazards, SCALE_AND_SHAPE | {"location": TIME}, ends={"location": 0})


def location_profile(objective: Objective, start: Floats, first: float, spread: float) -> list[Maximum]:
    """The best scale and shape at locations from almost 0 to almost the `first` failure.

    `start` is the plain Weibull's log scale and log shape, and `spread` that of the log failure times.
    """
    gaps = np.geomspace(0.98, 1e-5 * min(spread, 1), 50)
    profile = []
    for location in np.log(first * np.r_[1e-6, 1e-3, 1 - gaps]):

        def at_location(candidates: Floats, location: float = location) -> Floats:
            return objective(np.column_stack([candidates, np.full(len(candidates), location)]))

        best = climb(at_location, start)
        profile.append(Maximum(np.r_[best.theta, location], best.value))
        start = best.theta
    return profile


def from_shape_one(objective: Objective) -> Objective:
    """The likelihood with every shape below 1 taken as 1. It is bounded, so limits can follow from it."""
    return lambda candidates: objective(np.maximum(candidates, [-np.inf, 0, -np.inf]))
