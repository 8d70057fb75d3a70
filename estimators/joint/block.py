"""The joint model for a block of a product's modes: their curves, and the errors of what is read off them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.joint.baseline import BODY, Axis, Baseline, Slopes, TailForm, locate
from estimators.joint.figures import FORM, SURVEY, TAIL, TIMING, Figures, Source
from estimators.joint.records import ClassExposure
from estimators.joint.scales import Scales
from estimators.joint.usage import FleetUsage
from estimators.places import Places

# The slopes in the shares of the usage classes. They are among the draws only until the modes are summed.
RESPONDENT = SURVEY, "one respondent", 0


@dataclass(frozen=True, eq=False)
class OnAxis:
    """What is summed over the claims of all modes, in the cells of one axis."""

    axis: Axis
    places: Places  # modes by cells
    amounts: Floats  # one for each of the places
    squares: Floats
    first_claims: bool
    tail: TailForm

    def baseline(self, modes: slice) -> Baseline:
        places, own = self.places.of_rows(modes)
        amounts, squares = places.dense(self.amounts[own]), places.dense(self.squares[own])
        return Baseline(
            self.axis.of_modes(modes), amounts, squares, self.first_claims, self.tail.of_modes(modes)
        )


@dataclass(frozen=True, eq=False)
class Measure:
    """A count or a cost of claims."""

    on_axes: list[OnAxis]  # at each mode's beta, and then perhaps at a step below and at one above
    clustering: Floats  # (modes,): the amounts of a mode's cells covary by this, times their product


@dataclass(frozen=True, eq=False)
class Reading:
    """Of a measure, as (modes, points, classes)."""

    baseline: Baseline
    clustering: Floats
    value: Floats
    inside: Floats  # the part of the value that is not extrapolated
    beta_slope: Floats
    cell: Ints
    weight: Floats

    def slopes(self, factor: Floats) -> Slopes:
        """Of the sum over classes of `factor * value`."""
        return self.baseline.slopes(self.cell, self.weight, np.broadcast_to(factor, self.value.shape))


def places_of(times: Floats, axis: Axis, usage: FleetUsage) -> tuple[Ints, Floats]:
    """`locate` for ages that are (points, classes), as (modes, points, classes)."""
    log_scale = usage.log_scale(times, usage.log_rates, axis.beta[:, None, None])
    log_scale -= axis.log_reach[:, None, None]
    return locate(log_scale)


class Block:
    """Some modes, read at `times`, which are the ages (points, classes) at which each class is wanted.

    `first` holds the first claims at each mode's own beta.
    """

    def __init__(
        self,
        modes: slice,
        times: Floats,
        first: OnAxis,
        exposure: ClassExposure,
        coverage: Ints,
        scales: Scales,
    ) -> None:
        self._modes, self._times, self._usage, self._scales = modes, times, exposure.usage, scales
        self._first, self._first_baseline = first, first.baseline(modes)
        axis = self._first_baseline.axis
        self._class_slopes, mean_age = axis.exposure_slopes(exposure, coverage[modes])
        self._timing_errors = exposure.timing_errors(coverage[modes], mean_age)
        self._places = [places_of(times, axis, self._usage)]
        by_edge = self._first_baseline.one_claim().clip(max=1)
        edge = self._places[0][0] + np.arange(1, by_edge.size, by_edge.shape[1])[:, None, None]
        self._one_claim = by_edge.take(edge, mode="clip") @ self._usage.shares

    def read(self, measure: Measure) -> Reading:
        modes = self._modes
        for each in measure.on_axes[len(self._places) :]:
            self._places.append(places_of(self._times, each.axis.of_modes(modes), self._usage))
        baselines = [self._first_baseline if x is self._first else x.baseline(modes) for x in measure.on_axes]
        (value, weight), *beside = (each.read(*at) for each, at in zip(baselines, self._places, strict=True))
        step = self._scales.step[modes, None, None]
        slope = (beside[1][0] - beside[0][0]) / (2 * step) if beside else np.zeros(value.shape)
        cell = self._places[0][0]
        inside = np.where(cell < BODY, value, baselines[0].values[:, BODY, None, None])
        return Reading(baselines[0], measure.clustering[modes], value, inside, slope, cell, weight)

    def figures(self, reading: Reading, slopes: Slopes, factor: Floats, total: bool = False) -> Figures:
        """For each mode, of the sum over classes of `factor * value`, with errors by the delta method.

        With `total` there is one row, for their sum, and it leaves out the slope of the values themselves in
        the classes' shares. The draws of `RESPONDENT` are as `FleetUsage.respondent_effects` takes them.
        """
        modes, scales, baseline = self._modes, self._scales, reading.baseline
        value, inside, on_beta = (
            each @ factor if factor.ndim == 1 else np.vecdot(each, factor)
            for each in (reading.value, reading.inside, reading.beta_slope)
        )
        on_log_amounts = slopes.amounts * baseline.amounts[:, None]
        own = (slopes.amounts**2 @ baseline.squares[..., None])[..., 0]
        own = (own + reading.clustering[:, None] * on_log_amounts.sum(axis=2) ** 2).clip(0)
        own += np.vecdot(slopes.own_form, slopes.own_form) + on_beta**2 * scales.own_variance[modes, None]
        on_shares = (
            on_beta[..., None] * scales.class_slopes[modes, None] - on_log_amounts @ self._class_slopes
        )
        borrowed = on_beta * (scales.borrowed[modes] * scales.borrowed_sd)[:, None]
        draws: dict[Source, Floats] = {
            RESPONDENT: on_shares if total else on_shares + reading.value,
            TAIL: slopes.shared_form,
            (FORM, "borrowed beta", 0): borrowed[..., None],
            **{(TIMING, name, 0): -(on_log_amounts @ errors) for name, errors in self._timing_errors.items()},
        }
        none = np.zeros(value.shape)
        by_mode = Figures(draws, value, value - inside, self._one_claim, own, none, none, none)
        return summed([by_mode]) if total else by_mode


def summed(parts: Sequence[Figures]) -> Figures:
    """One row for the sum of all rows of `Block.figures`. Its `one_claim` is left at 0."""

    def total(arrays: list[Floats]) -> Floats:
        return np.sum([each.sum(axis=0, keepdims=True) for each in arrays], axis=0)

    value, extrapolated, variance = (
        total([getattr(part, name) for part in parts]) for name in ("value", "extrapolated", "var_known")
    )
    draws = {source: total([part.draws[source] for part in parts]) for source in parts[0].draws}
    return Figures(draws, value, extrapolated, 0 * value, variance, 0 * value, 0 * value, 0 * value)
