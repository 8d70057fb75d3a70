"""The families by name. Those in SIMPLE have compounds, and are the ones compared when none is named."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from estimators.lifetime.compound import CompetingRisks, LimitedPopulation, Mixture
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.family import Family
from estimators.lifetime.gamma import Gamma
from estimators.lifetime.hazards import REGULAR, STATED_ONLY
from estimators.lifetime.location_scale import (
    LOGISTIC,
    SMALLEST_EXTREME,
    KnownShape,
    LocationScale,
    Lognormal,
)
from estimators.lifetime.three_parameter import WEIBULL_3P

SIMPLE: tuple[Family, ...] = (
    KnownShape("exponential", 1.0),
    KnownShape("rayleigh", 2.0),
    LocationScale("weibull", SMALLEST_EXTREME),
    Lognormal(),
    LocationScale("loglogistic", LOGISTIC),
    Gamma(),
)

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        *SIMPLE,
        *REGULAR,
        WEIBULL_3P,
        *map(LimitedPopulation, SIMPLE),
        *map(Mixture, SIMPLE),
        # The earlier of two lives with the same known shape has that shape too: the causes cannot be split.
        *(CompetingRisks(base) for base in SIMPLE if base.size > 1),
    )
}


def usual_name(written: str) -> str:
    words = str(written).lower().replace("_", " ").replace("generalized", "generalised").split()
    name = "-".join(words).replace("log-", "log")
    return WEIBULL_3P.name if re.fullmatch(r"weibull-?3p?|(3p?|three)(-parameter)?-weibull", name) else name


def find_family(written: str, fitted: bool = True) -> Family:
    """Raises ValueError for an unknown name, or with `fitted` for a family that can only be stated."""
    name, stated_only = usual_name(written), {family.name: family for family in STATED_ONLY}
    if name in stated_only and fitted:
        raise ValueError(
            f"{name} cannot be fitted: a parameter is an end of its range, so the likelihood gives no limits"
        )
    if family := FAMILIES.get(name) or stated_only.get(name):
        return family
    plain = ", ".join(
        family.name for family in (*SIMPLE, *REGULAR, WEIBULL_3P, *(() if fitted else STATED_ONLY))
    )
    raise ValueError(
        f"there is no distribution {name!r}; choose from {plain}, "
        "or forms such as weibull-lfp, weibull-mixture and weibull-competing"
    )


@np.errstate(divide="ignore")
def stated_life(family: Family, parameters: Mapping[str, Any]) -> Distribution:
    """As `Distribution.of`, but raises ValueError for parameters that describe no life."""
    if set(parameters) != set(family.links):
        raise ValueError(f"{family.name} takes the parameters {', '.join(family.links)}; give each by name")
    for name, value in parameters.items():
        lowest, highest = family.links[name].back([-np.inf, np.inf])
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
        if not (lowest < number < highest or number == family.ends.get(name)):
            raise ValueError(f"{name} cannot be {value!r}; give a number between {lowest:g} and {highest:g}")
    if family.name == "uniform" and parameters["lower"] >= parameters["upper"]:
        raise ValueError("lower must be below upper; swap or correct them")
    life = Distribution.of(family, **{name: float(value) for name, value in parameters.items()})
    if not life.cdf(1e300) > 0:
        raise ValueError("with these parameters no unit ever fails; check them")
    return life
