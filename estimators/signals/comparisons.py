"""Two ways to compare batches with earlier production. A signal must pass both.

At the same age, any improvement in production is harmless, but a season looks like bad batches. At the same
age and in the same calendar month, seasons and the reporting lag drop out, but so does a steady trend, and
batches look bad just because they did not improve. Little fools both.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Bools, Floats, Ints, ratio

_SWEEPS, _STEP_ROUNDS = 10, 3
_IMPROVEMENT_Z = 3.0


@dataclass(frozen=True, eq=False)
class Split:
    """Of `trials` claims, some batches have `observed`, and would have `mean` if they were like the rest."""

    observed: Floats
    trials: Floats
    mean: Floats

    @property
    def z(self) -> Floats:
        return ratio(
            self.observed - self.mean, np.sqrt(self.mean * (1 - ratio(self.mean, self.trials)).clip(0))
        )

    @property
    def expected(self) -> Floats:
        """From the other batches' claims alone."""
        return ratio((self.trials - self.observed).clip(0.5) * self.mean, self.trials - self.mean)

    def at(self, place: tuple[Ints, ...]) -> "Split":
        return Split(self.observed[place], self.trials[place], self.mean[place])

    def p_value(self, tolerated: float = 1.0) -> Floats:
        """From one above the mean, a binomial tail bounds that of trials with unequal chances (Hoeffding)."""
        chance = ratio(tolerated * self.mean, self.trials + (tolerated - 1) * self.mean)
        tail, high = np.ones(chance.shape), (self.observed >= chance * self.trials + 1) & (chance > 0)
        others = (self.trials - self.observed)[high].clip(0)
        tail[high] = special.betainc(self.observed[high], others + 1, chance[high].clip(max=1))
        return tail


def before(by_batch: Floats) -> Floats:
    """For each batch, the sum over the earlier ones. Batches are the last axis but one."""
    return by_batch.cumsum(axis=-2) - by_batch


def at_same_age(counts: Floats, exposure: Floats) -> tuple[Split, Split, Floats]:
    """From (rows, batches, ages) and (batches, ages): each batch against the earlier ones, each batch and all
    later ones against the earlier ones, and each row's z for a rising trend."""
    so_far, exposed = counts.cumsum(axis=1), exposure.cumsum(axis=0)
    total, earlier = so_far[:, -1], np.vstack([np.zeros(exposure.shape[1]), exposed[:-1]])
    later = exposure[::-1].cumsum(axis=0)[::-1]

    def summed(values: Floats, weights: Floats) -> Floats:
        return np.einsum("rba,ba->rb", values, weights)

    shared = 1.0 * (exposure > 0) * (earlier > 0)
    single = Split(
        summed(counts, shared), summed(so_far, shared), summed(so_far, ratio(exposure, exposed) * shared)
    )
    shared = 1.0 * (later > 0) * (earlier > 0)
    trials = total @ shared.T
    onward = Split(
        trials - summed(so_far, shared) + summed(counts, shared),
        trials,
        total @ (ratio(later, exposed[-1]) * shared).T,
    )
    order, weights = np.arange(len(exposure))[:, None], ratio(exposure, exposed[-1])
    away = order - (order * weights).sum(axis=0)
    trend = ratio(summed(counts, away).sum(axis=1), np.sqrt(total @ (weights * away**2).sum(axis=0)))
    return single, onward, trend


@dataclass(frozen=True, eq=False)
class Table:
    """Several sets of claims on one exposure. Months of one period are taken to have the same rate."""

    exposure: Floats  # (batches, months, ages)
    by_month: Floats  # (sets, batches, months)
    by_age: Floats  # (sets, batches, ages)
    periods: Floats  # (months, periods): 1 where a month is in a period

    def sets(self, chosen: Bools) -> "Table":
        return Table(self.exposure, self.by_month[chosen], self.by_age[chosen], self.periods)


@dataclass(frozen=True, eq=False)
class _Scores:
    """For the logs of the batches' rates, once the rates by age and by period have been fitted."""

    observed: Floats  # (sets, batches)
    score: Floats
    information: Floats  # (sets, batches, batches)
    month_misfit: Floats  # (sets,): Pearson's statistic
    month_freedom: Floats

    def of(self, left: Floats, right: Floats) -> Floats:
        return np.vecdot(left, np.matvec(self.information, right))


def in_same_month(table: Table, suspects: Bools, baseline: Bools) -> Split:
    """For each set, its suspect batches against those of its baseline, which may have improved once."""
    chosen, weights = suspects.astype(float), (suspects | baseline).astype(float)
    scores = _scores(table, weights)
    score, variance = np.vecdot(scores.score, chosen), scores.of(chosen, chosen)
    step, improved = _improvement(scores, chosen, baseline)
    if improved.any():
        table, step, own = table.sets(improved), step[improved], chosen[improved]
        weights = weights[improved]
        for _ in range(_STEP_ROUNDS):
            refitted = _scores(table, weights)
            of_step, crossed = refitted.of(step, step), refitted.of(step, own)
            change = ratio(np.vecdot(refitted.score, step), of_step)
            weights = weights * np.exp(change.clip(-1.5, 1.5)[:, None] * step)
        score[improved] = np.vecdot(refitted.score, own) - crossed * change
        variance[improved] = refitted.of(own, own) - ratio(crossed**2, of_step)
    # The binomial split that has this mean and variance. Scatter makes each claim count for less.
    observed = np.vecdot(scores.observed, chosen)
    mean = np.maximum(observed - score, variance)
    worth = (variance > 1e-6 * np.maximum(mean, 1)) / _month_scatter(scores, ratio(score**2, variance))
    trials = ratio(mean**2, np.maximum(mean - variance, 1e-6 * mean))
    return Split(observed * worth, trials * worth, mean * worth)


def trend_in_same_month(table: Table, years: Floats) -> tuple[Floats, Floats]:
    """The yearly change in each set's log rate over its batches, and the standard error, which grows with any
    scatter between months or between batches."""
    scores = _scores(table, np.ones(table.by_age.shape[:2]))
    slope = np.broadcast_to(years - years.mean(), scores.score.shape)
    score, information = np.vecdot(scores.score, slope), scores.of(slope, slope)
    change = ratio(score, information)
    left = scores.score - change[:, None] * np.matvec(scores.information, slope)
    own = np.einsum("sbb->sb", scores.information)
    of_batches = ratio(ratio(left**2, np.maximum(own, 1)).sum(axis=1), np.minimum(own, 1).sum(axis=1))
    scatter = np.maximum(_month_scatter(scores, score * change), of_batches)
    return change, np.sqrt(scatter / np.maximum(information, 1e-9))


def _month_scatter(scores: _Scores, explained: Floats) -> Floats:
    """The factor on a variance from months that differ within their period."""
    return np.maximum(ratio(scores.month_misfit - explained, scores.month_freedom - 1), 1)


def _improvement(scores: _Scores, suspects: Floats, baseline: Bools) -> tuple[Floats, Bools]:
    """The likeliest fall within each baseline, whatever the suspects' own rate, and whether it is clear."""
    steps = np.tri(baseline.shape[1])
    with_suspects = np.matvec(scores.information, suspects)
    crossed, own = with_suspects @ steps, np.vecdot(with_suspects, suspects)[:, None]
    score = scores.score @ steps - ratio(crossed, own) * np.vecdot(scores.score, suspects)[:, None]
    variance = ((scores.information @ steps) * steps).sum(axis=1) - ratio(crossed**2, own)
    z = ratio(score, np.sqrt(variance.clip(0))) * baseline * (variance > 0.5)
    return steps.T[z.argmin(axis=1)], z.min(axis=1) < -_IMPROVEMENT_Z


def _scores(table: Table, weights: Floats) -> _Scores:
    """`weights` (sets, batches) are the batches' relative rates; 0 leaves one out."""
    batches, months, ages = table.exposure.shape
    periods, used = table.periods, 1.0 * (weights > 0)
    by_month, by_age = np.vecmat(used, table.by_month), np.vecmat(used, table.by_age)
    exposure = (weights @ table.exposure.reshape(batches, -1)).reshape(-1, months, ages)
    by_period, of_month = by_month @ periods, np.ones(by_month.shape)
    for _ in range(_SWEEPS):
        of_age = ratio(by_age, np.vecmat(of_month, exposure))
        of_month = ratio(by_period, np.matvec(exposure, of_age) @ periods) @ periods.T

    month_age = exposure * of_month[:, :, None] * of_age[:, None]
    batch_month = (of_age @ table.exposure.reshape(-1, ages).T).reshape(-1, batches, months)
    batch_period = (batch_month * weights[:, :, None] * of_month[:, None]) @ periods
    batch_age = (of_month @ table.exposure).transpose(1, 0, 2) * weights[:, :, None] * of_age[:, None]
    period_age, due_by_age = periods.T @ month_age, month_age.sum(axis=1)

    # The periods are eliminated first, as their information is diagonal.
    inverse = ratio(1.0, by_period)[:, :, None]
    of_ages = np.eye(ages) * (due_by_age[:, None] * (1 + 1e-8) + 1e-9) - period_age.mT @ (
        inverse * period_age
    )
    crossed = batch_age - batch_period @ (inverse * period_age)
    followed = np.linalg.solve(of_ages, crossed.mT)
    observed, due = table.by_age.sum(axis=2) * used, batch_age.sum(axis=2)
    information = (
        np.eye(batches) * due[:, None] - batch_period @ (inverse * batch_period.mT) - crossed @ followed
    )
    # The last term is what further sweeps would have changed.
    score = observed - due - np.vecmat(by_age - due_by_age, followed)
    due_by_month = month_age.sum(axis=2)
    misfit = ratio((by_month - due_by_month) ** 2, due_by_month).sum(axis=1)
    freedom = (due_by_month > 0).sum(axis=1) - (by_period > 0).sum(axis=1)
    return _Scores(observed, score, information, misfit, 1.0 * freedom)
