"""What readings say about usage: whether it slows with age, and who is missing from service visits."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Floats
from estimators.joint.usage import clock
from estimators.usage import UsageRates

_LEAST_READINGS = 30
# Units less likely than this to have come in are too few to stand for their like. A fitted family does.
_LEAST_CHANCE = 0.15
# Owners keep to a service interval only roughly: the standard deviation of its logarithm.
_PUNCTUALITY = 0.1
# Rates to this Box-Cox power are normal: 0 is lognormal, a third is near gamma. A lower tail that is not seen
# could be either.
_USUAL_POWER, _POWER_SD = 0.15, 0.15
_LEVELS = special.ndtri((np.arange(1000) + 0.5) / 1000)


@dataclass(frozen=True)
class Decline:
    """Of the logarithm of the usage rate, per unit of age."""

    value: float
    se: float


def estimate_decline(usage: Floats, age: Floats) -> Decline | None:
    """The decline at which older respondents were, when new, used like younger ones. None if ages are alike.

    Ranks are compared, so that an idle unit or a mistyped reading has no more say than any other.
    """
    usage, age = usage[usage > 0], age[usage > 0]
    if len(age) < _LEAST_READINGS or age.std() < 0.05 * age.mean():
        return None
    centred = age - age.mean()
    # The normal score of each whole and half rank. Equal rates share the one in their middle.
    by_rank = special.ndtri(np.arange(2 * len(age)) / 2 / len(age))

    def trend(decline: float) -> float:
        """In standard errors. It rises with the decline."""
        rates = usage / clock(age, 1.0, decline) if decline > 0 else usage / age * np.exp(decline * age / 2)
        order = rates.argsort()
        starts = np.flatnonzero(np.concatenate([[True], rates[order[1:]] != rates[order[:-1]], [True]]))
        scores = by_rank[starts[:-1] + starts[1:]].repeat(starts[1:] - starts[:-1])
        return float(centred[order] @ scores / np.sqrt(centred @ centred))

    def where_trend_is(target: float) -> float:
        low, width = -3 / age.mean(), 6 / age.mean()
        for _ in range(16):
            width /= 2
            low += width * (trend(low + width) < target)
        return float(low)

    return Decline(where_trend_is(0), (where_trend_is(1) - where_trend_is(-1)) / 2)


def decline_within_units(
    usage: Floats, age: Floats, earlier_usage: Floats, earlier_age: Floats
) -> Decline | None:
    """From the units that were read twice. Far more precise, and true whoever chose to respond."""
    apart = (age >= 1.25 * earlier_age) & (earlier_usage > 0) & (usage >= earlier_usage)
    if apart.sum() < _LEAST_READINGS:
        return None
    growth, age, earlier_age = usage[apart] / earlier_usage[apart], age[apart], earlier_age[apart]
    own, width = -3 / age * (1 + 1e-7), 6 / age
    for _ in range(20):
        width = width / 2
        middle = own + width
        own = np.where(np.expm1(-middle * age) / np.expm1(-middle * earlier_age) > growth, middle, own)
    own, weights = own.clip(*np.quantile(own, [0.05, 0.95])), (age - earlier_age) / (age - earlier_age).sum()
    value = float(weights @ own)
    return Decline(value, float(np.linalg.norm(weights * (own - value))) / 0.9)


@dataclass(frozen=True, eq=False)
class ServiceSchedule:
    """A unit comes in after so much usage or so many ticks, whichever is first, and at each multiple."""

    usage: float  # may be infinite
    age: float  # likewise
    units_by_age: Floats  # in service now, by ticks since sale
    every_visit: bool  # a unit is among the readings once for each of its visits

    def readings_per_unit(self, rates: Floats, decline: float) -> Floats:
        """The mean number of readings that units with these rates when new have given so far."""
        ages = np.flatnonzero(self.units_by_age)
        shares = np.cumsum(self.units_by_age[ages]) / self.units_by_age.sum()
        age = ages[np.searchsorted(shares, (np.arange(200) + 0.5) / 200)].astype(float) + 0.5
        points = np.geomspace(max(rates.min(), rates.max() * 1e-4), rates.max(), 200)
        due = np.maximum(points[:, None] * clock(age, 1.0, decline) / self.usage, age / self.age)
        visits = special.ndtr(np.log(np.maximum(due, 1e-300)) / _PUNCTUALITY)
        if self.every_visit:
            visits += np.maximum(due - 1.5, 0)
        return np.interp(rates, points, visits.mean(axis=1))


@dataclass(frozen=True, eq=False)
class FleetRates:
    usage: UsageRates
    unseen_share: float  # of the fleet: too lightly used to have come in, and taken from a fitted family
    alternatives: list[UsageRates]  # with the unseen part moved by its errors


def rates_from_visits(source: str, rates: Floats, schedule: ServiceSchedule, decline: float) -> FleetRates:
    """Each reading is weighted by the inverse of its chance of having been taken by now."""
    rates = np.sort(rates)
    chance = np.maximum(schedule.readings_per_unit(rates, decline), 1e-12)
    # Where nobody is due yet, the schedule cannot be right, and there is nothing to tell units apart by.
    enough = min(_LEAST_CHANCE, chance.max() / 2)
    seen = chance >= enough
    weights = 1 / chance[seen]
    effective = max(int(weights.sum() ** 2 / (weights @ weights)), 2)
    kept = _grouped(rates[seen], weights / weights.sum())
    idle_chance = schedule.readings_per_unit(np.array([1e-4, 1]) * max(rates[-1], 1e-300), decline)[0]
    if idle_chance >= enough or seen.sum() < _LEAST_READINGS or rates[seen][0] >= rates[-1]:
        return FleetRates(UsageRates(source, *kept, effective), 0.0, [])

    def completed(parameters: Floats) -> tuple[UsageRates, float]:
        family = typical * _box_cox_quantiles(parameters)
        unseen = family[(schedule.readings_per_unit(family, decline) < enough) & (family < kept[0][0])][:-1]
        share = len(unseen) / len(family)
        shares = np.concatenate([np.full(len(unseen), 1 / len(family)), kept[1] * (1 - share)])
        return UsageRates(source, np.concatenate([unseen, kept[0]]), shares, effective), share

    typical = float(np.median(rates[seen]))
    fitted = rates[seen & (rates > 0)] / typical
    grid = np.geomspace(max(rates[seen][0], typical / 100) / typical, fitted.max() * 3, 400)
    best, errors = _fit_selected(fitted, grid, schedule.readings_per_unit(grid * typical, decline))
    usage, unseen_share = completed(best)
    return FleetRates(usage, unseen_share, [completed(best + error)[0] for error in errors])


def _grouped(rates: Floats, shares: Floats, groups: int = 1000) -> tuple[Floats, Floats]:
    starts = np.unique(np.arange(groups) * len(rates) // groups)
    sums = np.add.reduceat(shares, starts)
    return np.add.reduceat(rates * shares, starts) / sums, sums


def _box_cox_quantiles(parameters: Floats) -> Floats:
    centre, log_spread, power = parameters
    rates = special.inv_boxcox(centre + np.exp(log_spread) * _LEVELS, power)
    return np.where(np.isfinite(rates), rates, np.where(_LEVELS < 0, 0.0, np.nanmax(rates)))


def _fit_selected(rates: Floats, grid: Floats, chance: Floats) -> tuple[Floats, list[Floats]]:
    """The Box-Cox normal of which a selection by `chance` leaves these rates, and its independent errors."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    rates = np.quantile(rates, (np.arange(500) + 0.5) / 500) if (size := len(rates)) > 500 else rates
    steps = np.gradient(grid)
    steps[0] /= 2

    def misfit(parameters: Floats) -> float:
        centre, log_spread, power = parameters

        def log_density(values: Floats) -> Floats:
            z = (special.boxcox(values, power) - centre) / np.exp(log_spread)
            return (power - 1) * np.log(values) - z**2 / 2

        selected = special.logsumexp(log_density(grid), b=chance * steps)
        prior = ((power - _USUAL_POWER) / _POWER_SD) ** 2 + centre**2 + (log_spread + 0.7) ** 2 / 0.25
        return float(size * (selected - log_density(rates).mean()) + prior / 2)

    best = minimize(misfit, [0.0, -0.7, _USUAL_POWER], method="BFGS").x
    moves = 1e-3 * np.eye(3)
    curvature = [
        [
            misfit(best + a + b) - misfit(best + a - b) - misfit(best - a + b) + misfit(best - a - b)
            for b in moves
        ]
        for a in moves
    ]
    precisions, directions = np.linalg.eigh(np.array(curvature) / 4e-6)
    # The best determined direction hardly moves the unseen part.
    return best, list((directions / np.sqrt(np.maximum(precisions, 1))).T[:2])
