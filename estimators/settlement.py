"""What becomes of claims after their report: when they are paid, and how much is denied, cut or recovered."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.arrays import Bools, Floats, Ints, ratio, totals
from estimators.right_truncation import reverse_product_limit

_RECENT_DAYS = 365  # beyond the usual wait for payment: the claims whose denials count
_USUALLY_PAID = 0.95
# How denials reach the file, with the prior chance of each way. The chance that one is still to come is that
# of a payment, so many days later, to a power. A file that was exported after as_of is ahead by those days.
_TIMINGS = (
    *((0, 1.0, 0.5), (0, 1 / 3, 0.03), (0, 1 / 2, 0.05), (0, 2 / 3, 0.05), (0, 1.5, 0.04), (0, 3.0, 0.04)),
    *((10, 1.0, 0.05), (31, 1.0, 0.05), (61, 1.0, 0.04), (10**6, 1.0, 0.15)),
)
# Of cuts that no row shows: the fewest claims that can show them, and their usual size.
_LEAST_CLAIMS, _USUAL_CUT = 50, 0.08
_SLOWEST = 1e-3  # the share of the claims whose delays count as one
_CAPPED = 0.98  # the quantile at which amounts are capped
_SIGNIFICANT = (1.5, 2.5)  # standard errors, between which a difference comes to count
_TOO_LARGE_CUT = (0.3, 0.45)  # Open claims that are so much dearer are of another kind.


@dataclass(frozen=True)
class Share:
    value: float = 0.0
    variance: float = 0.0  # of that estimate


def unpaid_after(delays: Ints, waited: Ints, amounts: Floats) -> Floats:
    """By days since the report, the share of the money that is still to be paid. It ends at 0.

    It takes the claims that have been paid: the days that each took, and the days since its report.
    """
    weights = ratio(amounts, amounts.sum() / max(len(amounts), 1))
    return 1 - reverse_product_limit(totals(delays, weights, 0), totals(waited, weights, 0)).cdf


def pending_denials(waited: Ints, denied: Bools, unpaid: Floats) -> Share:
    """The share of the open claims that will be denied. It takes all claims, by the days since their report.

    A denial has no date. So its timing is learnt from how far young claims show fewer denials than old ones.
    """
    length = int(np.argmax(unpaid <= 1 - _USUALLY_PAID)) + _RECENT_DAYS
    recent = waited < length + (waited.min() if len(waited) else 0)
    claims, seen = (
        totals(waited[recent], each, 0) for each in (np.ones(recent.sum()), denied[recent].astype(float))
    )
    if not seen.any():
        return Share()
    days = np.arange(len(claims))
    ahead, power, prior = (np.array(each)[:, None] for each in zip(*_TIMINGS, strict=True))
    # (timings, days): the chance that the denial of a claim is still to come.
    pending = unpaid.take(days + ahead, mode="clip") ** power
    rate = ratio(seen.sum(), (1 - pending) @ claims).clip(max=0.99)
    chance = (rate[:, None] * (1 - pending)).clip(0.02 * rate[:, None] + 1e-12)
    evidence = np.log(chance) @ seen + np.log1p(-chance) @ (claims - seen)
    weights = special.softmax(np.log(prior[:, 0]) + evidence)
    to_deny = rate * (pending @ claims)
    shares = ratio(to_deny, to_deny + (1 - rate) * (unpaid.take(days, mode="clip") @ claims))
    share = float(weights @ shares)
    return Share(share, float(weights @ (shares - share) ** 2 + share**2 / seen.sum()))


def to_be_recovered(delays: Ints, recovered: Floats, waited: Ints, costs: Floats) -> Floats:
    """By days since the report, and from before it: the recoveries still to come, over the cost.

    The first two arrays are of the recoveries received, and the others of all claims. The recoveries at each
    delay are set against the claims that are old enough to have shown them, as in a chain ladder.
    """
    by_wait = totals(waited, costs, int(delays.max(initial=0)) + 1)
    # A delay that few claims have had room for must not rescale them all.
    old_enough = np.maximum(by_wait[::-1].cumsum()[::-1], 0.1 * by_wait.sum())
    by_delay = ratio(totals(delays, recovered, len(by_wait)), old_enough)
    return np.append(by_delay[::-1].cumsum()[::-1], 0.0)


def overwritten_share(relative: Floats, waited: Ints, delays: Ints) -> Share:
    """The share by which open claims will be cut, where an export shows only what was paid in the end.

    Open claims then look dearer than paid ones. `relative` is each claim's amount over the mean of its kind,
    and `delays` has the days that it took to be paid, or -1 while it is open. Large claims may take longer,
    and prices may have risen, so the regression allows for both. A difference that chance could explain
    counts only in the variance.
    """
    is_open = delays < 0
    if min(is_open.sum(), (~is_open).sum()) < _LEAST_CLAIMS:
        return Share(0.0, _USUAL_CUT**2)
    unpaid = unpaid_after(delays[~is_open], waited[~is_open], np.ones((~is_open).sum()))
    open_by_now = unpaid.take(waited, mode="clip")
    cap = np.quantile(relative, _CAPPED)
    capped = np.minimum(relative, cap)
    # A claim's place among the delays is spread evenly from 0 to 1. An open claim's is in what is left.
    before, after = (np.append(1.0, unpaid).take(delays + step, mode="clip") for step in (0, 1))
    slower = np.where(is_open, open_by_now / 2, (before + after) / 2)
    # The log tells the very slowest apart. Its mean over what is left of the span is 1 below that of its end.
    slowest = np.log(np.where(is_open, open_by_now / np.e, slower).clip(_SLOWEST))
    terms = np.column_stack([is_open, np.ones(len(waited)), waited / 365, slower, slowest, open_by_now])

    def fitted(design: Floats) -> tuple[Floats, Floats]:
        inverse = np.linalg.inv(design.T @ design + 1e-6 * np.eye(design.shape[1]))
        effects = inverse @ design.T @ capped
        return effects, np.sqrt(np.var(capped - design @ effects) * np.diag(inverse)) + 1e-9

    # With the last term, only claims of the same age are compared, which a step in prices cannot mislead.
    (plain, plain_errors), (matched, matched_errors) = fitted(terms[:, :-1]), fitted(terms)
    stepped = _faded(abs(matched[-1]) / matched_errors[-1], _SIGNIFICANT)
    effect, error = (
        (1 - stepped) * x[0] + stepped * y[0] for x, y in ((plain, matched), (plain_errors, matched_errors))
    )
    # Capped amounts do not show a cut.
    scale = np.mean((relative * (relative <= cap))[is_open]) + 1e-9
    share, spread = effect / scale, min(error / scale, _USUAL_CUT)
    weight = _faded(effect / error, _SIGNIFICANT) * _faded(matched[0] / matched_errors[0], (0.0, 1.0))
    return Share(float(share * weight * (1 - _faded(share, _TOO_LARGE_CUT))), float(spread**2))


def _faded(value: float, span: tuple[float, float]) -> float:
    """From 0 to 1 over the span, so that no figure jumps with one more claim."""
    return float(np.interp(value, span, (0, 1)))
