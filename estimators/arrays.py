"""Array types, and the sums that all estimators take."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
_Result = TypeVar("_Result")

_ROWS_AT_ONCE = 256


def runs(length: int, size: int) -> list[slice]:
    """Adjacent slices of that size, but for the last, which together have that length."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def blocks(rows: int, most: int | None = None) -> list[slice]:
    """Runs of rows that are worked on together. `most` makes them shorter than usual."""
    return runs(rows, min(most or _ROWS_AT_ONCE, _ROWS_AT_ONCE))


def in_blocks(compute: Callable[[slice], _Result], rows: int, most: int | None = None) -> _Result:
    """`compute` for a block of rows at a time, so that its working arrays stay small with thousands of modes.

    It returns an array that has those rows first, or a dataclass of such.
    """
    if len(parts := blocks(rows, most)) <= 1:
        return compute(slice(0, rows))
    whole: Any = None
    for block in parts:
        whole = _with_block(whole, compute(block), block, rows)
    return whole


def _with_block(whole: Any, part: Any, block: slice, rows: int) -> Any:
    if isinstance(part, np.ndarray):
        whole = np.empty((rows, *part.shape[1:]), part.dtype) if whole is None else whole
        whole[block] = part
    elif part is not None:
        names = (each.name for each in fields(part))
        whole = type(part)(
            *(_with_block(getattr(whole, x, None), getattr(part, x), block, rows) for x in names)
        )
    return whole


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
