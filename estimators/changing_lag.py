"""A reporting lag that changes in steps with the date of failure.

Steps are found by a likelihood-ratio test on the reverse-time hazards, which truncation does not bias.
Without a step, the estimate is the product limit of all claims. Where reports come in batches, the steps are
sought in the wait for the next batch instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import special

from estimators.age_cells import counted
from estimators.arrays import Floats, Ints, ratio, totals
from estimators.bulks import LagEvidence
from estimators.right_truncation import Delay, batched_delay, reverse_product_limit

# With fewer cases of its own, a group takes the distribution of the larger group that it is part of.
OWN_CASES = 200
_FALSE_STEP_CHANCE = 1e-4
_LEAST_CLAIMS = 40  # on each side of a step
_LEAST_BATCHED = 10  # the same between waits, where a single day of the month may differ
_MOST_STEPS = 4
_LONGEST_WAIT = 30  # days for the next batch that are told apart
# A step must move this share of the claims past some lag. A large fleet proves changes that do not matter.
_LEAST_GAP = 0.05
_STRETCHES = np.exp(np.linspace(-1.6, 1.8, 69))
_SHIFTS = np.linspace(-0.5, 2.5, 13)  # in earlier mean lags
_SHIFT, _STRETCH = (each.ravel() for each in np.meshgrid(_SHIFTS, _STRETCHES))
_STRAYS = 0.01
_SHIFT_COST = 3.0  # in log likelihood: a lag is taken to stretch, unless the claims say otherwise


@dataclass(frozen=True, eq=False)
class LagHistory:
    """The newest period comes first, and each holds the failures from its start to the next one's."""

    starts: tuple[int, ...]  # in ticks ago; the first is 0
    delays: tuple[Delay, ...]

    def periods(self, ticks: int) -> list[tuple[slice, Delay]]:
        spans = (slice(min(a, ticks), min(b, ticks)) for a, b in pairwise((*self.starts, ticks)))
        return list(zip(spans, self.delays, strict=True))

    def recorded(self, ticks: int) -> Floats:
        """The chance that a failure so many ticks ago has been reported."""
        return np.concatenate([delay.cdf_to(ticks)[span] for span, delay in self.periods(ticks)])

    def shifts(self, ticks: int) -> Floats:
        """(draws, ticks): independent errors of `recorded`."""
        parts = []
        for span, delay in self.periods(ticks):
            own = np.zeros(ticks)
            own[span] = 1
            if span.start < len(delay.cdf):
                parts.append(delay.shifts_to(ticks) * own)
        return np.vstack(parts)

    @property
    def longest(self) -> int:
        """No lag is as long."""
        return max(len(delay.cdf) for delay in self.delays)

    def last_report(self, failed: int) -> int:
        """The last tick in which a failure can be reported under today's lag. Now is 0, the past negative."""
        return failed + len(self.delays[0].cdf) - 1

    def reported_by(self, failed: Ints, ends: Ints) -> Floats:
        """(failures, ends): the chance of a report by then. Now is 0. `ends` may have a row for each."""
        waited = ends - failed[:, None]
        period = np.searchsorted(self.starts, np.maximum(-failed, 0), side="right") - 1
        return _looked_up([delay.cdf for delay in self.delays], period, waited)


@dataclass(frozen=True, eq=False)
class BatchedLag(LagHistory):
    """Its one delay says only what is on file now. For any other day, the batches between are counted."""

    batches: Ints  # their days, ascending, past and future; now is 0
    waits: Ints  # for the next batch: the shortest of each group of failures
    missed: tuple[Floats, ...]  # for each group: the cdf of the batches missed

    @property
    def longest(self) -> int:
        return max(map(len, self.missed)) * int(np.diff(self.batches).max()) + 1

    def last_report(self, failed: int) -> int:
        last = np.searchsorted(self.batches, failed) + max(map(len, self.missed)) - 1
        return int(self.batches.take(last, mode="clip"))

    def reported_by(self, failed: Ints, ends: Ints) -> Floats:
        passed = (
            np.searchsorted(self.batches, ends, side="right") - np.searchsorted(self.batches, failed)[:, None]
        )
        group = np.searchsorted(self.waits, _wait(failed, self.batches), side="right") - 1
        return _looked_up(self.missed, group, passed - 1)


def _looked_up(cdfs: Sequence[Floats], of_row: Ints, places: Ints) -> Floats:
    found = np.zeros(places.shape)
    for index, cdf in enumerate(cdfs):
        found[of_row == index] = np.append(cdf, 0.0)[places[of_row == index].clip(-1, len(cdf) - 1)]
    return found


def _wait(failed: Ints, batches: Ints) -> Ints:
    return (batches.take(np.searchsorted(batches, failed), mode="clip") - failed).clip(0, _LONGEST_WAIT)


def batched_lag(failed: Ints, reported: Ints, evidence: LagEvidence, batches: Ints) -> BatchedLag:
    """Now is day 0. `batches` ascend, from before now to after it.

    A failure shortly before a batch is more likely to miss it. One chance for all would put claims in the
    wrong month of failure, where they would pass for a change in the rate.
    """
    claims = evidence.of_lag
    past, wait = -batches[batches <= 0][::-1], _wait(failed, batches)
    chances = np.searchsorted(past, -failed, side="right")
    missed = np.maximum(chances - np.maximum(np.searchsorted(past, -reported, side="right"), 1), 0)
    shape, amount = (_LONGEST_WAIT + 1, len(past) + 1), claims * (chances > 0)
    ended = counted(shape, (wait, missed), amount)
    at_risk = (ended - counted(shape, (wait, chances), amount)).cumsum(axis=1)
    waits = np.array([0, *_segments(ended, at_risk, _LEAST_BATCHED)])
    delays = [
        batched_delay(-failed[own], -reported[own], claims[own], past)
        for own in np.searchsorted(waits, wait, side="right") - 1 == np.arange(len(waits))[:, None]
    ]

    days = max(len(delay.cdf) for delay in delays)
    group = np.searchsorted(waits, _wait(-np.arange(days), batches), side="right") - 1
    cdf = np.choose(group, [delay.cdf_to(days) for delay in delays])
    log_shifts = np.vstack(
        [
            np.pad(delay.log_shifts, ((0, 0), (0, days - len(delay.cdf)))) * (group == index)
            for index, delay in enumerate(delays)
        ]
    )
    on_file = Delay(cdf, log_shifts, (log_shifts**2).sum(axis=0))
    by_batch = tuple(delay.cdf[past[past < len(delay.cdf)]] for delay in delays)
    return BatchedLag((0,), (on_file,), batches, waits, by_batch)


def mean_lag(delay: Delay) -> float:
    return float((1 - delay.cdf).sum())


def lag_history(lag: Ints, truncation: Ints, evidence: LagEvidence, length: int, week: int) -> LagHistory:
    """`truncation` is the ticks since each failure, under `length`. Steps are sought every `week` ticks."""
    starts = (
        [0, *(week * step for step in _steps(lag, truncation, evidence.of_change, week))] if len(lag) else [0]
    )
    delays: list[Delay] = []
    for start, end in reversed(list(pairwise((*starts, length)))):
        own = (truncation >= start) & (truncation < end)
        seen, by_truncation = (totals(each[own], evidence.of_lag[own], length) for each in (lag, truncation))
        delay = reverse_product_limit(seen, by_truncation)
        delays.insert(0, _with_tail(delay, delays, seen, by_truncation) if delays else delay)
    return LagHistory(tuple(starts), tuple(delays))


def _steps(lag: Ints, truncation: Ints, claims: Floats, week: int) -> list[int]:
    """In weeks ago."""
    edges = np.unique(np.ceil(1.5 ** np.arange(24) * (3 if week > 1 else 1)).astype(np.int64))
    edges = edges[: np.searchsorted(edges, lag.max(), side="right") + 1]
    # A band of lags counts for a claim only if the claim had room for all of it.
    band_at = np.searchsorted(edges, np.arange(truncation.max() + 2), side="right")
    band, whole_bands = band_at[lag], band_at[truncation + 1]
    shape, amount = (truncation.max() // week + 1, len(edges) + 1), claims * (band < whole_bands)
    ended = counted(shape, (truncation // week, band), amount)
    at_risk = (ended - counted(shape, (truncation // week, whole_bands), amount)).cumsum(axis=1)
    return _segments(ended, at_risk, _LEAST_CLAIMS)


def _segments(ended: Floats, at_risk: Floats, least: int) -> list[int]:
    """Binary segmentation: the rows at which the hazards step."""
    steps: list[int] = []
    spans = [(0, len(ended))]
    while spans and len(steps) < _MOST_STEPS:
        start, end = spans.pop(0)
        if step := _best_step(ended[start:end], at_risk[start:end], least):
            steps.append(start + step)
            spans += [(start, start + step), (start + step, end)]
    return sorted(steps)


def _best_step(ended: Floats, at_risk: Floats, least: int) -> int | None:
    newer = ended.cumsum(axis=0), at_risk.cumsum(axis=0)
    whole = newer[0][-1], newer[1][-1]
    older = whole[0] - newer[0], whole[1] - newer[1]
    allowed = np.minimum(newer[0].sum(axis=1), older[0].sum(axis=1)) >= least
    if not allowed.any():
        return None
    deviance = 2 * (_fit(*newer) + _fit(*older) - _fit(*whole)) * allowed
    best = int(deviance.argmax())
    hazards = np.array([ratio(side[0][best], side[1][best]) for side in (newer, older)])
    shared = (newer[1][best] > 0) & (older[1][best] > 0)

    # Claims that a dealer sends together are not independent, which shows between neighbouring weeks.
    first, second = (ended[:-1], at_risk[:-1]), (ended[1:], at_risk[1:])
    pooled = ratio(first[0] + second[0], first[1] + second[1])
    variance = pooled * (1 - pooled) * ratio(first[1] * second[1], first[1] + second[1])
    usable = (variance > 0) & (np.arange(len(pooled)) != best)[:, None]
    squares = ratio((first[0] - pooled * first[1]) ** 2, variance)[usable]
    overdispersion = max(float(squares.mean()), 1.0) if len(squares) else 1.0

    freedom = max(int((shared & (whole[0] > 0) & (whole[0] < whole[1])).sum()), 1)
    chance = special.chdtrc(freedom, deviance[best] / overdispersion) * allowed.sum()
    cdfs = np.cumprod(1 - (hazards * shared)[:, ::-1], axis=1)
    return best + 1 if chance < _FALSE_STEP_CHANCE and np.ptp(cdfs, axis=0).max() > _LEAST_GAP else None


def _fit(ended: Floats, at_risk: Floats) -> Floats:
    """The binomial log likelihood of the bands, at its maximum."""
    hazard, rest = ratio(ended, at_risk).clip(0, 1), np.maximum(at_risk - ended, 0)
    return (special.xlogy(ended, hazard) + special.xlogy(rest, np.maximum(1 - hazard, 1e-300))).sum(axis=-1)


def _moved(before: Delay, ticks: Ints, chosen: slice | Ints = slice(None)) -> Floats:
    """(shifts and stretches, ticks): the cdf of an earlier lag under each."""
    usual, shift, stretch = mean_lag(before) + 0.5, _SHIFT[chosen, None], _STRETCH[chosen, None]
    scaled = (ticks + 1 - shift * usual) / stretch
    moved = np.interp(scaled, np.arange(len(before.cdf) + 1), np.append(0.0, before.cdf))
    # No lag is ruled out, so that one stray claim does not choose the stretch.
    strays = np.minimum((ticks + 1) / (4 * usual * (stretch + shift.clip(0))), 1)
    return (1 - _STRAYS) * moved + _STRAYS * strays


def _fit_of_moves(before: Delay, seen: Floats, by_truncation: Floats, reach: int) -> Floats:
    width = max(reach // 40, 1)
    firsts = np.arange(0, reach + 1, width)
    at_ends = _moved(before, np.minimum(firsts + width - 1, reach))
    seen, in_band = (np.add.reduceat(each[: reach + 1], firsts) for each in (seen, by_truncation))
    fit = np.log(np.maximum(np.diff(at_ends, prepend=0.0), 1e-9)) @ seen
    fit -= np.log(_moved(before, np.minimum(firsts + (width - 1) // 2, reach))) @ in_band
    # The family is only an approximation, so many claims do not make it certain.
    fit = fit / max(seen.sum() / 500, 1) - _SHIFT_COST * (_SHIFT != 0) - np.log(_STRETCH) ** 2 / 2
    # Where no move fits well, the best would be one that takes every claim on file for a stray.
    return np.where(at_ends[:, -1] >= min(5 * _STRAYS, at_ends[:, -1].max()), fit, -np.inf)


def _with_tail(own: Delay, earlier: Sequence[Delay], seen: Floats, by_truncation: Floats) -> Delay:
    """A recent period has had no room for its longest lags. They follow an earlier lag, stretched and
    shifted as the shorter ones are. That need not be the last, which may have been a campaign's."""
    reach = int(np.flatnonzero(by_truncation)[-1])
    if reach > 2 * len(own.cdf):
        return own
    fits = [_fit_of_moves(each, seen, by_truncation, reach) for each in earlier]
    before, fit = max(zip(earlier, fits, strict=True), key=lambda each: each[1].max())
    likely = np.flatnonzero(fit > fit.max() - 8)
    weights = special.softmax(fit[likely])
    ends = len(before.cdf) * _STRETCH + _SHIFT * (mean_lag(before) + 0.5)
    longest = min(int(ends[likely].max()), 4 * len(before.cdf) + reach)

    # The claims' own lags hold as far as half of them had room for.
    joint = int(np.searchsorted(by_truncation.cumsum(), by_truncation.sum() / 2))
    fitted = _moved(before, np.arange(max(longest, joint) + 1), likely)
    fitted /= fitted[:, -1:]
    tail = weights @ fitted
    inner = own.cdf_to(joint + 1)
    if not inner[-1] or (tail[joint] > 0.99 and len(own.cdf) <= reach):
        return own
    cdf = np.concatenate([inner / inner[-1] * tail[joint], tail[joint + 1 : -1], [1.0]])
    places = np.maximum(np.arange(len(cdf)), joint).clip(max=len(tail) - 1)
    of_tail = (np.sqrt(weights @ (fitted - tail) ** 2) / tail)[places]
    of_own = np.pad(own.log_shifts, ((0, 0), (0, len(cdf))))[:, : len(cdf)]
    of_own = (of_own - of_own[:, [joint]]) * (np.arange(len(cdf)) < joint)
    log_shifts = np.vstack([of_own, of_tail])
    return Delay(cdf, log_shifts, (log_shifts**2).sum(axis=0))
