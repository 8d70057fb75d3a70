"""When to replace a part, and how often a repaired one is up. Costs are per unit of time, in the long run."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm
from scipy.special import bdtr, softmax

from estimators.arrays import Floats
from estimators.lifetime import renewal
from estimators.lifetime.distribution import Distribution, checked_life, checked_number, checked_times

# A smaller saving is within the error of the renewal function.
LEAST_SAVING = 1e-6
# Block replacement gains only from the first waves of renewals, which are over after this many mean lives.
LONGEST_BLOCK = 8
MOST_ITEMS = 1000

# From intervals to the failures and the planned replacements per unit of time.
Rates = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Policy:
    """`interval` is None where planned replacement does not pay; the rest is then of replacing on failure."""

    interval: float | None
    cost_rate: float
    saving: float
    """The share of the cost of replacing only on failure that is saved."""
    failure_rate: float
    planned_rate: float
    note: str | None = None

    def availability(self, repair_time: float, planned_time: float = 0.0) -> float:
        """The share of time up, if each failure and each planned replacement stops the part for so long."""
        repair = checked_number("repair_time", repair_time, zero=True)
        planned = checked_number("planned_time", planned_time, zero=True)
        return 1 / (1 + self.failure_rate * repair + self.planned_rate * planned)


def failure_replacement(life: Distribution, failure_cost: float) -> Policy:
    rate = 1 / checked_life("life", life).mean
    return Policy(None, checked_number("failure_cost", failure_cost) * rate, 0.0, rate, 0.0)


def age_replacement(life: Distribution, planned_cost: float, failure_cost: float) -> Policy:
    def rates(age: Floats) -> tuple[Floats, Floats]:
        cycle = life.integrals(life.survival, np.r_[0, age]).cumsum()
        return life.cdf(age) / cycle, life.survival(age) / cycle

    return _renewing(life, planned_cost, failure_cost, rates, np.inf)


def block_replacement(life: Distribution, planned_cost: float, failure_cost: float) -> Policy:
    def rates(interval: Floats) -> tuple[Floats, Floats]:
        return life.renewal_function(interval) / interval, 1 / interval

    return _renewing(life, planned_cost, failure_cost, rates, LONGEST_BLOCK)


def minimal_repair(life: Distribution, planned_cost: float, failure_cost: float) -> Policy:
    """A repair may cost less than a replacement, but replacing on failure is then priced as a planned one."""

    def rates(interval: Floats) -> tuple[Floats, Floats]:
        return life.cumulative_hazard(interval) / interval, 1 / interval

    planned, failure = _costs(planned_cost, failure_cost)
    unplanned = failure_replacement(life, max(planned, failure))
    # Cheap repairs put the best interval far beyond a single life.
    far = life.at_log_odds(np.geomspace(1, 1e6, 60) * max(planned / failure, 1))
    best = _cheapest(
        rates, planned, failure, np.r_[life.knots[0] / 2, life.knots, far[far < 1e300]], unplanned
    )
    if best is None:
        return replace(unplanned, note=_why_not(life))
    if best.saving < 0:
        return replace(best, note="Replacing the part at each failure costs less than repairing it.")
    return best


def _costs(planned_cost: float, failure_cost: float) -> tuple[float, float]:
    return checked_number("planned_cost", planned_cost), checked_number("failure_cost", failure_cost)


def _renewing(
    life: Distribution, planned_cost: float, failure_cost: float, rates: Rates, reach: float
) -> Policy:
    """The best interval up to `reach` mean lives, where a failure also renews the part."""
    planned, failure = _costs(planned_cost, failure_cost)
    unplanned = failure_replacement(life, failure)
    if planned >= failure:
        return replace(unplanned, note="Planned replacement cannot pay: it costs no less than a failure.")
    if np.isfinite(life.mean):
        # Below this interval the planned replacements alone cost more than all the failures did.
        shortest, longest = life.mean * planned / failure, min(reach * life.mean, life.knots[-1])
        even = np.geomspace(shortest / 2, min(LONGEST_BLOCK * life.mean, longest), 200)
        grid = np.r_[even, life.knots[(life.knots > shortest) & (life.knots <= longest)]]
        best = _cheapest(rates, planned, failure, grid, unplanned)
        if best and best.saving > LEAST_SAVING:
            return best
    return replace(unplanned, note=_why_not(life))


def _why_not(life: Distribution) -> str:
    if life.hazard_class in ("constant", "falling"):
        return (
            f"Planned replacement cannot pay: the hazard is {life.hazard_class}, so a new part is no better."
        )
    if np.isinf(life.mean):
        return "Planned replacement cannot pay: the mean life is infinite, so failures die out without it."
    return "Planned replacement does not pay: the hazard rises too little for these costs."


@np.errstate(all="ignore")
def _cheapest(rates: Rates, planned: float, failure: float, grid: Floats, unplanned: Policy) -> Policy | None:
    """The lowest dip of the cost inside the grid, narrowed down to a millionth of the interval."""
    grid = np.unique(grid)
    grid = grid[np.r_[True, grid[1:] > grid[:-1] * (1 + 1e-9)]]
    failures, replacements = rates(grid)
    cost = failure * failures + planned * replacements
    # A cost that only levels off ends in rounding noise, which is no dip.
    rises_again = np.fmax.accumulate(cost[::-1])[::-1][2:] > cost[1:-1] * (1 + 1e-9)
    dips = 1 + np.flatnonzero((cost[1:-1] < cost[:-2]) & (cost[1:-1] <= cost[2:]) & rises_again)
    if not len(dips):
        return None
    at = dips[cost[dips].argmin()]
    while grid[at + 1] > grid[at - 1] * (1 + 1e-6) and cost[at] < np.inf:
        grid = np.geomspace(grid[at - 1], grid[at + 1], 257)
        failures, replacements = rates(grid)
        cost = failure * failures + planned * replacements
        at = 1 + np.nanargmin(cost[1:-1])
    saving = 1 - cost[at] / np.float64(unplanned.cost_rate)
    return Policy(
        float(grid[at]), float(cost[at]), float(saving), float(failures[at]), float(replacements[at])
    )


def availability(
    life: Distribution,
    repair: Distribution,
    at: ArrayLike = np.inf,
    needed: int = 1,
    of: int = 1,
    crews: int | None = None,
) -> Floats:
    """The chance that at least `needed` of `of` items are up. They run on while the system is down."""
    life, repair, t = (
        checked_life("life", life),
        checked_life("repair", repair),
        checked_times("at", at, True),
    )
    crews = of if crews is None else crews
    for name, count in {"of": of, "needed": needed, "crews": crews}.items():
        if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_ITEMS:
            raise ValueError(f"{name} cannot be {count!r}; give a whole number from 1 to {MOST_ITEMS:,}")
    if needed > of:
        raise ValueError(f"needed={needed} is more than the of={of} items; lower it")
    if np.isinf(repair.mean):
        raise ValueError("the mean repair time is infinite; state a repair time that ends")
    if crews < of:
        return _with_queue(life, repair, t, of - needed, of, crews)[()]
    down = renewal.chance_down(life, repair, np.where(np.isinf(t), 0, t))
    return bdtr(of - needed, of, np.where(np.isinf(t), repair.mean / (life.mean + repair.mean), down))


@np.errstate(divide="ignore")
def _with_queue(
    life: Distribution, repair: Distribution, t: Floats, spare: int, of: int, crews: int
) -> Floats:
    """The number of items down is a birth-death process. Its long run depends on the life's mean alone."""
    if repair.hazard_class != "constant":
        raise ValueError("with fewer crews than items the repair time must be exponential; state it so")
    if np.isfinite(t).any() and life.hazard_class != "constant":
        raise ValueError(
            "with fewer crews than items, availability over time needs an exponential life; "
            "leave out `at` for the long run, which holds for any life"
        )
    failures, repairs = (of - np.arange(of)) / life.mean, np.minimum(np.arange(of) + 1, crews) / repair.mean
    long_run = softmax(np.r_[0, np.log(failures / repairs).cumsum()])
    generator = np.diag(failures, 1) + np.diag(repairs, -1)
    generator -= np.diag(generator.sum(axis=1))
    settled = 100 * of * (life.mean + repair.mean)
    states = np.array([expm(generator * time)[0] if time < settled else long_run for time in t.ravel()])
    states = states.reshape(*t.shape, of + 1)
    return states[..., : spare + 1].sum(axis=-1) / states.sum(axis=-1)
