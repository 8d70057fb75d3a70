"""Runs of neighbouring ages over which a claim rate is taken to be constant."""

from math import prod

import numpy as np

from estimators.arrays import Floats, Ints, totals

# Sale and failure each fall anywhere in their tick. So on average the time between them is the age, and at
# age 0 a third of a tick.
MEAN_AGE_ZERO = 1 / 3


def cell_of(ages: Ints, edges: Ints) -> Ints:
    return np.repeat(np.arange(len(edges) - 1), np.diff(edges))[ages]


def middles(edges: Ints) -> Floats:
    return np.maximum((edges[:-1] + edges[1:] - 1) / 2, MEAN_AGE_ZERO)


def sums_by_cell(by_age: Floats, edges: Ints) -> Floats:
    """Sums along the last axis, which may be shorter or longer than the cells reach."""
    padded = np.zeros((*by_age.shape[:-1], edges[-1]))
    padded[..., : by_age.shape[-1]] = by_age[..., : edges[-1]]
    return np.add.reduceat(padded, edges[:-1], axis=-1)


def counted(shape: tuple[int, ...], places: tuple[Ints, ...], amounts: Floats) -> Floats:
    """The sum of the amounts at each place of an array."""
    flat = places[0].astype(np.int64)
    for size, place in zip(shape[1:], places[1:], strict=True):
        flat = flat * size + place
    return totals(flat, amounts, prod(shape)).reshape(shape)
