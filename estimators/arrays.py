"""Array types, and sums by place."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def totals(places: Ints, amounts: Floats | Ints, length: int) -> Floats:
    """The sum of the amounts at each place. Unlike `np.bincount`, always as floats."""
    return np.bincount(places, amounts, length).astype(float, copy=False)
