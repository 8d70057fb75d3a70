"""The reporting lag when claims arrive in one batch a month, so that it depends on the day of failure."""

import numpy as np

from estimators.arrays import Floats, Ints, totals
from estimators.right_truncation import Delay, reverse_product_limit


def batched_delay(failed: Ints, reported: Ints, claims: Floats, batches: Ints) -> Delay:
    """All times are days before now; `batches` ascend.

    The lag is estimated in batches missed. The result's cdf at x is the chance that a failure x days ago is
    on file now, and so also the chance x days before any other day at this point of the cycle.
    """

    def chances(days_ago: Ints) -> Ints:
        return np.searchsorted(batches, days_ago, side="right")

    room = chances(failed) - 1
    missed = np.maximum(room - np.maximum(chances(reported) - 1, 0), 0)
    seen = room >= 0
    delay = reverse_product_limit(
        *(totals(each[seen], claims[seen], len(batches)) for each in (missed, room))
    )
    step = chances(np.arange(batches[len(delay.cdf) - 1] + 1)) - 1
    return Delay(np.append(delay.cdf, 0.0)[step], delay.log_shifts[:, step], delay.log_variance[step])
