"""The joint model of one fleet: curves by age and by usage, and claims and cost under any warranty terms."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats, Ints, blocks, ratio, totals
from estimators.joint.baseline import BODY, CELLS, Axis, Observed, Placement, Slopes, fit_tails
from estimators.joint.block import RESPONDENT, Block, Measure, OnAxis, places_of, summed
from estimators.joint.figures import SURVEY, Figures, stacked
from estimators.joint.records import Claims, ClassExposure, Coverage
from estimators.joint.scales import Scales, fit_scales
from estimators.joint.usage import FleetUsage

_NUMBERS_AT_ONCE = 120_000  # so that a block's arrays stay in the processor's cache
_DEPENDENCES = np.array([-1, -0.5, 1e-6, 0.4, 1, 2, 4, 8])
# Independence counts as much as this many units that had a second mode.
_PRIOR_OVERLAP = 2.0


@dataclass(frozen=True, eq=False)
class Records:
    """One fleet's claims, and who could have made them."""

    claims: Claims
    coverages: Sequence[Coverage]
    coverage: Ints  # for each mode, which of the coverages is its own
    common: Coverage  # under which every mode is covered
    overlap: float  # claims within `common` that are their unit's first of a mode, but not its first
    youngest: int  # the age from which a reading shows a unit's usage rate


@dataclass(frozen=True, eq=False)
class JointFit:
    """What is estimated once for a product and a usage, and taken by each later model of it."""

    scales: Scales
    axes: list[Axis] | None = None  # of the whole product; a segment of it has its own exposure


# Takes blocks of modes and gives them back, so that a caller can follow or stop a long reading.
Watch = Callable[[list[slice]], Iterable[slice]]


def fit_joint(
    records: Records, usage: FleetUsage, fits: Sequence[JointFit] | None = None, watch: Watch = iter
) -> "JointModel":
    """`fits`, if they are not to be estimated, are those for the usage and then for its alternatives."""
    known: Sequence[JointFit | None] = fits or [None for _ in (usage, *usage.alternatives)]
    own, *others = known
    alternatives = [JointModel(records, *x, [], watch) for x in zip(usage.alternatives, others, strict=True)]
    return JointModel(records, usage, own, alternatives, watch)


class JointModel:
    """It works on a block of modes at a time, so its memory grows with them only by their results."""

    def __init__(
        self,
        records: Records,
        usage: FleetUsage,
        fit: JointFit | None,
        alternatives: list["JointModel"],
        watch: Watch,
    ) -> None:
        self.records, self.usage, self.alternatives, self._watch = records, usage, alternatives, watch
        self.modes, claims, coverage = len(records.coverage), records.claims, records.coverage
        self._exposure = ClassExposure(records.coverages, usage)
        self._units = self._exposure.units[coverage]
        self._first_weights = claims.weights(claims.first_of_mode, self.modes)
        if fit:
            self.scales = fit.scales
        elif usage.rates[0] < usage.rates[-1]:
            self.scales = fit_scales(claims, self._first_weights, self._exposure, coverage, records.youngest)
        else:
            self.scales = Scales.of_age(self.modes, len(usage.rates))
        self._axes = fit.axes if fit and fit.axes else self._new_axes()

    @property
    def all_fits(self) -> list[JointFit]:
        """As `fit_joint` takes them."""
        return [JointFit(each.scales, each._axes) for each in (self, *self.alternatives)]

    def curves(self, ages: Floats, usages: Floats, shared: Collection[str] | None = None) -> Figures:
        """The share of units failed by these ages, in ticks since sale, and then by these usages.

        Draws take much memory, so `shared` may name the only ones to keep: see `Figures.sharing`.
        """
        classes = len(self.usage.rates)
        times = np.vstack([ages[:, None].repeat(classes, axis=1), self.usage.age_at_usage(usages)])
        figures = self._curves(times, shared)
        return self._with_alternatives([figures], lambda each: [each.curves(ages, usages, ())])[0]

    def prices(self, ages: Floats, usages: Floats, shared: Collection[str] | None = None) -> list[Figures]:
        """Per unit, up to whichever of each pair of limits comes first. One of the two may be infinite.

        The claims, repeats included; and if they have costs, the cost and its excess over that of the first
        pair. That pair is there only for this, and has no figures.
        """
        figures = self._prices(np.minimum(ages[:, None], self.usage.age_at_usage(usages)), shared)
        return self._with_alternatives(figures, lambda each: each.prices(ages, usages, ()))

    def _with_alternatives(
        self, figures: list[Figures], again: Callable[["JointModel"], list[Figures]]
    ) -> list[Figures]:
        for index, model in enumerate(self.alternatives):
            source = SURVEY, self.usage.source, index + 1
            moves = [other.value - own.value for own, other in zip(figures, again(model), strict=True)]
            figures = [
                replace(
                    own,
                    draws={**own.draws, source: move[..., None]},
                    var_respondent=own.var_respondent + move**2 * (self.usage.respondents or 0),
                )
                for own, move in zip(figures, moves, strict=True)
            ]
        return figures

    def _curves(self, times: Floats, shared: Collection[str] | None) -> Figures:
        (first,), shares = self._measures([(self._first_weights, True, self._axes)]), self.usage.shares
        if self.modes == 1:
            (block,) = self._blocks(times, first.on_axes[0])
            reading = block.read(first)
            return stacked(
                [self._finished(block.figures(reading, reading.slopes(shares), shares), shared)] * 2
            )

        # A first pass sums the modes' hazards, on which the weight of each in the curve of all depends.
        dependence, dependence_se = self._dependence(first.on_axes[0])
        whole, moved, inside = np.zeros((3, *times.shape))
        for value, observed in self._failed(times, first.on_axes[0]):
            whole += _frailty_sum(hazards := _hazard(value), dependence)
            moved += _frailty_sum(hazards, dependence + dependence_se)
            inside += _frailty_sum(_hazard(observed), dependence)
        total = _any_mode(whole, dependence)

        by_mode, sums = [], list[Figures]()
        for block in self._blocks(times, first.on_axes[0]):
            reading = block.read(first)
            by_mode.append(self._finished(block.figures(reading, reading.slopes(shares), shares), shared))
            factor = shares * np.exp(np.minimum((1 + dependence) * (_hazard(reading.value) - total), 0))
            sums = [summed([*sums, block.figures(reading, reading.slopes(factor), factor, total=True)])]
        (together,), failed = sums, -np.expm1(-total)
        value, observed, other = (
            each @ shares
            for each in (
                failed,
                -np.expm1(-_any_mode(inside, dependence)),
                -np.expm1(-_any_mode(moved, dependence + dependence_se)),
            )
        )
        together = replace(
            together,
            draws={**together.draws, RESPONDENT: together.draws[RESPONDENT] + failed},
            value=value[None],
            extrapolated=(value - observed)[None],
            one_claim=_usual_claim(by_mode),
            var_known=together.var_known + (other - value) ** 2,
        )
        return stacked([self._finished(together, shared), *by_mode])

    def _prices(self, times: Floats, shared: Collection[str] | None) -> list[Figures]:
        """Without the first of the times, against which the extra cost is taken."""
        claims, shares = self.records.claims, self.usage.shares
        weights = claims.weights(np.ones(len(claims.mode), dtype=bool), self.modes)
        amounts = [weights] if claims.cost is None else [weights, weights * claims.cost]
        wanted = [
            (self._first_weights, True, self._axes[:1]),
            *((each, False, self._axes) for each in amounts),
        ]
        first, *measures = self._measures(wanted)
        by_mode: list[list[Figures]] = [[] for _ in range(2 * len(measures) - 1)]
        sums: list[list[Figures]] = [[] for _ in by_mode]
        for block in self._blocks(times, first.on_axes[0]):
            readings = [(reading, reading.slopes(shares)) for reading in map(block.read, measures)]
            for reading, slopes in readings[1:]:
                value, inside, beta_slope, *extra = (
                    each - each[:, :1]
                    for each in (reading.value, reading.inside, reading.beta_slope, *vars(slopes).values())
                )
                readings.append(
                    (replace(reading, value=value, inside=inside, beta_slope=beta_slope), Slopes(*extra))
                )
            for index, each in enumerate(readings):
                figures = block.figures(*each, shares)
                sums[index] = [summed([*sums[index], figures])]
                by_mode[index].append(self._finished(figures, shared))

        found, dependence = [], max(self._dependence(first.on_axes[0])[0], 0)
        for (together,), parts in zip(sums, by_mode, strict=True):
            # A unit that is prone to one mode is prone to the others.
            products = np.maximum(together.value**2 - sum((part.value**2).sum(axis=0) for part in parts), 0)
            one_claim = _usual_claim(parts)
            variance = together.var_known + dependence * products * one_claim.clip(max=1 / self._units.max())
            together = self._finished(replace(together, one_claim=one_claim, var_known=variance), shared)
            found.append(stacked([together, *parts]).at(np.arange(1, len(times))))
            parts.clear()
        return found

    def _finished(self, figures: Figures, shared: Collection[str] | None) -> Figures:
        """With the survey's draws in place of the slopes in the classes' shares, and only those `shared`."""
        draws, usage = dict(figures.draws), self.usage
        respondent = usage.respondent_effects(draws.pop(RESPONDENT))
        draws[SURVEY, usage.source, 0] = respondent * usage.sampling_error
        return replace(figures, draws=draws, var_respondent=np.vecdot(respondent, respondent)).sharing(shared)

    def _runs(self, times: Floats) -> Iterable[slice]:
        return self._watch(blocks(self.modes, max(_NUMBERS_AT_ONCE // (len(times) * CELLS), 1)))

    def _blocks(self, times: Floats, first: OnAxis) -> Iterator[Block]:
        for modes in self._runs(times):
            yield Block(modes, times, first, self._exposure, self.records.coverage, self.scales)

    def _failed(self, times: Floats, first: OnAxis) -> Iterator[tuple[Floats, Floats]]:
        """For each block, (modes, points, classes): the share failed, and its part not extrapolated."""
        for modes in self._runs(times):
            baseline = first.baseline(modes)
            cell, fraction = places_of(times, baseline.axis, self.usage)
            value = baseline.read(cell, fraction)[0]
            yield value, np.where(cell < BODY, value, baseline.values[:, BODY, None, None])

    def _new_axes(self) -> list[Axis]:
        """At each mode's beta and, unless that is known, at a step below and at one above."""
        signs = np.array([0, -1, 1] if self.scales.se.any() else [0])
        betas = self.scales.beta + signs[:, None] * self.scales.step
        every = Axis.of(self._exposure, np.tile(self.records.coverage, len(signs)), betas.ravel())
        return [
            every.of_modes(slice(start, start + self.modes)) for start in range(0, betas.size, self.modes)
        ]

    def _placements(self) -> list[Placement]:
        """One for each of the axes."""
        claims, usage = self.records.claims, self.usage
        spans: list[Floats] = [np.maximum(claims.age + side, 0.05) for side in (-0.5, 0.5)]
        rates = [usage.log_rate_of(claims.usage, age) for age in spans]
        if not claims.has_reading.all():
            usual = self._usual_log_rates()
            rates = [np.where(claims.has_reading, each, usual) for each in rates]
        placements = []
        for axis in self._axes:
            beta, log_reach = axis.beta.take(claims.mode), axis.log_reach.take(claims.mode)
            ends = (usage.log_scale(*each, beta) - log_reach for each in zip(spans, rates, strict=True))
            placements.append(Placement(claims.mode, next(ends), next(ends), self.modes))
        return placements

    def _usual_log_rates(self) -> Floats:
        """For the claims of a mode with no reading at all: the mean of the units exposed at their age."""
        usage, coverages = self.usage, np.arange(len(self.records.coverages))
        edges = np.arange(self._exposure.ticks + 1) - 0.5
        ages = np.broadcast_to(edges[:, None], (len(coverages), len(edges), len(usage.rates)))
        exposed = self._exposure.between(coverages, ages)
        means = ratio(exposed @ (usage.shares * usage.log_rates), exposed @ usage.shares)
        claims = self.records.claims
        return means[self.records.coverage[claims.mode], claims.age.clip(max=len(edges) - 2)]

    def _measures(self, wanted: Sequence[tuple[Floats, bool, list[Axis]]]) -> list[Measure]:
        """Each is given by its amount for each claim, whether those are first claims, and its axes."""
        claims, placements = self.records.claims, self._placements()
        sums = [
            (
                axis,
                at.places,
                at.at_places(claims.quantity * each),
                at.at_places(claims.quantity * each**2),
                first,
            )
            for each, first, axes in wanted
            for axis, at in zip(axes, placements, strict=False)
        ]
        on_axes: list[OnAxis] = []
        for some in self._watch(blocks(len(sums), max(_NUMBERS_AT_ONCE // (self.modes * CELLS), 1))):
            seen = [
                Observed(axis.exposed, places.dense(amounts), places.dense(squares), first)
                for axis, places, amounts, squares, first in sums[some]
            ]
            tails = fit_tails(np.array([x.counts for x in seen]), np.array([x.at_risk for x in seen]))
            on_axes += [OnAxis(*each, tail) for each, tail in zip(sums[some], tails, strict=True)]
        measures = []
        for each, first, axes in wanted:
            amounts = claims.quantity * each
            pairs = 0.0 if first else claims.repeat_products(amounts, self.modes)
            clustering = ratio(pairs, totals(claims.mode, amounts, self.modes) ** 2) - ratio(1.0, self._units)
            measures.append(Measure([on_axes.pop(0) for _ in axes], clustering))
        return measures

    def _dependence(self, first: OnAxis) -> tuple[float, float]:
        """The variance of a factor on all of a unit's hazards, and its error, from how often modes overlap.

        At -1 they never do: a failure ends the unit's life, or claims do not name their unit.
        """
        exposure, classes = ClassExposure([self.records.common], self.usage), len(self.usage.rates)
        ages = np.linspace(0, exposure.ticks - 0.5, 25)[:, None].repeat(classes, axis=1)
        exposed = exposure.between(np.zeros(1, dtype=np.int64), ages[None])[0] * self.usage.shares
        leaving = -np.diff(exposed, axis=0, append=0)
        modes_failed, frailty_sums = np.zeros(leaving.shape), np.zeros((len(_DEPENDENCES), *leaving.shape))
        for failed, _ in self._failed(ages[1:], first):
            modes_failed += failed.sum(axis=0)
            hazards = _hazard(failed)
            frailty_sums += [_frailty_sum(hazards, each) for each in _DEPENDENCES]
        overlaps = [
            (leaving * (modes_failed + np.expm1(-_any_mode(*each)))).sum()
            for each in zip(frailty_sums, _DEPENDENCES, strict=True)
        ]
        expected, independent = np.maximum.accumulate(overlaps), max(overlaps[2], 0)
        if independent < 1e-6:
            return float(_DEPENDENCES[2]), 0.0
        seen, weight = self.records.overlap + _PRIOR_OVERLAP, independent / (independent + _PRIOR_OVERLAP)
        dependence, higher = np.interp(weight * (seen + np.array([0, seen**0.5])), expected, _DEPENDENCES)
        return float(dependence), float(higher - dependence)


def _hazard(failed: Floats) -> Floats:
    return -np.log1p(-np.minimum(failed, 1 - 1e-12))


def _frailty_sum(hazards: Floats, dependence: float) -> Floats:
    """What some modes add to the sum that `_any_mode` takes, from their cumulative hazards (modes, ...)."""
    return np.expm1((dependence or 1e-6) * hazards).sum(axis=0)


def _any_mode(frailty_sum: Floats, dependence: float) -> Floats:
    """The cumulative hazard of the first failure, if the modes share a gamma frailty (Clayton's copula)."""
    return np.log1p(np.maximum(frailty_sum, 1e-12 - 1)) / (dependence or 1e-6)


def _usual_claim(by_mode: list[Figures]) -> Floats:
    """(1, points): the share of units that one claim stands for in the median mode."""
    return np.median(np.vstack([each.one_claim for each in by_mode]), axis=0, keepdims=True)
