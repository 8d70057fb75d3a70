"""Newton's method with numerical derivatives, which tells a maximum from a ridge or an endless climb.

SciPy's optimisers report success wherever the gradient is small, which includes both. Differences are
taken along the axes of the current curvature, so their accuracy does not depend on the parameters' scales.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats

Objective = Callable[[Floats], Floats]
"""Takes one candidate per row and returns the value of each."""

ITERATIONS = 200
WIDEST_DIFFERENCE = 0.01
ROUNDING = 1e-15


@dataclass(frozen=True)
class Maximum:
    theta: Floats
    value: float
    covariance: Floats | None = None
    """The inverse of the observed information; None unless `theta` is a maximum."""
    exhausted: bool = False
    """Whether the search was still climbing when it ran out of steps."""


def _evaluate(objective: Objective, candidates: Floats) -> Floats:
    values = objective(candidates)
    return np.where(np.isfinite(values), values, -np.inf)


def _derivatives(objective: Objective, theta: Floats, value: float, axes: Floats) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, from central differences along the orthogonal rows of `axes`."""
    size = len(theta)
    first, second = np.triu_indices(size, 1)
    offsets = np.concatenate([axes, axes[first] + axes[second]])
    ahead, behind = _evaluate(objective, theta + np.concatenate([offsets, -offsets])).reshape(2, -1) - value
    bend = ahead + behind
    hessian = np.diag(bend[:size])
    hessian[first, second] = hessian[second, first] = (bend[size:] - bend[first] - bend[second]) / 2
    inverse = axes.T / (axes**2).sum(axis=1)
    return inverse @ (ahead - behind)[:size] / 2, -inverse @ hessian @ inverse.T


def _line_search(objective: Objective, theta: Floats, value: float, step: Floats) -> tuple[Floats, float]:
    # Doubled steps get quickly off an exponential wall, down which Newton's own steps only creep.
    for lengths in (np.array([1.0, 0.5, 2.0, 4.0]), 0.25 ** np.arange(1, 14)):
        candidates = theta + lengths[:, None] * step
        values = _evaluate(objective, candidates)
        if values.max() > value:
            return candidates[values.argmax()], float(values.max())
    return theta, value


@np.errstate(all="ignore")
def climb(objective: Objective, start: Floats) -> Maximum:
    """The local maximum uphill from `start`, or the point where the search gave up."""
    theta = np.asarray(start, dtype=float)
    value = float(_evaluate(objective, theta[None])[0])
    axes, stalls = np.eye(len(theta)) * 1e-4, 0
    for _ in range(ITERATIONS):
        if stalls > 3 or value == -np.inf:
            return Maximum(theta, value)
        gradient, information = _derivatives(objective, theta, value, axes)
        if not np.isfinite(information).all():
            axes, stalls = axes / 100, stalls + 1
            continue
        curvatures, directions = np.linalg.eigh(information)
        noise = ROUNDING * (abs(value) + 1)
        flat = 100 * noise / WIDEST_DIFFERENCE**2
        bend = np.maximum(np.abs(curvatures), flat / 100)
        step = directions @ (directions.T @ gradient / bend)
        wanted = 1e-5 + 1e6 * noise
        settled = np.einsum("ij,jk,ik->i", axes, information, axes).max() < 30 * wanted
        axes = directions.T * np.minimum(np.sqrt(wanted / bend), WIDEST_DIFFERENCE)[:, None]
        # On an endless climb the gain vanishes too, but the step does not.
        arrived = gradient @ step < 1e-9 + 100 * noise and np.abs(step).max() < 1e-3
        if arrived and settled and curvatures[0] > flat:
            polished = float(_evaluate(objective, (theta + step)[None])[0])
            if polished >= value - 10 * noise:
                theta, value = theta + step, polished
            return Maximum(theta, value, directions / curvatures @ directions.T)
        step *= min(1.0, (1 + np.abs(theta).max() / 4) / max(np.abs(step).max(), 1e-300))
        theta, higher = _line_search(objective, theta, value, step)
        stalls, value = stalls + 1 if higher - value < 1e-11 + 10 * noise else 0, higher
    return Maximum(theta, value, exhausted=True)


def confirm(objective: Objective, found: Maximum) -> Maximum:
    """Withdraws the covariance unless the profile falls on both sides of the least certain direction.

    Along a bent ridge of equally good points, differences show a curvature that is not there.
    """
    if found.covariance is None or len(found.theta) == 1:
        return found
    variances, directions = np.linalg.eigh(found.covariance)
    reach = min(0.3 * np.sqrt(variances[-1]), 0.3)
    across = directions[:, :-1].T

    def profile(point: Floats) -> float:
        return climb(lambda moves: objective(point + moves @ across), np.zeros(len(across))).value

    fall = found.value - max(profile(found.theta + side * directions[:, -1]) for side in (-reach, reach))
    return found if fall > 0.05 * reach**2 / (2 * variances[-1]) else replace(found, covariance=None)
