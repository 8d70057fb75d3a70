"""Where a life distribution is evaluated for sums over all cells of an axis.

A thousand days of age would take a thousand evaluations for each fit and each step of its search. But a
distribution is smooth in the logarithm of life, so the polynomial through a few Chebyshev nodes follows it to
the last digits. Fits for which it does not are found out, and take all the edges of the cells.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.arrays import Bools, Floats

NODES = 64
# The polynomial's error may be this share of the claims that a fit expects.
_TOLERANCE = 1e-13
_ANGLES = (np.arange(NODES) + 0.5) * np.pi / NODES
# (nodes, 2): what the values at the nodes add to the polynomial's two highest coefficients.
_HIGHEST = np.cos(np.outer(_ANGLES, [NODES - 2, NODES - 1])) * 2 / NODES


def differences(at_edges: Floats) -> Floats:
    """Along the last axis, from 0 before the first. `np.diff` would copy its input to do that."""
    steps = np.empty_like(at_edges)
    steps[..., :1] = at_edges[..., :1]
    np.subtract(at_edges[..., 1:], at_edges[..., :-1], out=steps[..., 1:])
    return steps


@dataclass(frozen=True, eq=False)
class Grid:
    log_lives: Floats  # (points,)
    censoring: Floats  # (points, strata): `cdf @ censoring` is the chance of a claim
    rises: Floats | None = None  # (points, cells): see `per_cell`. None if the points are the cells' edges

    @classmethod
    def at_nodes(cls, edges: Self) -> Self:
        """The nodes that stand for the grid of all edges."""
        low, high = edges.log_lives[[0, -1]]
        nodes = (low + high) / 2 + (high - low) / 2 * np.cos(_ANGLES)
        distances = edges.log_lives - nodes[:, None]
        # The barycentric form of Lagrange's polynomials, as (nodes, edges).
        basis = ((-1) ** np.arange(NODES) * np.sin(_ANGLES))[:, None] / np.where(distances, distances, 1e-200)
        basis /= basis.sum(axis=0)
        return cls(nodes, basis @ edges.censoring, differences(basis))

    def per_cell(self, values: Floats) -> Floats:
        """(..., cells): how much functions rise over each cell, from their values (..., points)."""
        if self.rises is None:
            return differences(values)
        return (values.reshape(-1, NODES) @ self.rises).reshape(*values.shape[:-1], -1)

    def follows(self, cdf: Floats, silent: Floats) -> Bools:
        """For each row, whether the nodes are enough. `cdf` is (rows, nodes), and `silent` (rows, strata)."""
        error = np.abs(cdf @ _HIGHEST).sum(axis=1) * silent.sum(axis=1)
        return error < _TOLERANCE * np.vecdot(cdf @ self.censoring, silent)
