"""First claims against exposure, and their likelihood: equation (9) of Hu, Lawless and Suzuki."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.exposure import Exposure
from estimators.lifetime.family import Family
from estimators.lifetime.optimise import Objective


def per_cell(at_edges: Floats) -> Floats:
    """Differences along the last axis, from 0 before the first. `np.diff` would copy its input to do that."""
    steps = np.empty_like(at_edges)
    steps[..., :1] = at_edges[..., :1]
    np.subtract(at_edges[..., 1:], at_edges[..., :-1], out=steps[..., 1:])
    return steps


@dataclass(frozen=True, eq=False)
class Cells:
    """The points `points` of an exposure's axis as spans of life. Cell i is (edges[i - 1], edges[i]]."""

    exposure: Exposure
    points: slice
    edges: Floats
    """Positive and ascending; the first cell starts at 0."""
    exact_at: Floats | None = None
    """Where positive, a cell's claims are taken to have failed at exactly this life."""

    @cached_property
    def log_edges(self) -> Floats:
        return np.log(self.edges)

    @property
    def exposed(self) -> Floats:
        return self.exposure.total[self.points]

    @cached_property
    def censoring(self) -> Floats:
        """(cells, strata): the chance of censoring at each edge. `cdf @ censoring` is that of a claim."""
        return -np.diff(self.exposure.survival[:, self.points], axis=1, append=0.0).T

    def on_points(self, by_cell: Floats) -> Floats:
        """Along the exposure's whole axis, with 0 at the points that are no cell."""
        by_point = np.zeros((*by_cell.shape[:-1], len(self.exposure.total)))
        by_point[..., self.points] = by_cell
        return by_point

    @property
    def time_exposed(self) -> float:
        return float(self.exposed @ per_cell(self.edges))


@dataclass(frozen=True, eq=False)
class ClaimCounts:
    """One row per failure mode. There are no claims in cells without exposure."""

    cells: Cells
    counts: Floats  # (rows, cells)
    squares: Floats  # the sums of squared weights, where claims stand in for others
    silent: Floats  # (rows, strata): units with no claim

    def select(self, rows: Ints) -> Self:
        return replace(self, counts=self.counts[rows], squares=self.squares[rows], silent=self.silent[rows])

    @cached_property
    def claims(self) -> Floats:
        return self.counts.sum(axis=1)


def log_likelihood(data: ClaimCounts, row: int, family: Family, origin: float) -> Objective:
    """For any family. It leaves out the claimants' own chances of being seen, which no parameter changes."""
    cells, counts = data.cells, data.counts[row]
    x, strata = cells.log_edges - origin, np.flatnonzero(data.silent[row])
    censoring, silent = cells.censoring[:, strata], data.silent[row, strata]
    exact_at = np.zeros(len(x)) if cells.exact_at is None else cells.exact_at
    exact, spans = (np.flatnonzero((counts > 0) & ((exact_at > 0) == kind)) for kind in (True, False))
    first, later, log_exact = spans[spans == 0], spans[spans > 0], np.log(exact_at[exact])

    @np.errstate(all="ignore")
    def objective(candidates: Floats) -> Floats:
        theta = candidates.T[:, :, None]
        return (
            np.log1p(-family.cdf(x, theta) @ censoring) @ silent
            + family.log_cdf(x[first], theta) @ counts[first]
            + family.log_probability(x[later - 1], x[later], theta) @ counts[later]
            + (family.log_density(log_exact - origin, theta) - log_exact) @ counts[exact]
        )

    return objective
