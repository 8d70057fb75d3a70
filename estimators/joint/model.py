"""The joint model of one fleet: curves by age and by usage, and claims and cost under any warranty terms."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from estimators.arrays import Floats, Ints, ratio, totals
from estimators.joint.baseline import BODY, CELLS, Axis, Baseline, Curve, Placement, Slopes, locate
from estimators.joint.figures import FORM, SURVEY, TAIL, TIMING, Figures, Source, side_by_side
from estimators.joint.records import Claims, ClassExposure, Coverage
from estimators.joint.scales import Scales, fit_scales
from estimators.joint.usage import FleetUsage

_NUMBERS_AT_ONCE = 500_000
_RESPONDENT = SURVEY, "one respondent", 0  # kept among the draws only until the modes are summed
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
class _Measure:
    """What is summed over claims."""

    baseline: Baseline
    beside: list[Curve]  # the same at a step below beta, and at one above
    clustering: Floats  # the amounts of a mode's cells covary by this, times their product


@dataclass(frozen=True, eq=False)
class _Reading:
    """Of a measure, as (modes, points, classes)."""

    measure: _Measure
    value: Floats
    inside: Floats  # the part of the value that is not extrapolated
    beta_slope: Floats
    cell: Ints
    weight: Floats


def fit_joint(records: Records, usage: FleetUsage, scales: Sequence[Scales] | None = None) -> "JointModel":
    """`scales`, if they are not to be estimated, are those for the usage and then for its alternatives."""
    known: Sequence[Scales | None] = scales or [None for _ in (usage, *usage.alternatives)]
    own, *others = known
    alternatives = [JointModel(records, *each, []) for each in zip(usage.alternatives, others, strict=True)]
    return JointModel(records, usage, own, alternatives)


class JointModel:
    def __init__(
        self, records: Records, usage: FleetUsage, scales: Scales | None, alternatives: list["JointModel"]
    ) -> None:
        self.records, self.usage, self.alternatives = records, usage, alternatives
        self.modes, claims = len(records.coverage), records.claims
        self._exposure = ClassExposure(records.coverages, usage)
        self._units = self._exposure.units[records.coverage]
        self._first_weights = claims.weights(claims.first_of_mode, self.modes)
        if scales is None and usage.rates[0] < usage.rates[-1]:
            scales = fit_scales(
                claims, self._first_weights, self._exposure, records.coverage, records.youngest
            )
        self.scales = scales or Scales.of_age(self.modes, len(usage.rates))
        # Slopes in beta are taken across its error, since the curve of a few claims is jagged in it.
        self._step = self.scales.se.clip(0.1, 0.5)

    @property
    def all_scales(self) -> list[Scales]:
        """As `fit_joint` takes them."""
        return [self.scales, *(each.scales for each in self.alternatives)]

    def curves(self, ages: Floats, usages: Floats, shared: Collection[str] | None = None) -> Figures:
        """The share of units failed by these ages, in ticks since sale, and then by these usages.

        Draws take much memory, so `shared` may name the only ones to keep: see `Figures.sharing`.
        """
        classes = len(self.usage.rates)
        times = np.vstack([ages[:, None].repeat(classes, axis=1), self.usage.age_at_usage(usages)])
        figures = side_by_side([self._curves(each).sharing(shared) for each in self._in_parts(times)])
        return self._with_alternatives([figures], lambda each: [each.curves(ages, usages, ())])[0]

    def prices(self, ages: Floats, usages: Floats, shared: Collection[str] | None = None) -> list[Figures]:
        """Per unit, up to whichever of each pair of limits comes first. One of the two may be infinite.

        The claims, repeats included; and if they have costs, the cost and its excess over that of the first
        pair. That pair is there only for this, and has no figures.
        """
        times = np.minimum(ages[:, None], self.usage.age_at_usage(usages))
        parts = [
            [each.sharing(shared) for each in self._prices(np.vstack([times[:1], part]))]
            for part in self._in_parts(times[1:])
        ]
        figures = [side_by_side(alike) for alike in zip(*parts, strict=True)]
        return self._with_alternatives(figures, lambda each: each.prices(ages, usages, ()))

    def _in_parts(self, times: Floats) -> list[Floats]:
        size = max(_NUMBERS_AT_ONCE // (self.modes * CELLS), 3)
        return [times[start : start + size] for start in range(0, len(times), size)]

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

    def _curves(self, times: Floats) -> Figures:
        (reading,), shares = self._read(times, [self._first]), self.usage.shares
        by_mode = self._figures(reading, self._slopes(reading, shares), shares)
        if self.modes == 1:
            return _stacked(by_mode, by_mode)
        dependence, dependence_se = self._dependence
        hazards = _hazard(reading.value)
        total = _any_mode(hazards, dependence)
        factor = shares * np.exp(np.minimum((1 + dependence) * (hazards - total), 0))
        failed = -np.expm1(-total)
        together = _summed(self._figures(reading, self._slopes(reading, factor), factor, failed / self.modes))
        inside, moved = (
            -np.expm1(-_any_mode(*each)) @ shares
            for each in ((_hazard(reading.inside), dependence), (hazards, dependence + dependence_se))
        )
        value = failed @ shares
        variance = together.var_known + (moved - value) ** 2
        together = replace(
            together, value=value[None], extrapolated=(value - inside)[None], var_known=variance
        )
        return _stacked(together, by_mode)

    def _prices(self, times: Floats) -> list[Figures]:
        """Without the first of the times, against which the extra cost is taken."""
        shares, found = self.usage.shares, []
        readings = self._read(times, self._means)
        for reading in readings:
            slopes = self._slopes(reading, shares)
            found.append(self._figures(reading, slopes, shares))
        if len(readings) > 1:
            value, inside, beta_slope, *extra = (
                each - each[:, :1]
                for each in (reading.value, reading.inside, reading.beta_slope, *vars(slopes).values())
            )
            reading = replace(reading, value=value, inside=inside, beta_slope=beta_slope)
            found.append(self._figures(reading, Slopes(*extra), shares))
        for index, by_mode in enumerate(found):
            together = _summed(by_mode)
            # A unit that is prone to one mode is prone to the others.
            products = np.maximum(together.value**2 - (by_mode.value**2).sum(axis=0), 0)
            shared = (
                max(self._dependence[0], 0) * products * together.one_claim.clip(max=1 / self._units.max())
            )
            together = replace(together, var_known=together.var_known + shared)
            found[index] = _stacked(together, by_mode).at(np.arange(1, len(times)))
        return found

    def _read(self, times: Floats, measures: list[_Measure]) -> list[_Reading]:
        places = [self._places(times, axis) for axis in self._axes]
        readings = []
        for measure in measures:
            (value, weight), *others = (
                each.read(*place)
                for each, place in zip([measure.baseline, *measure.beside], places, strict=True)
            )
            slope = (others[1][0] - others[0][0]) / (2 * self._step[:, None, None]) if others else 0 * value
            cell = places[0][0]
            inside = np.where(cell < BODY, value, measure.baseline.values[:, BODY, None, None])
            readings.append(_Reading(measure, value, inside, slope, cell, weight))
        return readings

    def _places(self, times: Floats, axis: Axis) -> tuple[Ints, Floats]:
        log_scale = self.usage.log_scale(times, self.usage.log_rates, axis.beta[:, None, None])
        return locate(log_scale - axis.log_reach[:, None, None])

    def _slopes(self, reading: _Reading, factor: Floats) -> Slopes:
        factor = np.broadcast_to(factor, reading.value.shape)
        return reading.measure.baseline.slopes(reading.cell, reading.weight, factor)

    def _figures(
        self, reading: _Reading, slopes: Slopes, factor: Floats, by_class: Floats | None = None
    ) -> Figures:
        """For each mode, of the sum over classes of `factor * value`, with errors by the delta method.

        `by_class` is its slope in the classes' shares with the baselines held, if that is not the value.
        """
        usage, scales, baseline = self.usage, self.scales, reading.measure.baseline
        on_beta = (reading.beta_slope * factor).sum(axis=2)
        on_log_amounts = slopes.amounts * baseline.amounts[:, None]
        own = (
            (slopes.amounts**2 @ baseline.squares[..., None])[..., 0]
            + reading.measure.clustering[:, None] * on_log_amounts.sum(axis=2) ** 2
        ).clip(0)
        own += (slopes.own_form**2).sum(axis=2) + on_beta**2 * scales.own_variance[:, None]
        respondent = usage.respondent_effects(
            (reading.value if by_class is None else by_class)
            - on_log_amounts @ self._axes[0].class_slopes
            + on_beta[..., None] * scales.class_slopes[:, None]
        )
        borrowed = on_beta * (scales.borrowed * scales.borrowed_sd)[:, None]
        draws: dict[Source, Floats] = {
            (SURVEY, usage.source, 0): respondent * usage.sampling_error,
            TAIL: slopes.shared_form,
            (FORM, "borrowed beta", 0): borrowed[..., None],
            _RESPONDENT: respondent,
            **{(TIMING, name, 0): -on_log_amounts @ errors for name, errors in self._timing_errors.items()},
        }
        value, inside = ((each * factor).sum(axis=2) for each in (reading.value, reading.inside))
        rows = np.arange(self.modes)[:, None, None]
        one_claim = self._first.baseline.one_claim[rows, reading.cell + 1].clip(max=1) @ usage.shares
        none = np.zeros(value.shape)
        return Figures(draws, value, value - inside, one_claim, own, none, none, none)

    @cached_property
    def _timing_errors(self) -> dict[str, Floats]:
        return self._exposure.timing_errors(self.records.coverage, self._axes[0].mean_age)

    @cached_property
    def _axes(self) -> list[Axis]:
        signs = (0, -1, 1) if self.scales.se.any() else (0,)
        coverage, beta = self.records.coverage, self.scales.beta
        return [Axis.of(self._exposure, coverage, beta + sign * self._step, not sign) for sign in signs]

    @cached_property
    def _placements(self) -> list[Placement]:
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

    def _measure(self, each: Floats, first_claims: bool) -> _Measure:
        claims = self.records.claims
        amounts = claims.quantity * each
        baselines = (
            Baseline(axis, placement.sums(amounts), placement.sums(amounts * each), first_claims)
            for axis, placement in zip(self._axes, self._placements, strict=True)
        )
        pairs = 0.0 if first_claims else claims.repeat_products(amounts, self.modes)
        clustering = ratio(pairs, totals(claims.mode, amounts, self.modes) ** 2) - ratio(1.0, self._units)
        return _Measure(next(baselines), [Curve(each.values) for each in baselines], clustering)

    @cached_property
    def _first(self) -> _Measure:
        return self._measure(self._first_weights, first_claims=True)

    @cached_property
    def _means(self) -> list[_Measure]:
        claims = self.records.claims
        weights = claims.weights(np.ones(len(claims.mode), dtype=bool), self.modes)
        measured = [weights] if claims.cost is None else [weights, weights * claims.cost]
        return [self._measure(each, first_claims=False) for each in measured]

    @cached_property
    def _dependence(self) -> tuple[float, float]:
        """The variance of a factor on all of a unit's hazards, and its error, from how often modes overlap.

        At -1 they never do: a failure ends the unit's life, or claims do not name their unit.
        """
        exposure, classes = ClassExposure([self.records.common], self.usage), len(self.usage.rates)
        ages = np.linspace(0, exposure.ticks - 0.5, 25)[:, None].repeat(classes, axis=1)
        exposed = exposure.between(np.zeros(1, dtype=np.int64), ages[None])[0] * self.usage.shares
        leaving, expected = -np.diff(exposed, axis=0, append=0), np.zeros(len(_DEPENDENCES))
        for times, left in zip(self._in_parts(ages[1:]), self._in_parts(leaving), strict=True):
            failed = self._first.baseline.read(*self._places(times, self._axes[0]))[0]
            hazards, summed = _hazard(failed), failed.sum(axis=0)
            expected += [
                (left * (summed + np.expm1(-_any_mode(hazards, each)))).sum() for each in _DEPENDENCES
            ]
        expected, independent = np.maximum.accumulate(expected), max(expected[2], 0)
        if independent < 1e-6:
            return float(_DEPENDENCES[2]), 0.0
        seen, weight = self.records.overlap + _PRIOR_OVERLAP, independent / (independent + _PRIOR_OVERLAP)
        dependence, higher = np.interp(weight * (seen + np.array([0, seen**0.5])), expected, _DEPENDENCES)
        return float(dependence), float(higher - dependence)


def _hazard(failed: Floats) -> Floats:
    return -np.log1p(-np.minimum(failed, 1 - 1e-12))


def _any_mode(hazards: Floats, dependence: float) -> Floats:
    """The cumulative hazard of the first failure, if the modes share a gamma frailty (Clayton's copula)."""
    dependence = dependence or 1e-6
    return np.log1p(np.maximum(np.expm1(dependence * hazards).sum(axis=0), 1e-12 - 1)) / dependence


def _summed(by_mode: Figures) -> Figures:
    value, extrapolated, variance = (
        each.sum(axis=0, keepdims=True) for each in (by_mode.value, by_mode.extrapolated, by_mode.var_known)
    )
    draws = {source: each.sum(axis=0, keepdims=True) for source, each in by_mode.draws.items()}
    one_claim = np.median(by_mode.one_claim, axis=0, keepdims=True)
    return Figures(draws, value, extrapolated, one_claim, variance, 0 * value, 0 * value, 0 * value)


def _stacked(together: Figures, by_mode: Figures) -> Figures:
    value, extrapolated, one_claim, variance = (
        np.vstack([getattr(together, name), getattr(by_mode, name)])
        for name in ("value", "extrapolated", "one_claim", "var_known")
    )
    draws = {source: np.vstack([together.draws[source], each]) for source, each in by_mode.draws.items()}
    respondent = (draws.pop(_RESPONDENT) ** 2).sum(axis=2)
    return Figures(draws, value, extrapolated, one_claim, variance, 0 * value, 0 * value, respondent)
