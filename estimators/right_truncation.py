"""The distribution of a delay that is seen only once it has ended, such as the reporting lag."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, Ints, ratio, totals

_MAX_DRAWS = 24
_LEAST_RISK_SHARE, _LEAST_RISK_SET = 0.1, 20


@dataclass(frozen=True, eq=False)
class Delay:
    cdf: Floats  # at 0, 1, ... ticks; ends at 1
    log_shifts: Floats  # (draws, ticks): independent errors of log(cdf), one standard deviation each
    log_variance: Floats

    def cdf_to(self, ticks: int) -> Floats:
        return np.pad(self.cdf[:ticks], (0, max(ticks - len(self.cdf), 0)), constant_values=1.0)

    def shifts_to(self, ticks: int) -> Floats:
        """The errors of the cdf itself."""
        shifts = (self.log_shifts * self.cdf)[:, :ticks]
        return np.pad(shifts, ((0, 0), (0, ticks - shifts.shape[1])))


NO_DELAY = Delay(np.ones(1), np.zeros((0, 1)), np.zeros(1))


def reverse_product_limit(delays: Floats, truncation_times: Floats) -> Delay:
    """From histograms of the delays seen, and of the longest delay that each case could have shown."""
    delays = np.trim_zeros(delays, "b")
    ticks = len(delays)
    if not ticks:
        return NO_DELAY
    out_of_room = np.pad(truncation_times, (1, ticks))[:ticks].cumsum()
    at_risk = delays.cumsum() - out_of_room
    shortest = np.flatnonzero(delays)[0]
    # A risk set that empties would give probability 0 to shorter delays that were in fact seen.
    at_risk = np.where(at_risk > delays, at_risk, delays + 1)
    # Few cases have room for the longest delays. One stray among them would rescale the whole distribution.
    so_far = delays.cumsum()
    at_risk = np.maximum(
        at_risk, np.maximum(_LEAST_RISK_SHARE * so_far, np.minimum(so_far / 2, _LEAST_RISK_SET))
    )
    stay = 1 - delays / at_risk
    stay[shortest] = 0.0
    variances = ratio(delays, at_risk * (at_risk - delays))
    variances[shortest] = 0.0

    cdf = np.append(np.cumprod(stay[:0:-1])[::-1], 1.0)
    beyond = np.append(np.cumsum(variances[:0:-1])[::-1], 0.0)
    return Delay(cdf, _greenwood_shifts(variances, beyond, cdf), beyond)


def _greenwood_shifts(variances: Floats, beyond: Floats, cdf: Floats) -> Floats:
    """Greenwood's terms are independent. Neighbours are merged, in equal steps of probability and of time."""
    used = np.flatnonzero(variances)
    if len(used) > _MAX_DRAWS:
        position = (cdf[used] + used / len(cdf)) / 2
        used = used[np.unique((position * (_MAX_DRAWS - 1e-9)).astype(int), return_index=True)[1]]
    above = np.append(beyond[used - 1], 0.0)[:, None]
    size = above[:-1] - above[1:]
    return ratio(np.clip(beyond - above[1:], 0, size), np.sqrt(np.maximum(size, 0)))


def batched_delay(failed: Ints, reported: Ints, claims: Floats, batches: Ints) -> Delay:
    """All times are days before now; `batches` ascend.

    The lag is estimated in batches missed. The result's cdf at x is the chance that a failure x days ago is
    on file now, and so also the chance x days before any other day at this point of the cycle.
    """

    def chances(days_ago: Ints) -> Ints:
        return np.searchsorted(batches, days_ago, side="right")

    truncation = chances(failed) - 1
    missed = np.maximum(truncation - np.maximum(chances(reported) - 1, 0), 0)
    seen = truncation >= 0
    delay = reverse_product_limit(
        *(totals(each[seen], claims[seen], len(batches)) for each in (missed, truncation))
    )
    step = chances(np.arange(batches[len(delay.cdf) - 1] + 1)) - 1
    return Delay(np.append(delay.cdf, 0.0)[step], delay.log_shifts[:, step], delay.log_variance[step])
