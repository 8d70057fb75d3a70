"""The mean cost of a claim: a level for each product and mode, log-linear in date and age.

The trends come from the logs of the costs, which a few huge claims cannot sway. The level comes from the
costs themselves, because those claims have to be paid too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from itertools import product

import numpy as np
from scipy import special

from estimators.arrays import Floats, Ints, ratio, totals

# Standard deviations that a trend may have, with their chances: by date (a year) and by age, first for the
# whole fleet and then for one product's mode. A trend that may well be 0 is not chased.
_FLEET_TRENDS = (((0.0, 0.65), (0.05, 0.33), (0.25, 0.02)), ((0.0, 0.8), (0.3, 0.2)))
_OWN_TRENDS = (((0.0, 0.9), (0.04, 0.08), (0.15, 0.02)), ((0.0, 0.85), (0.15, 0.1), (0.6, 0.05)))
# An estimated trend beyond these is more likely one jump in prices, which should not be compounded.
_PROJECTED_TREND = (np.log(0.85), np.log(1.3))
_POOLED_CLAIMS = 10.0  # the weight of all modes' spread of costs in one mode's
# Relative variances of the mean cost: between products for one mode, and between modes.
_BETWEEN_PRODUCTS, _BETWEEN_MODES = 0.3**2, 1.0


@dataclass(frozen=True, eq=False)
class Costs:
    """One product's claims rows, outside bursts."""

    mode: Ints
    years: Floats  # from as_of to the failure; negative
    age: Floats  # in months
    cost: Floats  # of each claim of the row
    claims: Floats


@dataclass(frozen=True, eq=False)
class Prices:
    """Arrays have a row for each mode; pairs are for date and age."""

    level: Floats  # the mean cost at `centre`
    size: Floats  # the same if credits were charges
    square: Floats  # the mean square
    level_variance: Floats
    centre: Floats  # (modes, 2)
    trends: Floats  # (modes, 2)
    own_covariance: Floats  # (modes, 2, 2): of the trends
    fleet_errors: Floats  # (modes, 2, 2 draws): the errors of the trends that all products share
    inflation: Floats  # the date trend from as_of on

    def by_age(self, ages: Floats) -> tuple[Floats, Floats]:
        """(modes, ages): the factor on the level, and its log's derivative by the trend."""
        away = _age_scale(ages) - self.centre[:, 1:]
        return np.exp(self.trends[:, 1:] * away), away

    def by_date(self, years: Floats, stated: bool) -> tuple[Floats, Floats]:
        past, ahead = np.minimum(years, 0) - self.centre[:, :1], np.maximum(years, 0)
        return np.exp(self.trends[:, :1] * past + self.inflation[:, None] * ahead), past + ahead * (
            not stated
        )


@dataclass(frozen=True)
class Inflation:
    """The whole fleet's yearly change in log price, as estimated."""

    trend: float
    error: float


def fit_prices(
    costs_of: Callable[[int], Costs], modes: Sequence[Ints], stated_inflation: float | None
) -> tuple[list[Prices], Inflation]:
    """`modes` numbers each product's modes alike. Only one product's costs are held at a time."""
    mode, sizes = np.concatenate(modes), [len(each) for each in modes]
    sums = np.concatenate([_log_sums(costs_of(index), size) for index, size in enumerate(sizes)])
    trends, own_covariance, fleet_errors, inflation = _trends(sums)
    centre = ratio(sums[:, 0, 1:3], sums[:, 0, :1])
    rows = np.split(np.arange(len(mode)), np.cumsum(sizes)[:-1])
    moments = np.hstack([_moments(costs_of(index), centre[at], trends[at]) for index, at in enumerate(rows)])
    level, size, square, level_variance = _levels(moments, mode, np.repeat(np.arange(len(sizes)), sizes))
    ahead = trends[:, 0].clip(*_PROJECTED_TREND)
    if stated_inflation is not None:
        ahead = np.full(len(mode), np.log1p(stated_inflation))
    whole = Prices(level, size, square, level_variance, centre, trends, own_covariance, fleet_errors, ahead)
    return [Prices(*(getattr(whole, each.name)[at] for each in fields(Prices))) for at in rows], inflation


def _age_scale(months: Floats) -> Floats:
    return np.log1p(months / 12)


def _log_sums(costs: Costs, modes: int) -> Floats:
    """(modes, 4, 4): the sums of products of 1, date, age and log cost, over the charges."""
    charged = costs.cost > 0
    values: list[Floats | float] = [
        1.0,
        costs.years,
        _age_scale(costs.age),
        np.log(np.where(charged, costs.cost, 1.0)),
    ]
    sums = np.zeros((modes, 4, 4))
    for i in range(4):
        weighted = costs.claims * charged * values[i]
        for j in range(i, 4):
            sums[:, i, j] = sums[:, j, i] = totals(costs.mode, weighted * values[j], modes)
    return sums


def _trends(sums: Floats) -> tuple[Floats, Floats, Floats, Inflation]:
    """Averages over the priors, each weighted by its evidence."""
    count = sums[:, 0, 0]
    about_mean = sums[:, 1:, 1:] - ratio(sums[:, 1:, :1] * sums[:, :1, 1:], count[:, None, None])
    squares, crossed = about_mean[:, :2, :2], about_mean[:, :2, 2]
    explained = np.vecdot(crossed, np.matvec(np.linalg.inv(squares + 1e-3 * np.eye(2)), crossed))
    left, freedom = np.maximum(about_mean[:, 2, 2] - explained, 0) * (count > 3), np.maximum(count - 3, 0)
    pooled = (left.sum() + 0.5) / (freedom.sum() + 1)
    noise = (left + _POOLED_CLAIMS * pooled) / (freedom + _POOLED_CLAIMS)
    information, pull = squares / noise[:, None, None], crossed / noise[:, None]

    found = []
    for (date, first), (age, second) in product(*_OWN_TRENDS):
        own = np.array([date, age]) ** 2
        spread = np.eye(2) + own[:, None] * information
        follows = np.linalg.inv(spread)  # how a row's trends follow the fleet's
        covariance = follows * own
        alone = np.matvec(covariance, pull)
        fit = (np.vecdot(alone, pull).sum() - np.linalg.slogdet(spread)[1].sum()) / 2 + np.log(first * second)
        known, drawn = (information @ follows).sum(axis=0), np.vecmat(pull, follows).sum(axis=0)
        for (date, first), (age, second) in product(*_FLEET_TRENDS):
            shared = np.array([date, age]) ** 2
            spread = np.eye(2) + shared[:, None] * known
            error = np.linalg.inv(spread) * shared
            fleet = error @ drawn
            evidence = fit + (fleet @ drawn - np.linalg.slogdet(spread)[1]) / 2 + np.log(first * second)
            found.append((evidence, fleet, error + np.outer(fleet, fleet), follows, alone, covariance))
    evidences, *parts = (np.array(each) for each in zip(*found, strict=True))
    weights = special.softmax(evidences)
    fleet, square, follows, alone, covariance = (np.tensordot(weights, each, 1) for each in parts)
    trends = np.tensordot(weights, np.matvec(parts[2], parts[0][:, None]) + parts[3], 1)
    covariance += np.einsum("w,wri,wrj->rij", weights, parts[3] - alone, parts[3] - alone)
    sizes, directions = np.linalg.eigh(square - np.outer(fleet, fleet))
    root = directions * np.sqrt(sizes.clip(0))
    return trends, covariance, follows @ root, Inflation(float(fleet[0]), float(np.hypot(*root[0])))


def _moments(costs: Costs, centre: Floats, trends: Floats) -> Floats:
    """By mode, less the trends: the claims, the sums of cost, size and square, and the largest size."""
    at_zero, modes = np.vecdot(centre, trends), len(centre)
    logs = trends[costs.mode, 0] * costs.years + trends[costs.mode, 1] * _age_scale(costs.age)
    cost = costs.cost * np.exp(at_zero[costs.mode] - logs)
    largest = np.zeros(modes)
    np.maximum.at(largest, costs.mode, np.abs(cost))
    amounts = (1.0, cost, np.abs(cost), cost**2)
    return np.array([*(totals(costs.mode, costs.claims * each, modes) for each in amounts), largest])


def _levels(moments: Floats, mode: Ints, owner: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    count, total, sizes, squares, largest = moments
    own = ratio(np.array([total, sizes]), count)
    # A sample from a heavy tail mostly lacks the claims that make the variance, so its largest counts twice.
    scatter = np.maximum(squares - count * own[0] ** 2, 0) + (largest - own[1]) ** 2
    scatter, freedom = ratio(scatter, own[1] ** 2), np.maximum(count - 1, 0)
    pooled = (scatter.sum() + 0.5) / (freedom.sum() + 1)
    spread = (scatter + _POOLED_CLAIMS * pooled) / (freedom + _POOLED_CLAIMS)

    # The prior is the mode's mean in other products, or else that of the product, or else the fleet's.
    sums = np.array([count, total, sizes])
    of_mode, of_product = (
        np.array([totals(key, x, key.max() + 1)[key] for x in sums]) for key in (mode, owner)
    )
    lent = (of_mode - sums)[0] > 0.5
    others = np.where(
        lent, of_mode - sums, np.where(of_product[0] > 0, of_product, sums.sum(axis=1, keepdims=True))
    )
    prior = ratio(others[1:], others[0])
    between = np.where(lent, _BETWEEN_PRODUCTS + ratio(spread, others[0]), _BETWEEN_MODES)
    # A mean far from the prior shows that the prior does not fit.
    between = between + (np.log(np.maximum(ratio(own[1], prior[1]), 1e-3)) * (count > 0)) ** 2
    credibility = count * between / (count * between + spread)
    level, size = credibility * own + (1 - credibility) * prior
    return level, size, level**2 + spread * size**2, (1 - credibility) * between * size**2
