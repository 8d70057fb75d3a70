"""Array types, and the sums that all estimators take."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def totals(places: Ints, amounts: Floats | Ints, length: int) -> Floats:
    """The sum of the amounts at each place. Unlike `np.bincount`, always as floats."""
    return np.bincount(places, amounts, length).astype(float, copy=False)


def narrow(places: Ints) -> Ints:
    """In half the memory, to be kept for millions of claims. Products of two may overflow."""
    return places.astype(np.int32)


def running_sums(values: Floats, ends: Ints) -> Floats:
    """`values[..., :end].sum(-1)` for each of the ascending ends."""
    bounds = np.concatenate([[0], ends])
    filled = np.flatnonzero(bounds[1:] > bounds[:-1])
    pieces = np.zeros((*values.shape[:-1], len(ends)))
    pieces[..., filled] = np.add.reduceat(values[..., : bounds[-1]], bounds[filled], axis=-1)
    return pieces.cumsum(axis=-1)


def running_products(left: Floats, right: Floats, ends: Ints) -> Floats:
    """`left[:, :end] @ right[:, :end].T` for each of the ascending ends, as (left, right, ends)."""
    products = np.empty((len(ends), len(left), len(right)))
    start, across = 0, right.T
    for index, end in enumerate(ends.tolist()):
        np.matmul(left[:, start:end], across[start:end], out=products[index])
        if index:
            products[index] += products[index - 1]
        start = end
    return products.transpose(1, 2, 0)


def ratio(top: Floats | float, bottom: Floats) -> Floats:
    """top / bottom, and 0 where the bottom is not positive."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)
