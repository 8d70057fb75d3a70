"""The mean of what is to come and the parts of its variance, in a form that adds over products."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, ratio
from estimators.forecast.credibility import Credibility
from estimators.forecast.dispersion import Overdispersion
from estimators.forecast.limits import Spread, prediction_limits, rate_half_widths
from estimators.forecast.projection import Experience, Projection
from estimators.forecast.triangle import ExposureTriangle, with_total


@dataclass(frozen=True, eq=False)
class Measure:
    """What is summed over claims, 1 or the cost, by mode and cell."""

    sums: Floats
    squares: Floats
    sizes: Floats  # sums of absolute values
    usual: tuple[float, float]  # the mean size and mean square of one claim, for a product that has none


@dataclass(frozen=True, eq=False)
class Forecast:
    value: Floats  # (rows, targets), as are the next
    size: Floats  # the value if credits were charges
    modelled: Floats
    rate_variance: Floats
    process_variance: Floats
    widest: Floats  # the largest upper half-width that the rates of any one part have
    room: Floats  # what is left if every unit had each mode that strikes only once; else infinite
    rate_half_width: Floats  # upwards
    one_more: Floats  # (2, rows, targets): the size and the process variance that one more claim would add
    month_effects: Floats  # (rows, months, targets): of a past month's factor
    months: Overdispersion
    clustering: Floats  # (rows,)
    timing: Mapping[str, Floats]  # (rows, draws, targets)

    def limits(self, spans: Floats, confidence: float) -> tuple[Floats, Floats]:
        # Products share their calendar, so a month's factor is judged only once they have been added.
        monthly = self.months.factor_variance(self.clustering)[:, None]
        rates = self.rate_variance + monthly * (self.month_effects**2).sum(axis=1)
        rates = rates + sum((effects**2).sum(axis=1) for effects in self.timing.values())
        process = self.process_variance + monthly * (self.value[:, : spans.shape[1]] ** 2 @ spans.T)
        spread = Spread(self.size, rates, process, self.widest, self.one_more, self.room)
        return prediction_limits(self.value, spread, confidence)


def predict(
    past: Experience,
    projection: Projection,
    batches: Credibility,
    triangle: ExposureTriangle,
    measure: Measure,
    units: float,
    confidence: float,
) -> Forecast:
    counts, clustering = past.counts, triangle.clustering[:, None]
    # A claim beyond the observed ages is priced like the older half of those on file.
    older = counts.cumsum(axis=1) >= counts.sum(axis=1, keepdims=True) / 2
    older = ratio(older, (counts * older).sum(axis=1, keepdims=True))
    mean, square, size = (
        (sums * older).sum(axis=1, keepdims=True) for sums in (measure.sums, measure.squares, measure.sizes)
    )

    def rate_of(sums: Floats, each: Floats) -> Floats:
        return ratio(sums * projection.observed, past.exposure) + projection.modelled_rate * each

    def to_come(rate: Floats) -> Floats:
        return (rate @ triangle.windows.T * batches.gain) @ triangle.spans.T

    rate, size_rate = rate_of(measure.sums, mean), rate_of(measure.sizes, size)
    sizes, modelled = with_total(to_come(size_rate)), to_come(projection.modelled_rate)
    gain = ratio(sizes[1:], size_rate @ triangle.targets.T)

    # A claim of amount c moves a target by c * per_amount + per_claim.
    pricing = older[:, :, None] * modelled[:, None, :]
    per_amount = projection.direct * gain[:, None] + pricing
    per_claim = (projection.through_model * gain[:, None] - pricing) * mean[:, :, None]
    moved = measure.sums[:, :, None] * per_amount + counts[:, :, None] * per_claim
    sampling = (
        np.einsum("mc,mct,mct->mt", measure.squares, per_amount, per_amount)
        + np.einsum("mc,mct,mct->mt", measure.sums, per_amount, per_claim)
        + np.einsum("mct,mct->mt", moved, per_claim)
    )
    rate_variance = with_total(np.maximum(sampling, 0)) * clustering
    rate_variance += with_total(projection.model_variance * (mean * gain) ** 2)

    def effects(on_file: Floats, windows: Floats) -> Floats:
        """The errors, as (rows, draws, targets), if this much more exposure were at work than is counted."""
        future = np.tensordot(rate, windows, (1, 2)) * batches.gain[:, None] @ triangle.spans.T
        return with_total(future - ratio(on_file, past.exposure) @ moved)

    between = effects(triangle.batch_exposure, triangle.batch_windows)
    value = with_total(to_come(rate))
    # A batch's excess need not last, so the forecast without it stays within two standard errors.
    doubt = (value - with_total(rate @ triangle.targets.T)) / 2

    claimed = counts.any(axis=1, keepdims=True)
    one_more = np.array(
        [np.where(claimed, own, usual) for own, usual in zip((size, square), measure.usual, strict=True)]
    ) * _weight_of_one_claim(past.exposure, projection.direct, triangle.targets)
    most = np.where(past.once[:, None], units * np.where(claimed, size, measure.usual[0]), np.inf)
    room = np.maximum(with_total(most) - sizes, 0)
    widest = np.minimum(rate_half_widths(sizes[1:], rate_variance[1:], one_more[0], confidence)[1], room[1:])
    rate_variance = rate_variance + np.einsum("rb,rbt,rbt->rt", batches.variance, between, between) + doubt**2
    return Forecast(
        value=value,
        size=sizes,
        modelled=with_total(modelled * mean),
        rate_variance=rate_variance,
        room=room,
        rate_half_width=np.minimum(rate_half_widths(sizes, rate_variance, np.zeros(1), confidence)[1], room),
        process_variance=with_total(to_come(rate_of(measure.squares, square))) * clustering,
        widest=np.concatenate([widest.max(axis=0, keepdims=True), widest]),
        one_more=np.concatenate([one_more.mean(axis=1, keepdims=True), one_more], axis=1),
        month_effects=with_total(ratio(triangle.month_exposure, past.exposure) @ moved),
        months=Overdispersion.of(
            with_total(triangle.month_counts), triangle.month_exposure, with_total(projection.own_rate)
        ),
        clustering=triangle.clustering,
        timing={source: effects(*errors) for source, errors in triangle.timing.items()},
    )


def _weight_of_one_claim(exposure: Floats, direct: Floats, targets: Floats) -> Floats:
    """At the ages where a target's exposure lies, or spread evenly over all ages if that gives more."""
    total = targets.sum(axis=1)
    return np.maximum(ratio((direct.T * targets).sum(axis=1), total), ratio(total, exposure.sum()))


def pooled(parts: Sequence[Forecast], places: Sequence[Ints], rows: int) -> Forecast:
    """The sum of several products. `places` gives the pooled row of each of a part's rows."""

    def combined(arrays: Sequence[Floats], how: np.ufunc = np.add) -> Floats:
        result = np.zeros((rows, *arrays[0].shape[1:]))
        for place, array in zip(places, arrays, strict=True):
            result[place] = how(result[place], array)
        return result

    timing: dict[str, Floats] = {}
    for part, place in zip(parts, places, strict=True):
        for source, effects in part.timing.items():
            timing.setdefault(source, np.zeros((rows, *effects.shape[1:])))[place] += effects
    months = Overdispersion(
        combined([part.months.expected for part in parts]),
        combined([part.months.excess for part in parts]),
        combined([part.months.poisson for part in parts]),
    )
    clustered = combined([part.clustering * part.months.poisson.sum(axis=1) for part in parts])
    widest = combined([np.maximum(part.widest, part.rate_half_width) for part in parts], np.maximum)
    return Forecast(
        value=combined([part.value for part in parts]),
        size=combined([part.size for part in parts]),
        modelled=combined([part.modelled for part in parts]),
        rate_variance=combined([part.rate_variance for part in parts]),
        process_variance=combined([part.process_variance for part in parts]),
        widest=widest,
        room=combined([part.room for part in parts]),
        rate_half_width=widest,
        one_more=combined([part.one_more.swapaxes(0, 1) for part in parts], np.maximum).swapaxes(0, 1),
        month_effects=combined([part.month_effects for part in parts]),
        months=months,
        clustering=np.maximum(ratio(clustered, months.poisson.sum(axis=1)), 1),
        timing=timing,
    )
