"""A row of the result tables: one product or all, one segment or all."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from estimators.arrays import Bools, Floats, Ints, totals
from estimators.exposure import Exposure, pooled
from estimators.missing_readings import stand_in_weights
from pipelines.exposure.axes import Axes, Scale
from pipelines.exposure.population import Population
from pipelines.labels import ALL


@dataclass(frozen=True, eq=False)
class Entries:
    """Claims placed in the rows of a group: each counts in the row of its mode, and in row 0, any mode."""

    claim: Ints  # index into the sample's claims
    row: Ints
    point: Ints
    quantity: Floats
    weight: Floats  # above 1 for a claim that also stands in for those with no reading
    estimable: Bools  # per row: false if it has claims and none has a reading

    def take(self, chosen: Ints) -> "Entries":
        claim, row, point = self.claim[chosen], self.row[chosen], self.point[chosen]
        return Entries(claim, row, point, self.quantity[chosen], self.weight[chosen], self.estimable)


@dataclass(frozen=True, eq=False)
class Tally:
    counts: Floats  # (rows, points), reweighted
    squares: Floats  # the sums of squared weights
    seen: Floats  # not reweighted
    claimants: Floats  # (rows, strata)
    estimable: Bools


@dataclass(frozen=True, eq=False)
class Sample:
    """A group's claims and exposure on one scale."""

    product: str
    segment: str
    modes: list[str]  # one per row; the first is "(all)"
    scale: Scale
    populations: Sequence[Population]
    exposure: Exposure

    @property
    def axes(self) -> Axes:
        return self.populations[0].axes

    @cached_property
    def claims(self) -> pl.DataFrame:
        return pl.concat([population.claims for population in self.populations])

    @cached_property
    def ends(self) -> Ints:
        """The reporting grid, as the number of axis points that each of its values takes in."""
        return self.axes.grid(self.scale, [each.terms for each in self.populations], self.exposure.reach)

    @property
    def t(self) -> Floats:
        return self.axes.points(self.scale)[self.ends - 1]

    @cached_property
    def first_claims(self) -> Tally:
        return self.tally(self.entries(first_only=True))

    def column(self, name: str) -> np.ndarray:
        return np.concatenate([each.claims[name].to_physical().to_numpy() for each in self.populations])

    def entries(self, first_only: bool, need_reading: bool = False) -> Entries:
        """With `first_only`, each unit's first claim, and its first of each mode."""
        everything = np.arange(len(self.claims))
        in_any = np.flatnonzero(self.column("first")) if first_only else everything
        in_mode = np.flatnonzero(self.column("first_of_mode")) if first_only else everything
        in_mode = in_mode if len(self.modes) > 1 else in_mode[:0]
        claim = np.concatenate([in_any, in_mode])
        row = np.concatenate([np.zeros(len(in_any), dtype=np.int64), self.mode_rows()[in_mode]])
        return self.placed(claim, row, self.column("quantity")[claim].astype(float), need_reading)

    def mode_rows(self) -> Ints:
        """For each claim, the row of its mode."""
        rows = {mode: row for row, mode in enumerate(self.modes)}
        labels = self.claims["mode"].dtype.categories  # type: ignore[attr-defined]
        return np.array([rows.get(label, 0) for label in labels], dtype=np.int64)[self.column("mode")]

    def placed(self, claim: Ints, row: Ints, quantity: Floats, need_reading: bool = False) -> Entries:
        """Puts claims on the axis. Where a reading is needed, those that have one stand in for the rest."""
        rows, ages = len(self.modes), self.axes.ages
        point = age = self.column("age").astype(np.int64)[claim]
        weight, estimable = np.ones(len(claim)), np.ones(rows, dtype=bool)
        if self.scale == "usage" or need_reading:
            cell = self.column("cell")[claim]
            point, read = cell if self.scale == "usage" else age, cell >= 0
            if not read.all():
                place = row * ages + age
                counted, with_reading = (
                    totals(place, amount, rows * ages).reshape(rows, ages)
                    for amount in (quantity, quantity * read)
                )
                weight = stand_in_weights(counted, with_reading).ravel()[place[read]]
                estimable[:] = with_reading.any(axis=1) | ~counted.any(axis=1)
                claim, row, point, quantity = claim[read], row[read], point[read], quantity[read]
        return Entries(claim, row, point, quantity, weight, estimable)

    def tally(self, entries: Entries) -> Tally:
        rows, points, strata = len(self.modes), len(self.exposure.total), len(self.exposure.units)
        place = entries.row * points + entries.point

        def by_point(amount: Floats) -> Floats:
            return totals(place, amount, rows * points).reshape(rows, points)

        counts = squares = seen = by_point(amount := entries.quantity)
        if (entries.weight != 1).any():
            amount = entries.quantity * entries.weight
            counts, squares = by_point(amount), by_point(amount * entries.weight)
        in_stratum = entries.row * strata + self.column("stratum")[entries.claim]
        claimants = totals(in_stratum, amount, rows * strata).reshape(rows, strata)
        return Tally(counts, squares, seen, claimants, entries.estimable)


@dataclass(frozen=True, eq=False)
class Group:
    product: str
    segment: str
    modes: list[str]
    populations: Sequence[Population]
    _samples: dict[Scale, Sample | None] = field(default_factory=dict)

    def sample(self, scale: Scale) -> Sample | None:
        """Claims against exposure under both limits, of the populations for which that is known."""
        if scale in self._samples:
            return self._samples[scale]
        able = [population for population in self.populations if population.has(scale)]
        sample = self._sample(scale, able, [population.exposure(scale) for population in able])
        if self.segment == ALL:
            self._samples[scale] = sample
        return sample

    def covered(self) -> Sample | None:
        """Claims by age against all units in service, whether or not they have passed the usage limit."""
        return self._sample("age", self.populations, [each.service.exposure() for each in self.populations])

    def _sample(
        self, scale: Scale, populations: Sequence[Population], parts: list[Exposure]
    ) -> Sample | None:
        if not any(part.reach for part in parts):
            return None
        modes = self.modes
        if len(populations) < len(self.populations):
            absent = set(_modes(self.populations)) - set(_modes(populations))
            modes = [mode for mode in modes if mode not in absent]
        return Sample(self.product, self.segment, modes, scale, populations, pooled(parts))


def _modes(populations: Sequence[Population]) -> list[str]:
    return [mode for population in populations for mode in population.claims["mode"].unique()]
