"""Maximum-likelihood fits, or the reason why there is none."""

from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Floats
from estimators.lifetime.distribution import Distribution
from estimators.lifetime.family import Family
from estimators.lifetime.life_table import LifeTable
from estimators.lifetime.likelihood import LifeTableLikelihood
from estimators.lifetime.location_scale import SMALLEST_EXTREME, LocationScale
from estimators.lifetime.optimise import Maximum, Objective, climb, confirm
from estimators.lifetime.three_parameter import WEIBULL_3P, from_shape_one, location_profile

# Log-likelihoods closer than this are the same.
TIE = 1e-6


@dataclass(frozen=True)
class Fit:
    """`theta` holds the family's own entries, then one effect per covariate."""

    family: Family
    theta: Floats
    origin: float
    covariance: Floats
    log_likelihood: float
    objective: Objective | None = None
    """The log-likelihood up to a constant, where likelihood-ratio limits follow from it."""
    covariate_unit: Floats = field(default_factory=lambda: np.empty(0))
    """An effect in `theta` is the change in log life over this much of its covariate."""
    baseline: Floats = field(default_factory=lambda: np.empty(0))
    """The standardised covariates of the units that the parameters and the distribution describe."""

    @property
    def aic(self) -> float:
        return 2 * (len(self.theta) - self.log_likelihood)

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The family's entries and the baseline's origin, for one `theta` or for one per column."""
        return theta[: self.family.size], self.origin + self.baseline @ theta[self.family.size :]

    @property
    def distribution(self) -> Distribution:
        own, origin = self.split(self.theta)
        return Distribution(self.family, own, float(origin))

    @property
    def parameters(self) -> dict[str, float]:
        return self.distribution.parameters


@dataclass(frozen=True)
class NoFit:
    """The data do not single out one member of the model."""

    code: str
    reason: str


NO_FAILURES = NoFit("no_failures", "no unit failed, so the likelihood rises without end as life lengthens")
ONE_TIME = NoFit(
    "single_failure_time",
    "one and the same life fits every observation, so the data say nothing about how much lives vary",
)
NO_OPTIMUM = NoFit(
    "no_optimum",
    "the likelihood has no single highest point: it is flat, or keeps rising as a parameter nears a limit",
)
NO_LOCATION = NoFit(
    "no_location",
    "the likelihood falls as the location rises from 0, so the data show no age free of failures. Fit the "
    "plain weibull",
)
COLLINEAR = NoFit("collinear", "a covariate is constant or follows from the others, so its effect is unknown")


def collinear(covariates: Floats) -> bool:
    ranges = np.ptp(covariates, axis=0)
    if not ranges.all():
        return True
    centred = (covariates - covariates.mean(axis=0)) / ranges
    return bool(ranges.size) and np.linalg.matrix_rank(centred, rtol=1e-9) < ranges.size


@np.errstate(all="ignore")
def search(
    objective: Objective, family: Family, failed: float, spread: float, effects: int = 0
) -> Maximum | None:
    """The highest maximum from the family's starts; None if a point that is no maximum is higher still."""
    starts = family.starts(min(max(failed, 1e-12), 0.99), spread)
    ends = [climb(objective, np.r_[start, np.zeros(effects)]) for start in starts]
    ends = [end for end in ends if not family.is_spike(end.theta, spread)]
    highest = max((end.value for end in ends), default=np.inf)
    peaks = [end for end in ends if end.covariance is not None and end.value > highest - TIE]
    if not peaks:
        return None
    best = max(peaks, key=lambda end: end.value)
    if family.simpler:
        best = climb(objective, family.canonical(best.theta))
    return confirm(objective, best)


def beats_simpler(fit: Fit, simpler: Fit | NoFit) -> Fit | NoFit:
    """A compound that does no better than the family it contains sits at a false optimum."""
    if isinstance(simpler, Fit) and fit.log_likelihood < simpler.log_likelihood + TIE:
        return NoFit("no_optimum", f"the plain {simpler.family.name} distribution fits as well or better")
    return fit


@np.errstate(all="ignore")
def _search_locations(likelihood: LifeTableLikelihood, first: float, spread: float) -> Maximum | NoFit | None:
    """The three-parameter Weibull's highest peak between a location of 0 and the `first` failure."""
    plain = fit_life_table(likelihood.table, LocationScale("weibull", SMALLEST_EXTREME))
    if isinstance(plain, NoFit):
        return plain
    start = np.array(plain.family.linked(plain.theta, plain.origin - likelihood.origin))
    profile = location_profile(likelihood, start, first / np.exp(likelihood.origin), spread)
    values = np.array([point.value for point in profile])
    peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1
    if len(peaks) and values[peaks].max() > values[0] + TIE:
        return confirm(likelihood, climb(likelihood, profile[peaks[values[peaks].argmax()]].theta))
    if values[1] < values[0]:
        return NO_LOCATION
    if likelihood.table.exact[likelihood.table.upper == first].any():
        return NoFit(
            "unbounded_likelihood",
            f"the likelihood has no maximum: it grows without bound as the location nears the first failure, "
            f"at {first:.6g}, and the shape falls below 1. Fit the plain weibull, or give the times as "
            "intervals",
        )
    return None


def fit_life_table(table: LifeTable, family: Family, baseline: Floats | None = None) -> Fit | NoFit:
    """Covariates act by accelerated life. The parameters describe units at `baseline` (default: zeros)."""
    if table.failures == 0:
        return NO_FAILURES
    if collinear(table.covariates):
        return COLLINEAR
    latest, earliest = table.lower.max(), table.upper[table.failed].min()
    if family.size > 1 and latest <= earliest:
        return ONE_TIME
    likelihood = LifeTableLikelihood(table, family)
    # Wide enough that no observation is so far out at the start that its probability underflows.
    reach = abs(np.log(max(latest, earliest)) - likelihood.origin) / 10
    spread = max(likelihood.failure_spread, reach) or 1.0
    effects = table.covariates.shape[1]
    if family is WEIBULL_3P:
        found = _search_locations(likelihood, earliest, spread)
    else:
        found = search(likelihood, family, table.failures / table.units, spread, effects)
    if isinstance(found, NoFit):
        return found
    if found is None or found.covariance is None:
        return NO_OPTIMUM
    fit = Fit(
        family,
        found.theta,
        likelihood.origin,
        found.covariance,
        found.value + likelihood.constant,
        from_shape_one(likelihood) if family is WEIBULL_3P and found.theta[1] > 0 else likelihood,
        likelihood.unit,
        ((0.0 if baseline is None else baseline) - likelihood.centre) / likelihood.unit,
    )
    return beats_simpler(fit, fit_life_table(table, family.simpler)) if family.simpler else fit
