"""The mean cost of a claim: a level for each product and mode, times the cost terms of `terms.py`.

The terms are fitted to the log of each claim's cost as first booked, which neither a few huge claims nor late
credits can sway. The level comes from the costs themselves, developed for the credits still to come, because
those are what is paid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio, totals
from estimators.rates.layout import Layout
from estimators.rates.solver import Design, Posterior, Priors, solve
from estimators.rates.terms import COST_TERMS, Axes, cost_age, production_years
from estimators.triangle import Claims, Triangle

_ROUNDS = 10
_POOLED_CLAIMS = 10.0  # the weight of all modes' spread of costs in one mode's
_LEAST_LOG_VARIANCE = 0.01**2
# Relative variances of the mean cost: between products for one mode, and between modes.
_BETWEEN_PRODUCTS, _BETWEEN_MODES = 0.3**2, 1.0


@dataclass(frozen=True, eq=False)
class Development:
    """How a claim's cost changes after its report, through credits and adjustments."""

    remaining: Floats  # by ticks since the report: the change still to come, over the cost as first booked
    relative_variance: float  # of those changes

    @classmethod
    def of(cls, claims: Claims, now: int) -> "Development":
        """The change at each delay is set against the claims that are old enough to have shown it."""
        changed = np.flatnonzero(claims.adjustment)
        if not len(changed):
            return cls(np.zeros(1), 0.0)
        amounts, waited = (claims.adjustment * claims.count)[changed], now - claims.reported
        first = totals(waited, np.abs(claims.cost - claims.adjustment) * claims.count, 0)
        by_delay = totals((claims.adjusted - claims.reported)[changed].clip(0), amounts, len(first))
        # A delay that few claims have had room for must not rescale them all.
        old_enough = np.maximum(first[::-1].cumsum()[::-1], 0.1 * first.sum())
        beyond = np.append(ratio(by_delay, old_enough)[:0:-1].cumsum()[::-1], 0.0)
        return cls(beyond, float(ratio(amounts @ amounts, np.abs(amounts).sum() ** 2)))

    def to_come(self, claims: Claims, now: int) -> Floats:
        """For each claim of each row."""
        remaining = self.remaining.take(now - claims.reported, mode="clip")
        return np.abs(claims.cost - claims.adjustment) * remaining - claims.cost * claims.write_down


@dataclass(frozen=True, eq=False)
class Prices:
    """Of one product. The first four have an entry for each of its modes."""

    level: Floats  # the mean cost where the terms are 0
    size: Floats  # the same, of the absolute amounts
    square: Floats  # the mean square
    level_variance: Floats
    rows: slice  # its rows in the posterior
    centre: Floats  # (rows, margins of the cost terms): the mean place of the claims that gave the level
    in_bursts: Floats  # (rows,): the cost of the latest claims beyond the usual rate, over the usual cost


@dataclass(frozen=True, eq=False)
class CostFit:
    months: Ints  # the calendar axis of the cost terms
    posterior: Posterior
    logs: Floats  # (rows of all products, margins)
    shared_covariance: Floats
    stated_inflation: float | None
    development: Development
    products: Sequence[Prices]

    def places(self, axes: Axes) -> Floats:
        return _places(axes, self.months, self.stated_inflation is not None)

    def factor_logs(self, prices: Prices, axes: Axes) -> Floats:
        """(rows, margins of the rate model): the log of the factor on the level."""
        logs = self.logs[prices.rows] @ self.places(axes).T
        if self.stated_inflation is not None:
            logs[:, -len(axes.months) :] += np.log1p(self.stated_inflation) * _years_ahead(axes, self.months)
        return logs

    def inflation(self, prices: Prices) -> Floats:
        """(rows,): the yearly rise in log price that is projected."""
        (column,) = np.flatnonzero(self.posterior.design.columns("inflation"))
        estimated = (
            self.posterior.coefficients[1:, column][prices.rows] + self.posterior.coefficients[0, column]
        )
        return estimated if self.stated_inflation is None else 0 * estimated + np.log1p(self.stated_inflation)


def _years_ahead(axes: Axes, months: Ints) -> Floats:
    return (axes.months - months[_past(months) - 1]).clip(0) / 12


def _past(months: Ints) -> int:
    return int(np.searchsorted(months, 0, side="right"))


def _places(axes: Axes, months: Ints, stated: bool = False) -> Floats:
    """(margins of the rate model, margins of the cost terms). Under stated inflation, all months to come have
    today's place."""
    ages, batches, periods = axes.sizes
    found = np.zeros((ages + batches + periods, 2 + len(months)))
    found[:ages, 0], found[ages : ages + batches, 1] = cost_age(axes.ages), production_years(axes)[:, 0]
    month = np.searchsorted(months, axes.months).clip(max=_past(months) - 1 if stated else len(months) - 1)
    found[ages + batches + np.arange(periods), 2 + month] = 1
    return found


def fit_costs(
    parts: Sequence[Triangle],
    layouts: Sequence[Layout],
    shares: Sequence[Floats],
    development: Development,
    stated_inflation: float | None,
) -> CostFit:
    """`shares` gives, for each product's (rows, cells on file), how far its claims count as usual ones.

    One product's claims are worked at a time, since there may be tens of millions.
    """
    months = np.unique(np.concatenate([[0], *(each.axes.months for each in layouts)]))
    # In a back-test the months since the cut count as past, and have no claims.
    axes = Axes(np.ones(1), np.zeros(0, dtype=np.int64), 0, months, np.ones(len(months)), _past(months), 0)
    design = Design.of(COST_TERMS, axes)
    sums = [_log_sums(*each, months) for each in zip(parts, layouts, shares, strict=True)]
    information, pull, squares, freedom, centre = (np.concatenate(each) for each in zip(*sums, strict=True))
    pooled = (squares.sum() + 0.5) / (freedom.sum() + 1)
    noise = np.maximum((squares + _POOLED_CLAIMS * pooled) / (freedom + _POOLED_CLAIMS), _LEAST_LOG_VARIANCE)
    noise *= np.concatenate([each.clustering[1:] for each in layouts])
    information, pull = (
        information[:, : design.seen, : design.seen] / noise[:, None, None],
        pull[:, : design.seen],
    )
    pull = pull / noise[:, None]

    def likelihood(logs: Floats) -> tuple[Floats, Floats, float]:
        return pull - np.matvec(information, logs), information, 0.0

    priors = Priors.of(COST_TERMS, design, ["own"] * len(noise))
    posterior = solve(likelihood, design, priors, np.zeros(pull.shape), _ROUNDS)
    logs = posterior.logs()
    spans = [slice(*each) for each in pairwise(accumulate((each.rows for each in layouts), initial=0))]
    found = [
        _moments(part, layout, share, logs[span] @ _places(layout.axes, months).T, development)
        for part, layout, share, span in zip(parts, layouts, shares, spans, strict=True)
    ]
    sizes = [len(each.mix.modes) for each in layouts]
    modes, owner = (
        np.concatenate([each.mix.modes for each in layouts]),
        np.repeat(np.arange(len(sizes)), sizes),
    )
    levels = np.split(
        _levels(np.hstack([each for each, _ in found]), modes, owner), np.cumsum(sizes)[:-1], axis=1
    )
    products = [
        Prices(own[0], own[1], own[2], own[3], span, centre[span], in_bursts)
        for own, span, (_, in_bursts) in zip(levels, spans, found, strict=True)
    ]
    return CostFit(
        months, posterior, logs, posterior.shared_covariance, stated_inflation, development, products
    )


def _log_sums(part: Triangle, layout: Layout, share: Floats, months: Ints) -> tuple[Floats, ...]:
    """For each row, about its modes' means: the information and score of the cost terms at a variance of 1,
    the sum of squares and its degrees of freedom; and the mean place of the claims."""
    claims, placed, cells, modes = part.claims, layout.place(part), layout.on_file, len(layout.row_of)
    row, cell, first = layout.row_of[placed.mode], cells.of_claims(placed), claims.cost - claims.adjustment
    weight = claims.count * np.pad(share, ((0, 0), (0, 1)))[row, cell] * (first > 0)
    count, logs = totals(placed.mode, weight, modes), np.log(np.where(first > 0, first, 1.0))
    logs -= ratio(totals(placed.mode, weight * logs, modes), count)[placed.mode]
    places, shape = _places(layout.axes, months), (layout.rows, len(cells.age) + 1)
    weights, sums = (counted(shape, (row, cell), each)[:, :-1] for each in (weight, weight * logs))
    seen = places[: sum(cells.sizes)]
    information = seen.T @ cells.crossed(weights) @ seen

    starts, by_mode = np.cumsum([0, *layout.axes.sizes]), np.zeros((modes, places.shape[1]))
    for axis, place in enumerate((placed.age, placed.batch, placed.period)):
        own = places[starts[axis] : starts[axis + 1]]
        by_mode += counted((modes, len(own)), (placed.mode, place), weight) @ own
    for each in range(layout.rows):
        members = layout.row_of == each
        information[each] -= by_mode[members].T @ ratio(by_mode[members], count[members, None])
    squares, freedom = (
        totals(row, weight * logs**2, layout.rows),
        totals(layout.row_of, (count - 1).clip(0), 0),
    )
    centre = ratio(cells.margins(weights) @ seen, weights.sum(axis=1, keepdims=True))
    return information, cells.margins(sums) @ seen, squares, freedom, centre


def _moments(
    part: Triangle, layout: Layout, share: Floats, logs: Floats, development: Development
) -> tuple[Floats, Floats]:
    """By mode, without the terms: the claims, the sums of cost, size and square, and the largest size. Also
    returns `Prices.in_bursts`."""
    claims, placed, modes = part.claims, layout.place(part), len(layout.row_of)
    row, (ages, batches, _) = layout.row_of[placed.mode], layout.axes.sizes
    usual = np.pad(share, ((0, 0), (0, 1)), constant_values=1)[row, layout.on_file.of_claims(placed)]
    factor = (
        logs[row, placed.age] + logs[row, ages + placed.batch] + logs[row, ages + batches + placed.period]
    )
    cost = (claims.cost + development.to_come(claims, part.now)) * np.exp(-factor)
    # A mode that has had nothing but a burst still has a price.
    weight, largest = claims.count * np.maximum(usual, 1e-3), np.zeros(modes)
    np.maximum.at(largest, placed.mode, np.abs(cost) * usual)
    sums = np.array(
        [totals(placed.mode, weight * each, modes) for each in (1.0, cost, np.abs(cost), cost**2)]
    )
    beyond = claims.count * (1 - usual) * (placed.period >= layout.grid.timeline.first_open)
    mean = ratio(sums[1], sums[0])[placed.mode]
    prior = totals(row, np.abs(mean), layout.rows) / np.maximum(np.bincount(row, minlength=layout.rows), 1)
    paid, due = (totals(row, beyond * each, layout.rows) + 3 * prior for each in (cost, mean))
    return np.vstack([sums, largest]), np.where(due > 0, ratio(paid, due), 1.0).clip(0, 100)


def _levels(moments: Floats, mode: Ints, owner: Ints) -> Floats:
    """(4, pairs of product and mode): the first four fields of `Prices`."""
    count, total, sizes, squares, largest = moments
    own = ratio(np.array([total, sizes]), count)
    # A sample from a heavy tail mostly lacks the claims that make the variance, so its largest counts twice.
    variation = np.maximum(squares - count * own[0] ** 2, 0) + (largest - own[1]) ** 2
    variation, freedom = ratio(variation, own[1] ** 2), np.maximum(count - 1, 0)
    pooled = (variation.sum() + 0.5) / (freedom.sum() + 1)
    spread = (variation + _POOLED_CLAIMS * pooled) / (freedom + _POOLED_CLAIMS)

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
    return np.array([level, size, level**2 + spread * size**2, (1 - credibility) * between * size**2])
