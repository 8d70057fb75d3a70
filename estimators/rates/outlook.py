"""Claims and cost to come, with their variance, in a form that adds over products.

A target is a sum of claims to come, such as those of one reporting month or batch. The errors of the fit
reach it by the delta method.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.age_cells import sums_by_cell
from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.rates.fit import UNUSUAL, ProductFit, RateFit
from estimators.rates.layout import Cells
from estimators.rates.limits import Figures
from estimators.rates.mode_mix import tilt_age
from estimators.rates.readings import Reading
from estimators.triangle import SOLD

_LAG_DRAWS = 3
_PUT_OFF_MONTHS = 6  # Claims that are missing from so many of the last months may only have been put off.
_CAUGHT_UP, _CATCH_UP_MONTHS = 0.6, 3  # This share of them is expected to come, within so many months.


@dataclass(frozen=True, eq=False)
class Layer:
    """Some exposure whose claims are still to be reported, and how each of its cells counts in each target.

    A cell counts with the sum of its batch's and its period's weight.
    """

    cells: Cells
    by_period: Floats  # (periods, targets)
    by_batch: Floats | None = None  # (batches, targets)


@dataclass(frozen=True, eq=False)
class _Rows:
    """One measure, at a cost level of 1. Variances are (1 + rows, targets): first the total's, in full."""

    by_age: Floats  # (rows, ages, targets)
    variance: Floats  # of the estimates, and of the months to come
    common: Floats  # the part of `variance` that other products have too
    scale: Floats  # (rows,): the mean absolute cost with which each row enters the total


class Outlook:
    """One product's targets. The first layer must be the one of units in the field, if any is.

    `chance` is False for a target that is an expectation, which luck does not move.
    """

    def __init__(self, fit: RateFit, product: ProductFit, layers: Sequence[Layer], chance: Bools) -> None:
        self.fit, self.product, self.layout, self.layers, self.chance = (
            fit,
            product,
            product.layout,
            layers,
            chance,
        )
        self._errors = list(_exposure_errors(product, len(fit.products) > 1))
        timeline = self.layout.grid.timeline
        # (rows, past periods): the failures beyond the usual rate, reported or not.
        self._beyond = self.layout.on_file.summed(product.due() - product.due(without=UNUSUAL), 2)
        self._beyond /= np.maximum(timeline.past_means(timeline.on_file), 0.3)
        due = [self._due(each) for each in product.readings]
        self._rows = {"claims": self._of_rows(due, priced=False)}
        if product.prices:
            self._rows["cost"] = self._of_rows(due, priced=True)

    @property
    def measures(self) -> list[str]:
        return list(self._rows)

    def extrapolated(self, target: int) -> Floats:
        """(modes,): the target's claims at ages that few units have reached."""
        layout = self.layout
        by_age = (
            self._rows["claims"].by_age[..., target] * ~layout.observed_ages * ~self.product.blank[:, None]
        )
        return np.asarray((layout.split * by_age[layout.row_of]).sum(axis=1))

    def of_modes(self, measure: str, chosen: slice = slice(None)) -> Figures:
        """Arrays are (modes, targets). A mode that shares a row has the row's relative errors too."""
        layout, rows, mix = self.layout, self._rows[measure], self.layout.mix
        row, split = layout.row_of[chosen], layout.split[chosen]
        level, size, square, level_variance = (each[chosen, None] for each in self._levels(measure))
        amount = _by_row(split, row, rows.by_age)
        away = tilt_age(layout.axes.ages)
        tilted = _by_row(split * (away - away @ mix.by_age[: len(away)]), row, rows.by_age)
        others = 1 - ratio(mix.share, totals(layout.row_of, mix.share, 0)[layout.row_of])[chosen, None]
        whole = rows.by_age.sum(axis=1)
        relative, common = (ratio(each[1:], whole**2)[row] for each in (rows.variance, rows.common))
        own = (relative - common + others * mix.share_variance[chosen, None]) * amount**2
        own = (
            own + others * mix.tilt_variance[chosen, None] * tilted**2
        ) * size**2 + level_variance * amount**2
        price, one_more = self._mean_price(measure)[row], self._one_more(rows)[row] * amount * size
        known = ~self.product.blank[row, None]
        squares = square * price * layout.clustering[1:][row, None] * self.chance
        chance = amount * squares + layout.unit_variance[1:][row, None] * (amount * size) ** 2 * self.chance
        found = amount * level, amount * size, own, np.sqrt(common) * amount * size, chance
        return Figures(*[*(each * known for each in found), one_more, one_more * ratio(squares, size)])

    def total(self, measure: str) -> Figures:
        """Of all modes; arrays are (1, targets)."""
        layout, rows, mix = self.layout, self._rows[measure], self.layout.mix
        row, known = layout.row_of, ~self.product.blank[:, None]
        level, size, square, level_variance = self._levels(measure)

        def summed(weights: Floats) -> Floats:
            """(rows, targets), from a weight on each mode's amount."""
            by_age = np.zeros(rows.by_age.shape[:2])
            np.add.at(by_age, row, layout.split * weights[:, None])
            return np.vecmat(by_age, rows.by_age)

        share, whole = ratio(mix.share, totals(row, mix.share, 0)[row]), rows.by_age.sum(axis=1) * known
        # An error in how a row is split matters to the total only as far as its modes differ in cost.
        of_modes = share**2 * (level_variance + mix.share_variance * (size - rows.scale[row]) ** 2)
        own = rows.variance[0] - rows.common[0] + totals(row, of_modes, 0) @ whole**2
        sizes, squares = (
            summed(size),
            summed(square) * self._mean_price(measure) * layout.clustering[1:, None],
        )
        gross = (sizes * known).sum(axis=0)
        chance = (squares * known).sum(axis=0) * self._together + layout.unit_variance[0] * gross**2
        one_more = (self._one_more(rows) * sizes * (known | ~known.any())).max(axis=0)
        each = ratio(squares.sum(axis=0), sizes.sum(axis=0))
        found = (summed(level) * known).sum(axis=0), gross, own, np.sqrt(rows.common[0]), chance * self.chance
        return Figures(*(x[None] for x in (*found, one_more, one_more * each * self.chance)))

    @property
    def _together(self) -> float:
        """The factor on the total's variance from claims of several rows in one visit."""
        claims, clustering = self.layout.counts.sum(axis=1), self.layout.clustering
        return max(float(ratio(clustering[0] * claims.sum(), clustering[1:] @ claims)), 1.0)

    def _levels(self, measure: str) -> Sequence[Floats]:
        """For each mode: a claim's mean amount, its absolute size, its square, and the mean's variance."""
        if measure == "cost" and (prices := self.product.prices):
            return prices.level, prices.size, prices.square, prices.level_variance
        ones = np.ones(len(self.layout.row_of))
        return ones, ones, ones, 0 * ones

    def _mean_price(self, measure: str) -> Floats:
        """(rows, targets): the mean factor on the level, which turns a sum into a sum of squares."""
        return ratio(self._rows[measure].by_age.sum(axis=1), self._rows["claims"].by_age.sum(axis=1))

    def _one_more(self, rows: _Rows) -> Floats:
        """(rows, targets): the share by which one more claim on file would raise the figure.

        It keeps the upper limit of a few claims, or of none, at the exact Poisson bound or above.
        """
        layout, best = self.layout, self.product.readings[0]
        seen = (best.folded(best.rates(layout, layout.on_file)) * layout.at_risk).sum(axis=1, keepdims=True)
        added, blank = ratio(layout.clustering[1:, None], seen), self.product.blank[:, None]
        return np.where(
            blank, added, np.minimum(added, ratio(rows.variance[1:], rows.by_age.sum(axis=1) ** 2))
        )

    def _due(self, reading: Reading) -> list[Floats]:
        """For each layer, the expected claims (rows and regions, cells)."""
        layout, unfailed = self.layout, reading.unfailed(self.layout)
        due = []
        for cells in (each.cells for each in self.layers):
            at_risk = layout.exposure(cells) * unfailed[:, cells.batch, cells.age]
            due.append(reading.rates(layout, cells) * at_risk[reading.parent])
        if (cells := self.layers[0].cells) is layout.to_come[SOLD]:
            soon = (cells.period >= layout.axes.past) & (cells.period < layout.axes.past + _CATCH_UP_MONTHS)
            usual = due[0][: layout.rows]
            usual *= 1 + soon * ratio(_CAUGHT_UP * self._missing, usual @ soon).clip(max=2)[:, None]
        return due

    def _slopes(self, reading: Reading, due: Sequence[Floats], priced: bool) -> Floats:
        """(rows and regions, margins, targets): each target's derivatives by the logs of the factors."""
        axes, prices = self.layout.axes, self.product.prices
        ages, batches, _ = axes.sizes
        slopes = np.zeros((len(reading.parent), sum(axes.sizes), len(self.chance)))
        for layer, amounts in zip(self.layers, due, strict=True):
            cells = layer.cells
            if priced and prices and self.fit.costs:
                amounts = amounts * np.exp(cells.at(self.fit.costs.factor_logs(prices, axes)))[reading.parent]
                for number, region in enumerate(reading.regions, self.layout.rows):
                    amounts[number] *= prices.in_bursts[region.row] if region.kind == "campaign" else 1.0
            crossed = cells.crossed(amounts)
            for weights, start in ((layer.by_period, ages + batches), (layer.by_batch, ages)):
                if weights is not None and len(used := np.flatnonzero(weights.any(axis=0))):
                    span = slice(used[0], used[-1] + 1)
                    slopes[..., span] += crossed[..., start : start + len(weights)] @ weights[:, span]
        return slopes

    def _of_rows(self, due: Sequence[Sequence[Floats]], priced: bool) -> _Rows:
        layout, ages, readings = self.layout, len(self.layout.axes.ages), self.product.readings
        mix, size = layout.mix, self._levels("cost" if priced else "claims")[1]
        scale = ratio(totals(layout.row_of, mix.share * size, 0), totals(layout.row_of, mix.share, 0))
        in_total = scale * ~self.product.blank

        def with_total(by_row: Floats) -> Floats:
            return np.concatenate([np.tensordot(in_total, by_row, 1)[None], by_row])

        slopes, values, variance, common = np.zeros(()), [], np.zeros(()), np.zeros(())
        for reading, amounts in zip(readings, due, strict=True):
            own = self._slopes(reading, amounts, priced)
            errors = self._errors_of(reading, own, in_total)
            own = reading.folded(own)
            slopes, variance = slopes + reading.weight * own, variance + reading.weight * errors[0]
            common = common + reading.weight * errors[1]
            values.append(with_total(own[:, :ages].sum(axis=1)))
        value = with_total(slopes[:, :ages].sum(axis=1))
        variance = variance + sum(
            x.weight * (own - value) ** 2 for x, own in zip(readings, values, strict=True)
        )
        # Products that share a mode are taken to err alike at the ages that their units have not reached.
        unseen = with_total((slopes[:, :ages] * ~layout.observed_ages[..., None]).sum(axis=1))
        common = common + (variance - common).clip(0) * ratio(unseen, value)
        months = (with_total(slopes[:, readings[0].posterior.design.seen :]) ** 2).sum(axis=1)
        shocks = months * max(
            self.fit.common_variance - readings[0].posterior.narrow_variance("shock").min(), 0
        )
        variance, common = variance + shocks + with_total(self._under_way()) ** 2, common + shocks
        if priced and (prices := self.product.prices) and (costs := self.fit.costs):
            by_term = costs.places(layout.axes).T @ slopes - prices.centre[..., None] * value[1:, None]
            spread = costs.posterior.spread(by_term, prices.rows)
            loadings = with_total(spread.loadings)
            shared = (loadings * (costs.shared_covariance @ loadings)).sum(axis=1).clip(0)
            variance, common = (
                variance + shared + np.vstack([in_total**2 @ spread.own, spread.own]),
                common + shared,
            )
        return _Rows(slopes[:, :ages], variance, np.minimum(common, variance), scale)

    def _errors_of(self, reading: Reading, slopes: Floats, in_total: Floats) -> tuple[Floats, Floats]:
        """`_Rows.variance` and `common` under one reading."""
        posterior, seen = reading.posterior, reading.posterior.design.seen

        def with_total(values: Floats) -> Floats:
            by_row = reading.folded(values)
            return np.concatenate([np.tensordot(in_total, by_row, 1)[None], by_row])

        def independent(variances: Floats) -> Floats:
            by_row = reading.folded(variances)
            return np.vstack([in_total**2 @ by_row * self._together, by_row])

        spread = posterior.spread(slopes)
        loadings = with_total(spread.loadings)
        moved = posterior.shared_covariance @ loadings
        variance = independent(spread.own) + (loadings * moved).sum(axis=1).clip(0)
        common = posterior.future_variance(with_total(slopes * posterior.priors.sharing[:, None, None]))
        for error in self._errors:
            on_file, to_come = (
                np.broadcast_to(x, (len(in_total), *x.shape[1:]))[reading.parent]
                for x in (error.on_file, error.to_come)
            )
            place = slice(error.start, error.start + on_file.shape[1])
            direct = to_come.mT @ slopes[:, place] - on_file.mT @ spread.pulls[:, place]
            if error.each_row:
                variance += independent((direct**2).sum(axis=1))
                continue
            pulled = (posterior.precision[..., place] @ on_file)[posterior.priors.sharing].sum(axis=0)
            squares = ((with_total(direct) - pulled.T @ moved[:, :seen]) ** 2).sum(axis=1)
            variance, common = variance + squares, common + squares * error.common
        return variance, common

    def _under_way(self) -> Floats:
        """(rows, targets): a standard deviation for what a burst under way, or claims put off, may bring."""
        timeline = self.layout.grid.timeline
        if (past := timeline.past) == len(timeline.months) or self.layers[0].cells is not self.layout.to_come[
            SOLD
        ]:
            return np.zeros((self.layout.rows, len(self.chance)))
        size = np.maximum(self._missing, self._beyond[:, -1] / max(timeline.lengths[past - 1], 0.5)) / 2
        return size[:, None] * self.layers[0].by_period[past]

    @property
    def _missing(self) -> Floats:
        """(rows,): the claims by which the last months have fallen short of the usual rate."""
        return (-self._beyond[:, -_PUT_OFF_MONTHS:].sum(axis=1)).clip(0)


def _by_row(weights: Floats, row: Ints, by_age: Floats) -> Floats:
    """(modes, targets): each mode's weights by age, times its row's (ages, targets)."""
    found = np.empty((len(row), by_age.shape[2]))
    for each in np.unique(row):
        found[row == each] = weights[row == each] @ by_age[each]
    return found


@dataclass(frozen=True, eq=False)
class _ExposureError:
    """Independent errors of the log exposure along one axis, as (rows or 1, places, draws)."""

    start: int  # the margin of the first place
    on_file: Floats
    to_come: Floats
    common: bool = False  # Other products have the same errors.
    each_row: bool = False  # Each row's are independent of the others'.


def _exposure_errors(product: ProductFit, several: bool) -> Iterator[_ExposureError]:
    """From the survey, each mode's link to usage, the reporting lag, and estimated sale dates."""
    layout, timeline, facts = product.layout, product.layout.grid.timeline, product.layout.product
    if inside := layout.inside:
        yield _ExposureError(0, inside.log_error[..., None], inside.log_error[..., None], each_row=True)
        yield _ExposureError(0, inside.survey_errors, inside.survey_errors, several and facts.shares_usage)
    if len(shifts := facts.reporting.lag.shifts(len(timeline.reported))):
        # Seen by month, the lag's many errors move in few ways.
        _, sizes, ways = np.linalg.svd(timeline.past_means(shifts[:, ::-1]), full_matrices=False)
        ways, reported = (ways * sizes[:, None])[:_LAG_DRAWS], timeline.past_means(timeline.reported)
        on_file, to_come = ratio(ways, reported).clip(-1, 1), -ratio(ways, 1 - reported).clip(-1, 1)
        yield _ExposureError(
            sum(layout.axes.sizes[:2]), on_file.T[None], to_come.T[None], facts.reporting.pooled
        )
    if len(facts.sale_errors):
        # What a unit has not served yet at an age, it still has to.
        seen, unseen = (
            x.summed(x.ticks.sum(axis=0, keepdims=True), 0) for x in (layout.on_file, layout.to_come[SOLD])
        )
        on_file = ratio(sums_by_cell(facts.sale_errors, layout.grid.edges), seen).clip(-1, 1)
        yield _ExposureError(0, on_file.T[None], -ratio(on_file * seen, unseen).clip(-1, 1).T[None], several)
