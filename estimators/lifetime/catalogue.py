"""The families by name. A new one is a line in SIMPLE; its compounds, fits and limits follow from that."""

from estimators.lifetime.compound import CompetingRisks, LimitedPopulation, Mixture
from estimators.lifetime.family import Family
from estimators.lifetime.gamma import Gamma
from estimators.lifetime.location_scale import (
    LOGISTIC,
    SMALLEST_EXTREME,
    KnownShape,
    LocationScale,
    Lognormal,
)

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
        *map(LimitedPopulation, SIMPLE),
        *map(Mixture, SIMPLE),
        # The earlier of two lives with the same known shape has that shape too: the causes cannot be split.
        *(CompetingRisks(base) for base in SIMPLE if base.size > 1),
    )
}
