"""Claims and cost to come, with each part of their variance, in a form that adds over products.

A target is a sum of claims to come, such as those of one reporting month or of one batch. Errors of the
parameters reach it by the delta method. Rows are the total of all modes and then each mode.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from estimators.arrays import Bools, Floats, Ints, ratio
from estimators.forecast.cells import Expected
from estimators.forecast.costs import Prices
from estimators.forecast.posterior import Block
from estimators.forecast.rates import RateFit


@dataclass(frozen=True, eq=False)
class Layer:
    """Some exposure whose claims are still to be reported, and the targets that it counts towards."""

    exposure: Floats  # (covers, the last so many batches, the last so many months, cells)
    by_month: Floats  # (those months, targets)
    by_batch: Floats | None = None  # (all batches, targets)


@dataclass(frozen=True, eq=False)
class OffsetError:
    """Independent errors of the log exposure along one axis, as (modes or 1, places, draws)."""

    axis: slice
    on_file: Floats
    to_come: Floats
    by_mode: bool = False  # each mode's is independent of the others'
    in_fit: bool = False  # the fit's own variance has it already, so it matters only between products


@dataclass(frozen=True, eq=False)
class BurstTail:
    """What bursts have caused beyond the usual claims, and is not yet reported."""

    claims: Floats  # (modes, targets)
    relative_variance: Floats  # (modes,)
    cost: Floats  # (modes,): the mean of one
    square: Floats


@dataclass(frozen=True, eq=False)
class Future:
    layers: Sequence[Layer]  # the first is of the units in the field
    years: Floats  # (months,): from as_of to the middle of each
    share: Floats  # (modes, cells): in place of `Cells.share`
    errors: Mapping[str, OffsetError]  # by source; products that share a source share its errors
    month_scatter: Floats  # (rows,): the variance of a month's shock, to all modes at once and to each alone
    bursts: BurstTail
    chance: Bools  # (targets,): False for an expectation, which luck does not move
    together: float  # the factor on the total's variance from claims of several modes in one visit
    unit_scatter: Floats  # (rows,): the relative variance of a sum, because some units claim more than others


@dataclass(frozen=True, eq=False)
class Prediction:
    """Arrays are (rows, targets)."""

    value: Floats
    size: Floats  # the value if credits were charges
    one_more: Floats  # (2, rows, targets): the size and the variance that one more claim on file would add
    estimation: dict[str, Floats]  # variances, by cause
    chance: dict[str, Floats]
    shared: dict[str, Floats]  # by source, (rows, draws, targets): errors that other products may have too
    overlaps: dict[str, Floats]  # the same for errors that are part of `estimation`
    borrowed: Floats  # the standard error that comes with the other products' curves
    shocks: Floats  # the standard deviation that shocks with a variance of 1 would give
    by_age: Floats  # (rows, cells): the first layer at a cost level of 1

    @cached_property
    def estimation_variance(self) -> Floats:
        shared = sum((errors**2).sum(axis=1) for errors in self.shared.values())
        return np.asarray(sum(self.estimation.values()) + shared)

    @cached_property
    def chance_variance(self) -> Floats:
        return np.asarray(sum(self.chance.values()))


def with_total(by_mode: Floats) -> Floats:
    return np.concatenate([by_mode.sum(axis=0, keepdims=True), by_mode])


def future_factors(fit: RateFit, share: Floats) -> tuple[Floats, Floats, Floats]:
    """By age, batch and month. A future month has the mean shock of the past ones."""
    cells, shocks = fit.cells, fit.effects.columns["shock"]
    ages, batches, past = cells.axes
    factors = np.exp(fit.posterior.logs.clip(max=60))
    # An odd month is not projected, unless it may be a season that has not come round again yet.
    months = cells.months[: cells.past]
    weights = fit.usual * ~fit.bursts
    others = weights @ (((months[:, None] - months) % 12 == 0) & (months[:, None] != months))
    values, odd = fit.posterior.values[:, shocks], fit.picked[:, shocks]
    weights = weights * ~((odd[1:] | odd[0]) & (others > 0.1 * weights))
    mean = ratio((weights * np.exp(values[1:] + values[0])).sum(axis=1), weights.sum(axis=1))
    factors[:, past.stop :] *= np.where(mean > 0, mean, 1.0)[:, None]
    return factors[:, ages] * share, factors[:, batches], factors[:, past.start :]


def predict(
    fit: RateFit, future: Future, prices: Prices | None, stated_inflation: bool
) -> Iterator[tuple[str, Prediction]]:
    """For "claims", and with prices for "cost". One at a time, since with many modes each is large."""
    factors, errors = future_factors(fit, future.share), future.errors.values()
    ends = np.cumsum([0, *(each.on_file.shape[2] for each in errors)])

    def offsets(modes: Ints) -> Floats:
        """Of all errors, side by side."""
        joined = np.zeros((len(modes), fit.posterior.score.shape[1], ends[-1]))
        for each, (start, end) in zip(errors, pairwise(ends), strict=True):
            joined[:, each.axis, start:end] = each.on_file[modes if len(each.on_file) > 1 else 0]
        return joined

    responses = fit.posterior.response(offsets)
    measures = {"claims": None} | ({"cost": prices} if prices else {})
    for name, each in measures.items():
        yield name, _Predictor(fit, future, factors, responses, each, stated_inflation).prediction()


@dataclass(frozen=True, eq=False)
class _Predictor:
    fit: RateFit
    future: Future
    factors: tuple[Floats, Floats, Floats]
    responses: tuple[list[Floats], Floats]  # to the draws of all errors, side by side
    prices: Prices | None
    stated_inflation: bool

    @cached_property
    def price_trends(self) -> tuple[tuple[Floats, Floats], tuple[Floats, Floats]]:
        """By age and by month: the factor on the cost, and its log's derivative by the trend."""
        if self.prices is None:
            age, month = (np.ones(self.factors[axis].shape) for axis in (0, 2))
            return (age, 0 * age), (month, 0 * month)
        return self.prices.by_age(self.fit.cells.ages), self.prices.by_date(
            self.future.years, self.stated_inflation
        )

    @cached_property
    def blank(self) -> Bools:
        """Modes with no claim outside bursts in any product. They have limits but no forecast."""
        problem = self.fit.posterior.problem
        lent = (
            np.zeros(len(problem.bursts))
            if problem.prior.borrowed is None
            else problem.prior.borrowed[:, 0, 0]
        )
        return ~problem.observed.any(axis=1) & (lent == 0)

    def prediction(self) -> Prediction:
        fit, future, prices, tail = self.fit, self.future, self.prices, self.future.bursts
        ones = np.ones(fit.cells.modes)
        level, size, square = (prices.level, prices.size, prices.square) if prices else (ones, ones, ones)
        found, of_all = self._of_modes(level)

        counted, clustering = found["counted"] * ~self.blank[:, None], fit.cells.clustering[:, None]
        each, each_square = (tail.cost, tail.square) if prices else (ones, ones)
        value, in_bursts = counted * level[:, None], tail.claims * each[:, None]
        estimation = {
            "own effects": with_total(found["own"]),
            "shared effects": np.vstack([(of_all**2).sum(axis=0), found["shared"]]),
            "bursts": with_total(in_bursts**2 * tail.relative_variance[:, None]),
        }
        squares = found["squares"] * (square * ~self.blank)[:, None] + tail.claims * each_square[:, None]
        by_month, scatter = (
            with_total(found["by_month"] * (level * ~self.blank)[:, None]),
            future.month_scatter,
        )
        months = (by_month[:, None, -len(future.layers[0].by_month) :] ** 2 @ future.layers[0].by_month)[:, 0]
        chance = {
            "claims": with_total(squares * clustering),
            "months": scatter[0] * months + with_total(scatter[1:, None] * months[1:]),
            "units": future.unit_scatter[:, None] * with_total(value) ** 2,
        }
        estimation["own effects"][0] *= future.together
        chance["claims"][0] *= future.together
        shared: dict[str, Floats] = {}
        overlaps: dict[str, Floats] = {}
        for source, error in future.errors.items():
            if error.by_mode:
                estimation[source] = with_total((found[f"error {source}"] ** 2).sum(axis=1))
            else:
                (overlaps if error.in_fit else shared)[source] = with_total(found.pop(f"error {source}"))
        if prices:
            trends = found["trends"]
            estimation["cost level"] = with_total(counted**2 * prices.level_variance[:, None])
            estimation["cost trends"] = with_total((trends * (prices.own_covariance @ trends)).sum(axis=1))
            shared["price trends"] = with_total(prices.fleet_errors.mT @ trends)

        sizes = with_total(counted * size[:, None] + np.abs(in_bursts))
        one_more = self._one_more(found["counted"], estimation["own effects"], sizes, size, square)
        return Prediction(
            value=with_total(value + in_bursts),
            size=sizes,
            one_more=one_more * future.chance,
            estimation=estimation,
            chance={cause: variance * future.chance for cause, variance in chance.items()},
            shared=shared,
            overlaps=overlaps,
            borrowed=np.sqrt(with_total(found["borrowed"])),
            shocks=np.sqrt(months) * future.chance,
            by_age=with_total(found["by_age"] * ~self.blank[:, None]),
        )

    def _one_more(
        self, counted: Floats, variance: Floats, sizes: Floats, size: Floats, square: Floats
    ) -> Floats:
        """Keeps the upper limit of a few claims, or of none, at the exact Poisson bound or above."""
        ages = self.fit.cells.axes[0]
        seen = with_total(self.fit.posterior.expected[:, ages].sum(axis=1))[:, None]
        added = ratio(with_total(counted * size[:, None]), seen)
        blank = np.append(self.blank.all(), self.blank)[:, None]
        added = np.where(blank, added, np.minimum(added, ratio(variance, sizes)))
        each = ratio(with_total(counted * square[:, None]), with_total(counted * size[:, None]))
        return np.array([added, added * each])

    def _of_modes(self, level: Floats) -> tuple[dict[str, Floats], Floats]:
        """What `_of_block` gives, for all modes, and the sum of its part "all"."""
        found, of_all = dict[str, Floats](), np.zeros(())
        for index, block in enumerate(self.fit.posterior.blocks):
            part = self._of_block(index, block, level)
            of_all = of_all + part.pop("all")
            found = found or {name: np.empty((len(level), *each.shape[1:])) for name, each in part.items()}
            for name, each in part.items():
                found[name][block.modes] = each
        return found, of_all

    def _of_block(self, index: int, block: Block, level: Floats) -> dict[str, Floats]:
        posterior, modes, future = self.fit.posterior, block.modes, self.future
        ages, _, past = self.fit.cells.axes
        slopes, squares, by_month, by_age = self._slopes(modes)
        counted = slopes[:, ages].sum(axis=1)
        slopes *= (level * ~self.blank)[modes, None, None]
        by_own = block.design @ slopes
        solved = block.covariance @ by_own
        root = posterior.shared_root
        by_shared = root.T @ slopes - (block.crossed @ root[: past.stop]).mT @ solved
        (_, age_away), (_, date_away) = self.price_trends
        found = {
            "counted": counted,
            "squares": squares,
            "by_month": by_month,
            "by_age": by_age,
            "own": np.einsum("mkt,mkt->mt", by_own, solved),
            "shared": np.einsum("mkt,mkt->mt", by_shared, by_shared),
            "all": by_shared.sum(axis=0),
            "borrowed": np.zeros(counted.shape),
            "trends": np.hstack(
                [date_away[modes, None] @ slopes[:, past.start :], age_away[modes, None] @ slopes[:, ages]]
            ),
        }
        if (borrowed := posterior.problem.prior.borrowed) is not None:
            by_prior = posterior.problem.curve_precision[modes] @ solved[:, : self.fit.effects.curve]
            found["borrowed"] = np.maximum((by_prior * (borrowed[modes] @ by_prior)).sum(axis=1), 0)
        refitted, start = self.responses[0][index].mT @ by_own + self.responses[1].T @ by_shared, 0
        for source, error in future.errors.items():
            direct = error.to_come[modes if len(error.to_come) > 1 else [0]].mT @ slopes[:, error.axis]
            found[f"error {source}"] = direct - refitted[:, start : start + direct.shape[1]]
            start += direct.shape[1]
        return found

    def _slopes(self, modes: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """At a cost level of 1: each target's derivatives by the logs of the factors, its sum of squared
        prices, and the first layer by month and by age."""
        cells, ((age_price, _), (month_price, _)) = self.fit.cells, self.price_trends
        by_age, by_batch, by_month = (each[modes] for each in self.factors)
        by_age, by_month = by_age * age_price[modes], by_month * month_price[modes]
        ages, batches, _ = cells.axes
        targets = len(self.future.chance)
        slopes = np.zeros((len(modes), batches.stop + len(cells.months), targets))
        squares, first = np.zeros((len(modes), targets)), np.zeros(by_month.shape)
        for number, layer in enumerate(self.future.layers):
            exposure = layer.exposure[cells.cover[modes[0]]]
            rows, months = exposure.shape[:2]
            due = Expected.of(exposure, by_age, by_batch[:, -rows:], by_month[:, -months:])
            monthly = due.batch_month.sum(axis=1)
            # The mean price of a month's claims, which turns their sum into a sum of squares.
            price = np.matvec(due.month_age, age_price[modes]) * month_price[modes, -months:]
            used = np.flatnonzero(layer.by_month.any(axis=0))
            span = slice(used.min(initial=targets), used.max(initial=0) + 1)
            weights = layer.by_month[:, span]
            slopes[:, ages, span] += due.month_age.mT @ weights
            slopes[:, batches.stop - rows : batches.stop, span] += due.batch_month @ weights
            slopes[:, -months:, span] += monthly[..., None] * weights
            squares[:, span] += price @ weights
            if layer.by_batch is not None:
                span = slice(int(layer.by_batch.any(axis=0).argmax()), None)
                weights = layer.by_batch[:, span]
                slopes[:, ages, span] += due.batch_age.mT @ weights
                slopes[:, batches, span] += due.batch_month.sum(axis=2)[..., None] * weights
                slopes[:, -months:, span] += due.batch_month.mT @ weights
                squares[:, span] += np.matvec(due.batch_month, ratio(price, monthly)) @ weights
            if not number:
                first[:, -months:], first_by_age = monthly, due.month_age.sum(axis=1)
        return slopes, squares, first, first_by_age
