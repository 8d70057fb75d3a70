"""Projects an excess of claims, whose course by age may differ from that of the mode's usual claims.

The excess is the usual curve times a power of age. The power is most likely near 0, but a fault may be one of
early life or of wear-out, and the ages of its claims so far say how far.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Floats, ratio

_POWERS = np.linspace(-2.5, 3.5, 61)
# The chance and the standard deviation of each part of the prior on the power.
_PRIOR = ((0.5, 0.15), (0.5, 1.0))
_YOUNGEST = 0.5  # months; the ages below would have too much leverage


@dataclass(frozen=True)
class Projection:
    usual: float  # the claims to come without the problem
    excess: float
    log_variance: float  # of their sum, from the doubt about the course and the level


def projected(ages: Floats, seen: Floats, on_file: Floats, to_come: Floats, expected: float) -> Projection:
    """All arrays are by age, in months. `on_file` and `to_come` are the usual claims, up to one constant.

    `expected` is the number of the claims `seen` that would have come without the problem.
    """
    claims, level = float(seen.sum()), float(ratio(expected, on_file.sum()))
    tilts = np.maximum(ages, _YOUNGEST) ** _POWERS[:, None]
    tilts *= ratio(max(claims - expected, 0), tilts @ on_file)[:, None]
    prior = sum(chance / sd * np.exp(-((_POWERS / sd) ** 2) / 2) for chance, sd in _PRIOR)
    weights = special.softmax(np.log(prior) + np.log(level + tilts + 1e-300) @ (seen * (on_file > 0)))
    usual = level * float(to_come.sum())
    logs = np.log(usual + tilts @ to_come + 1e-300)
    mean = float(weights @ logs)
    variance = float(weights @ (logs - mean) ** 2) + 1 / max(claims, 1)
    return Projection(usual, max(float(np.exp(mean)) - usual, 0.0), variance)
