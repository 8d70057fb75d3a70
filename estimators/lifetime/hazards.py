"""Families that are given by their hazard. A new one is two formulas and a line in the catalogue."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr

from estimators.arrays import Floats
from estimators.lifetime.family import IDENTITY, LOG, LOGIT, Family, Link, Theta, log_complement

# A parameter's link, and the power of time that is its unit.
TIME, NUMBER, RATE = (LOG, 1), (LOG, 0), (LOG, -1)


@dataclass(eq=False)
class ByHazard(Family):
    """`theta` holds the parameters on their links' scales, with exp(origin) as the unit of time."""

    name: str
    formula: Callable[..., tuple[Floats, Floats]]
    """From times and parameters to the cumulative hazard and the log of the hazard."""
    parameters: dict[str, tuple[Link, int]]
    guesses: Callable[[float, float], list[list[float]]] = lambda hazard, spread: []
    """Parameters to search from, given the cumulative hazard at time 1 and the spread of log times."""
    ends: Mapping[str, float] = field(default_factory=dict)
    hazard_class: str | None = None
    irregular: Callable[[Floats], bool] = lambda theta: False

    def __post_init__(self) -> None:
        self.links = {name: link for name, (link, _) in self.parameters.items()}

    @np.errstate(all="ignore")
    def _hazards(self, x: Floats, theta: Theta) -> tuple[Floats, Floats]:
        values = (link.back(value) for link, value in zip(self.links.values(), theta, strict=False))
        return self.formula(np.exp(np.clip(x, -745, 709)), *values)

    def log_cdf(self, x: Floats, theta: Theta) -> Floats:
        return log_complement(self.log_survival(x, theta))

    def log_survival(self, x: Floats, theta: Theta) -> Floats:
        return np.where(x == -np.inf, 0.0, -self._hazards(x, theta)[0])

    def log_hazard(self, x: Floats, theta: Theta) -> Floats:
        return self._hazards(x, theta)[1] + x

    @np.errstate(invalid="ignore")
    def log_density(self, x: Floats, theta: Theta) -> Floats:
        cumulative, log_hazard = self._hazards(x, theta)
        return np.where(np.isinf(cumulative), -np.inf, log_hazard + x - cumulative)

    def linked(self, theta: Theta, origin: Any) -> list[Any]:
        return [theta[i] + power * origin for i, (_, power) in enumerate(self.parameters.values())]

    def unlinked(self, values: Sequence[float], origin: float) -> list[float]:
        return self.linked(values, -origin)

    def starts(self, failed: float, spread: float) -> list[list[float]]:
        return [
            [link.forth(value) for link, value in zip(self.links.values(), guess, strict=True)]
            for guess in self.guesses(-np.log1p(-failed / 2), spread)
        ]

    def is_spike(self, theta: Floats, spread: float) -> bool:
        return self.irregular(theta)


def _gompertz(t: Floats, scale: Any, shape: Any) -> tuple[Floats, Floats]:
    return shape * np.expm1(t / scale), np.log(shape / scale) + t / scale


def _makeham(t: Floats, scale: Any, shape: Any, rate: Any) -> tuple[Floats, Floats]:
    cumulative, log_hazard = _gompertz(t, scale, shape)
    return cumulative + rate * t, np.logaddexp(log_hazard, np.log(rate))


def _inverse_gaussian(t: Floats, mean: Any, shape: Any) -> tuple[Floats, Floats]:
    a, b = (np.sqrt(shape / 2) * (np.sqrt(t) / mean + sign / np.sqrt(t)) for sign in (-1, 1))
    log_cdf = np.logaddexp(log_ndtr(a * np.sqrt(2)), np.log(erfcx(b) / 2) - a * a)
    # Late in life the survival function and the density share the factor exp(-a^2), which would underflow.
    late = -np.log(np.maximum(erfcx(a) - erfcx(b), 1e-300) / 2)
    early, log_factor = log_cdf < -0.7, (np.log(shape / (2 * np.pi)) - 3 * np.log(t)) / 2
    cumulative = np.where(early, -log_complement(log_cdf), a * a + late)
    return cumulative, log_factor + np.where(early, cumulative - a * a, late)


def _exponential_power(t: Floats, scale: Any, shape: Any) -> tuple[Floats, Floats]:
    z = shape * (np.log(t) - np.log(scale))
    return np.expm1(np.exp(z)), np.log(shape) - np.log(t) + z + np.exp(z)


def _pareto(t: Floats, scale: Any, shape: Any) -> tuple[Floats, Floats]:
    z = np.log(t) - np.log(scale)
    return shape * np.maximum(z, 0), np.where(z < 0, -np.inf, np.log(shape) - np.log(t))


def _generalised_pareto(t: Floats, scale: Any, shape: Any) -> tuple[Floats, Floats]:
    shape = np.where(shape == 0, 1e-30, shape)
    z = np.log(np.abs(shape)) + np.log(t) - np.log(scale)
    growth = np.where(shape > 0, np.logaddexp(0, z), log_complement(np.minimum(z, 0)))
    return growth / shape, -np.log(scale) - growth


def _muth(t: Floats, scale: Any, shape: Any) -> tuple[Floats, Floats]:
    z = np.minimum(shape * t / scale, 1e300)
    return np.maximum(np.expm1(z) / shape - z, 0), np.log((np.expm1(z) + (1 - shape)) / scale)


def _idb(t: Floats, slope: Any, rate: Any, decay: Any) -> tuple[Floats, Floats]:
    growth = np.logaddexp(0, np.log(decay) + np.log(t))
    early = rate * np.where(decay > 0, growth / decay, t)
    return slope * t * t / 2 + early, np.logaddexp(np.log(slope) + np.log(t), np.log(rate) - growth)


def _uniform(t: Floats, lower: Any, upper: Any) -> tuple[Floats, Floats]:
    cumulative = -np.log1p(-np.clip((t - lower) / (upper - lower), 0, 1))
    return cumulative, np.where(t < lower, -np.inf, cumulative - np.log(upper - lower))


def _gompertz_guesses(hazard: float, spread: float) -> list[list[float]]:
    return [[scale, hazard / np.expm1(1 / scale)] for scale in (max(spread, 0.002), 5 * np.exp(2 * spread))]


SCALE_AND_SHAPE = {"scale": TIME, "shape": NUMBER}

REGULAR = (
    ByHazard("gompertz", _gompertz, SCALE_AND_SHAPE, _gompertz_guesses),
    ByHazard(
        "makeham",
        _makeham,
        SCALE_AND_SHAPE | {"rate": RATE},
        lambda hazard, spread: [
            [scale, shape / 2, hazard / 2]
            for narrowing in (1, 4)
            for scale, shape in _gompertz_guesses(hazard, spread / narrowing)
        ],
        ends={"rate": 0},
    ),
    ByHazard(
        "inverse-gaussian",
        _inverse_gaussian,
        {"mean": TIME, "shape": TIME},
        lambda hazard, spread: [[hazard**-spread, spread**-2], [1, spread**-2]],
        hazard_class="hump",
    ),
    ByHazard(
        "exponential-power",
        _exponential_power,
        SCALE_AND_SHAPE,
        lambda hazard, spread: [[np.log1p(hazard) ** (-2 * spread), 0.5 / spread]],
    ),
    ByHazard(
        "generalised-pareto",
        _generalised_pareto,
        {"scale": TIME, "shape": (IDENTITY, 0)},
        lambda hazard, spread: [[1 / hazard, 0.1], [1 / hazard, 2]],
        # From here down the estimate is not normal, and below -1 the likelihood has no bound (Smith, 1985).
        irregular=lambda theta: theta[1] <= -0.5,
    ),
    ByHazard(
        "muth",
        _muth,
        {"scale": TIME, "shape": (LOGIT, 0)},
        lambda hazard, spread: [[1 / hazard, 0.3], [hazard**-0.5, 0.9]],
        ends={"shape": 1},
    ),
    ByHazard(
        "idb",
        _idb,
        {"slope": (LOG, -2), "rate": RATE, "decay": RATE},
        lambda hazard, spread: [[hazard / 4, hazard * decay, decay] for decay in (1, 10, 100)],
        ends={"slope": 0, "rate": 0, "decay": 0},
    ),
)

# A parameter is an end of the range of lives, where the likelihood peaks at a corner and gives no limits.
STATED_ONLY = (
    ByHazard("pareto", _pareto, SCALE_AND_SHAPE),
    ByHazard("uniform", _uniform, {"lower": TIME, "upper": TIME}, ends={"lower": 0}),
)
