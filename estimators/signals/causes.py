"""Which value of which factor, in which months of production, accounts for a signal's claims."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from estimators.age_cells import counted
from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.intervals import z_score
from estimators.signals.comparisons import Split
from estimators.signals.shapes import split_evidence

FALSE_CAUSE_RATE = 0.05
_MOST_CAUSES = 3
_USUAL_CLAIMS = 10.0  # a value's usual factor is pulled towards 1 by so many claims
_GROWN = 1.5  # of a value's share of the units
_NEAR_BATCHES, _MOVE_COST = 2, 2.0


@dataclass(frozen=True, eq=False)
class Rows:
    """Of units, with the claims due from them up to a constant; or of claims, with their number."""

    values: Sequence[Ints]  # for each factor
    batch: Ints
    inside: Floats  # the signal
    outside: Floats


@dataclass(frozen=True)
class Cause:
    factor: int
    value: int
    first: int  # batch
    last: int
    observed: float
    expected: float
    ratio: float
    lower: float
    upper: float
    p_value: float


def search(
    units: Rows, claims: Rows, sizes: Sequence[int], confidence: float, widen: bool
) -> list[Cause] | None:
    """The strongest first, each allowing for those before it. None if no factor divides the signal's units.

    With `widen`, a build window may reach a little beyond the signal's batches.
    """
    due = totals(units.batch, units.inside, int(claims.batch.max(initial=0)) + 1)
    beside = (np.convolve(due, np.ones(2 * _NEAR_BATCHES + 1))[_NEAR_BATCHES:-_NEAR_BATCHES] > 0) & widen
    far = [replace(each, outside=each.outside * ~beside[each.batch]) for each in (units, claims)]
    usual, noise = _usual(far[0], far[1], sizes)
    present = [
        totals(values, units.inside, size) > 0 for values, size in zip(units.values, sizes, strict=True)
    ]
    dividing = [factor for factor, each in enumerate(present) if each.sum() > 1]
    new = [factor for factor in range(len(sizes)) if factor not in dividing and _is_new(units, factor)]
    if not dividing and not new:
        return None
    seen = [totals(values, claims.inside, size) for values, size in zip(claims.values, sizes, strict=True)]
    causes, weights = list[Cause](), usual
    while dividing and len(causes) < _MOST_CAUSES:
        found = []
        for factor in dividing:
            due = totals(units.values[factor], units.inside * weights, sizes[factor])
            observed = seen[factor] * present[factor] / noise[factor]
            split = Split(observed, np.full(len(due), observed.sum()), due / due.sum() * observed.sum())
            # Where p-values underflow, the likelihood ratio still tells values apart.
            evidence = split_evidence(observed, due, observed.sum() - observed, due.sum() - due)
            p_values = split.p_value() * present[factor].sum() * len(dividing)
            value = int(np.lexsort((-evidence, p_values))[0])
            found.append((float(p_values[value]), -evidence[value], factor, value))
        p_value, _, factor, value = min(found)
        if p_value >= FALSE_CAUSE_RATE:
            break
        cause = _measured(units, claims, weights, factor, value, noise[factor], confidence, beside, p_value)
        causes.append(cause)
        marked = (units.values[factor] == value) & (units.batch >= cause.first) & (units.batch <= cause.last)
        weights = weights * np.where(marked, cause.ratio, 1.0)
        if any((each.factor, each.value) == (factor, value) for each in causes[:-1]):
            causes.pop()
            break
    return causes or [_changed(units, claims, factor, confidence) for factor in new[:_MOST_CAUSES]]


def rate_ratio(observed: float, due: float, others: float, others_due: float, confidence: float) -> Floats:
    """Of two Poisson rates, with Jeffreys limits. Others with no claim are given half of one."""
    tails = special.ndtr(z_score(confidence) * np.array([-1, 1]))
    shares = special.betaincinv(observed + 0.5, others + 0.5, tails)
    return np.append(observed / max(others, 0.5), shares / (1 - shares)) * others_due / due


def _usual(units: Rows, claims: Rows, sizes: Sequence[int]) -> tuple[Floats, list[float]]:
    """How each row of units does outside the signal, and by how much the error of that inflates a test.

    A plant that is always worse explains no rise, unless more of the units come from it.
    """
    weights, noise = np.ones(len(units.batch)), list[float]()
    inside, outside = claims.inside.sum(), claims.outside.sum()
    for _ in range(2):
        noise = []
        for own, claimed, size in zip(units.values, claims.values, sizes, strict=True):
            shares = [
                ratio(x, x.sum(keepdims=True))
                for x in (totals(own, y, size) for y in (units.inside, units.outside))
            ]
            due = totals(own, units.outside * weights, size)
            due *= outside / max(due.sum(), 1e-300)
            factors = (totals(claimed, claims.outside, size) + _USUAL_CLAIMS) / (due + _USUAL_CLAIMS)
            weights = weights * np.where(shares[0] > _GROWN * shares[1], np.minimum(factors, 1), factors)[own]
            credibility = outside / (outside + _USUAL_CLAIMS * np.count_nonzero(due)) if outside else 0.0
            noise.append(1 + credibility**2 * inside / max(outside, 1))
    return weights, noise


def _measured(
    units: Rows,
    claims: Rows,
    weights: Floats,
    factor: int,
    value: int,
    noise: float,
    confidence: float,
    beside: Bools,
    p_value: float,
) -> Cause:
    def by_batch(rows: Rows, amounts: Floats) -> Floats:
        """(the others and the value, batches)."""
        return counted((2, len(beside)), (1 * (rows.values[factor] == value), rows.batch), amounts)

    seen, due = by_batch(claims, claims.inside), by_batch(units, units.inside * weights)
    inside = np.flatnonzero(due[1] > 0)
    start, end = int(inside[0]), int(inside[-1])
    seen += by_batch(claims, claims.outside) * beside
    due += by_batch(units, units.outside * weights) * beside
    sums = np.pad(np.cumsum([seen[1], due[1]], axis=1), ((0, 0), (1, 0)))
    observed, owed = (sums[:, None, 1:] - sums[:, :-1, None]).clip(0)
    first, last = np.indices(observed.shape)
    gains = split_evidence(observed, owed, seen.sum() - observed, (due.sum() - owed).clip(0))
    gains -= _MOVE_COST * (1.0 * (first != start) + (last != end))
    gains[
        (last < np.maximum(first, start)) | (first > end) | (due[1, first] == 0) | (due[1, last] == 0)
    ] = -np.inf
    start, end = map(int, np.unravel_index(gains.argmax(), gains.shape))
    own, own_due = observed[start, end], owed[start, end]
    others, others_due = seen.sum() - own, max(due.sum() - own_due, 1e-300)
    _, lower, upper = rate_ratio(own / noise, own_due, others / noise, others_due, confidence)
    expected = max(others, 0.5) * own_due / others_due
    return Cause(factor, value, start, end, own, expected, own / expected, lower, upper, p_value)


def _is_new(units: Rows, factor: int) -> bool:
    """All of the signal's units have one value, and hardly any other unit has it."""
    if not units.inside.any():
        return False
    same = units.values[factor] == units.values[factor][units.inside.argmax()]
    return (
        bool(units.outside[same].sum() < 0.05 * units.outside.sum()) and len(np.unique(units.batch[same])) > 1
    )


def _changed(units: Rows, claims: Rows, factor: int, confidence: float) -> Cause:
    """A value that came in with the signal can be compared only with other production."""
    batches, value = units.batch[units.inside > 0], int(units.values[factor][units.inside.argmax()])
    own, due, others, others_due = (
        x.sum() for x in (claims.inside, units.inside, claims.outside, units.outside)
    )
    times, lower, upper = rate_ratio(own, due, others, others_due, confidence)
    expected = max(others, 0.5) * due / others_due
    return Cause(
        factor, value, int(batches.min()), int(batches.max()), own, expected, times, lower, upper, np.nan
    )
