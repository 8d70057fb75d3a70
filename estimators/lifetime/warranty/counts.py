"""First claims against exposure, and their likelihood: equation (9) of Hu, Lawless and Suzuki."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.counts import Counts
from estimators.exposure import Exposure
from estimators.lifetime.family import Family
from estimators.lifetime.optimise import Objective
from estimators.lifetime.warranty.grids import NODES, Grid, differences


def per_cell(at_edges: Floats) -> Floats:
    """Differences along the last axis, from 0 before the first."""
    return differences(at_edges)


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

    @cached_property
    def shares(self) -> Floats:
        """(strata, cells): the chance that a unit of the stratum is exposed, over the exposure of all."""
        return self.exposure.survival[:, self.points] * self.exposure.inverse[self.points]

    def evaluated(
        self, cdf_at: Callable[[Floats, Ints], Floats], silent: Floats
    ) -> Iterator[tuple[Grid, Ints, Floats]]:
        """Each grid, the rows for which it is the coarsest that will do, and their cdf (rows, points) on it.

        `cdf_at` takes log lives and rows. `silent` holds the units with no claim, as (rows, strata).
        """
        rows = np.arange(len(silent))
        if len(self.edges) > 2 * NODES:
            cdf = cdf_at(self._nodes.log_lives, rows)
            if (smooth := self._nodes.follows(cdf, silent)).any():
                yield self._nodes, rows[smooth], cdf[smooth]
            rows = rows[~smooth]
        if len(rows):
            yield Grid(self.log_edges, self.censoring), rows, cdf_at(self.log_edges, rows)

    @cached_property
    def _nodes(self) -> Grid:
        return Grid.at_nodes(Grid(self.log_edges, self.censoring))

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
        if np.array_equal(rows, np.arange(len(self.counts))):
            return self
        counts = self.counts[rows]
        squares = counts if self.squares is self.counts else self.squares[rows]
        return replace(self, counts=counts, squares=squares, silent=self.silent[rows])

    @cached_property
    def sparse(self) -> Counts:
        """The counts at only the cells that have claims."""
        return Counts.from_dense(self.counts, self.squares)

    @cached_property
    def claims(self) -> Floats:
        return self.sparse.places.sums(self.sparse.claims)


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
